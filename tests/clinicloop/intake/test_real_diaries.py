"""Exports with blocked time, group sessions and joint visits, through to bookings and visits."""

from datetime import date
from pathlib import Path

import pytest

from clinicloop.cli.import_report import as_document, show
from clinicloop.clinic import Clinic
from clinicloop.intake.importing import import_file
from clinicloop.visits.bookings import blocked_time, current_bookings
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records, stored_counts
from tests.clinicloop.intake.test_cases import CASES
from tests.ingest.decoding import decode
from tests.ingest.test_blocked_time import slot
from tests.ingest.test_fhir import resource

MAIN = """
timezone = "America/Denver"
[calendars.main]
hours = { mon = ["09:00-17:00"] }
"""
MONDAY = date(2026, 3, 2)


@pytest.fixture
def imported(tmp_path):
    """Imports a file into a new clinic, and gives the clinic and what the import said."""
    clinics = []

    def run(settings: str, path: Path):
        (tmp_path / "clinic.toml").write_text(settings)
        clinics.append(clinic := Clinic.open(tmp_path))
        report = import_file(clinic.settings, clinic.warehouse, path)
        assert report.bad_rows == []
        refresh_visits(clinic)
        return clinic, as_document(path, report, clinic.settings.zone)

    yield run
    for clinic in clinics:
        clinic.warehouse.close()


def spans(clinic):
    found = blocked_time(clinic, date(2026, 1, 1), date(2027, 12, 31))
    return {day: own["main"] for day, own in found.items()}


def test_all_day_leave(imported, capsys):
    settings = (CASES / "all-day-leave/clinic.toml").read_text() + "[complaints.PTO]\nblocks = true"
    clinic, said = imported(settings, CASES / "all-day-leave/pto.csv")
    assert spans(clinic) == {date(2027, 1, 5): [(510, 1020)]}
    show(said)
    assert "1 appointment record (1 new), 1 of them blocked time" in capsys.readouterr().out


def test_blocked_time_rows(imported):
    settings = """
[complaints.lunch]
blocks = true
aliases = ["Out of office"]
[imports.export]
date_order = "month-first"
columns = { start = ["Date", "Time"], booked_minutes = "Duration", complaint = "Category" }
"""
    clinic, said = imported(MAIN + settings, CASES / "blocked-time-rows/export.csv")
    visits = load_visits(clinic, "main", date.max)
    assert (len(visits), said["blocks"]) == (60, 30)
    assert set(visits["start_minute"]) == {540, 570, 600, 630}
    assert list(spans(clinic).values()) == 15 * [[(660, 840)]]


def test_blocked_time_flag(imported):
    settings = """
[imports.export.columns]
appointment_id = "id"
start = "start_datetime"
end = "end_datetime"
is_blocked = "is_unavailability"
"""
    clinic, said = imported(MAIN + settings, CASES / "blocked-time-flag/export.csv")
    assert list(load_visits(clinic, "main", date.max)["outcome"]) == 75 * ["unknown"]
    assert (said["blocks"], stored_counts(clinic.warehouse)["appointments"]) == (15, 75)
    assert list(spans(clinic).values()) == 15 * [[(720, 780)]]


def test_two_providers_one_visit(imported):
    case, day = CASES / "two-providers-one-visit", date(2026, 12, 29)
    clinic, _ = imported((case / "clinic.toml").read_text(), case / "appointments.ndjson")
    for name in ("ash", "birch"):
        (joint,) = current_bookings(clinic, name, day, day)
        assert (joint.start.hour, joint.booked_minutes) == (9, 120)
    assert [len(load_visits(clinic, name, day, day)) for name in ("ash", "birch")] == [1, 0]


def test_group_session(imported):
    settings = """
[complaints."group therapy"]
group_size = 8
[imports.export]
columns = { booked_minutes = "Duration", complaint = "Visit type" }
"""
    clinic, _ = imported(MAIN + settings, CASES / "group-session/export.csv")
    assert set(load_visits(clinic, "main", date.max).groupby("day")["booked_minutes"].sum()) == {
        240
    }


LEAVE = """\
Ref,From,At,To,Off,status,complaint
whole,2026-03-02,,,yes,,
week,2026-03-09,All day,2026-03-11,yes,,
withdrawn,2026-03-16,09:00,10:00,yes,Cancelled,
typed,2026-03-23,13:00,2026-03-24 12:00,no,Scheduled,Course
undeclared,2026-03-30,09:00,2026-04-03 17:00,no,Scheduled,Conference
patient,2026-04-06,09:00,2026-04-06,no,Scheduled,Cough
"""


def test_leave_as_a_spreadsheet_has_it(imported, tmp_path):
    settings = """
[complaints.course]
blocks = true
[imports.export]
columns = { appointment_id = "Ref", start = ["From", "At"], end = "To", is_blocked = "Off" }
"""
    (path := tmp_path / "leave.csv").write_text(LEAVE)
    clinic, said = imported(MAIN + settings, path)
    assert {day.day: own for day, own in spans(clinic).items()} == {
        **{day: [(0, 1440)] for day in (2, 9, 10, 11)},
        23: [(780, 1440)],
        24: [(0, 720)],
    }
    visits = load_visits(clinic, "main", date.max)
    assert list(visits["appointment_id"]) == ["undeclared", "patient"]
    assert visits["booked_minutes"].isna().all()
    (warning,) = said["warnings"]
    assert "blocks = true under [complaints.Conference]" in warning


def test_a_busy_slot_closes_only_time_that_no_appointment_explains(open_clinic):
    clinic = open_clinic(MAIN)

    def send(*resources):
        records = [record for each in resources for record in decode(each)]
        store_records(clinic.warehouse, records, live=True)
        taken = current_bookings(clinic, "main", MONDAY, MONDAY)
        assert bool(blocked_time(clinic, MONDAY, MONDAY)) == any(each.is_block for each in taken)
        return [(each.start.hour, each.is_block) for each in taken]

    at_noon = resource(start="2026-03-02T12:00:00-07:00")
    assert send(slot("busy"), slot("busy", "S2", "15")) == [(12, True), (15, True)]
    assert send(at_noon, slot("free", "S2")) == [(12, False)]
    assert send(resource(start="2026-03-09T12:00:00-06:00")) == []
    assert send(at_noon | {"status": "cancelled"}) == []
    assert send(slot("busy-unavailable")) == [(12, True)]
