"""Taking patients' details out of a warehouse that holds some."""

import zlib
from dataclasses import replace
from datetime import date

import pytest
from sqlalchemy import select

from clinicloop.clinic import WAREHOUSE_FILE
from clinicloop.intake.importing import import_file
from clinicloop.intake.scrubbing import scrub_unlisted
from clinicloop.pipeline.night import run_night
from clinicloop.settings.file import parse_settings
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.tables.columns import metadata
from tests.clinicloop.intake.test_cases import CASES

EXPORT = CASES / "name-as-reason/export.csv"
SETTINGS = """
timezone = "Europe/London"
exports_only = true
horizon_days = 7
solver.effort = 0.02
complaints = { Physical = {}, Follow-up = {}, "New patient" = {} }
[calendars.lee]
aliases = ["Dr Lee", "Dr Patel"]
providers = 2
slot_minutes = 30
hours = { mon = ["09:00-15:30"], tue = ["09:00-15:30"], wed = ["09:00-15:30"] }
[imports.export]
columns = { calendar = "Provider", complaint = "Reason" }
"""


def holding(clinic, word):
    """The tables that hold a word."""

    def text(name, row):
        return zlib.decompress(row.content).decode() if name == "documents" else str(row)

    with clinic.warehouse.read() as connection:
        return {
            name
            for name, table in metadata.tables.items()
            if any(word in text(name, row).lower() for row in connection.execute(select(table)))
        }


def test_unlisted_values_leave_the_records_and_the_files(open_clinic, tmp_path):
    clinic = open_clinic(SETTINGS)
    (export := tmp_path / "a.csv").write_text(
        EXPORT.read_text() + "2026-11-03,09:00,Dr Lee,Quillfeather,Rang\n"
    )
    import_file(clinic.settings, clinic.warehouse, export)
    refresh_visits(clinic)
    before = {"appointment_records", "visits", "rejects"}

    assert scrub_unlisted(clinic, dry_run=True).records == 7
    assert holding(clinic, "quillfeather") == before
    found = scrub_unlisted(clinic)

    assert (found.records, found.bad_rows, holding(clinic, "quillfeather")) == (7, 1, set())
    if clinic.warehouse.engine.dialect.name == "sqlite":
        path = tmp_path / (clinic.warehouse.engine.url.database or WAREHOUSE_FILE)
        assert all(b"Quillf" not in each.read_bytes() for each in path.parent.glob(f"{path.name}*"))
    # The same export, now kept to the listed values, finds its rows again.
    listing = parse_settings(SETTINGS + 'others.complaint = "other"')
    assert import_file(listing, clinic.warehouse, EXPORT).rows["visits"] == 0
    refresh_visits(clinic)
    assert len(load_visits(clinic, "lee", date.max)) == 350


@pytest.mark.slow
def test_estimates_and_policies_that_name_a_patient_go_too(open_clinic):
    named = SETTINGS.replace("Physical = {}", 'Physical = {}, "Zebulon Quillfeather" = {}')
    clinic = open_clinic(named)
    import_file(clinic.settings, clinic.warehouse, EXPORT)
    assert not run_night(clinic, date(2026, 12, 4))[0].error
    assert "documents" in holding(clinic, "quillfeather")

    clinic = replace(clinic, settings=parse_settings(SETTINGS))
    scrub_unlisted(clinic)

    assert holding(clinic, "quillfeather") == set()
    assert not run_night(clinic, date(2026, 12, 4))[0].error
