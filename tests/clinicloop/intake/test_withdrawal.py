"""A wrong import is noticed, listed and taken back."""

import json
from collections import Counter
from datetime import UTC, datetime

import pytest
from sqlalchemy import update
from typer.testing import CliRunner

from clinicloop.cli.main import app
from clinicloop.common.errors import ClinicError
from clinicloop.intake import importing
from clinicloop.intake.importing import Choices, import_file
from clinicloop.intake.replaying import Replayer
from clinicloop.warehouse.imports.ledger import newest_imports, withdraw_import
from clinicloop.warehouse.records import store
from clinicloop.warehouse.records.rejects import Choice, replay_rejects
from clinicloop.warehouse.records.store import store_records, stored_counts
from clinicloop.warehouse.tables import raw
from ingest.records import Appointment, StageEvent
from tests.clinicloop.intake.running import rows
from tests.clinicloop.visits.records import at, booked, visits_after
from tests.conftest import SMALL_CLINIC
from tests.ingest.decoding import decode
from tests.ingest.files.saving import HEADER
from tests.ingest.hl7.test_siu import message
from tests.ingest.test_fhir import resource

RIGHT = 6 * ["noshow"] + 2 * ["fulfilled"]
on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def export(folder, statuses, name="export.csv"):
    lines = (f"A{n},2026-03-02 09:0{n},{status}\n" for n, status in enumerate(statuses))
    (folder / name).write_text(HEADER + "".join(lines))
    return folder / name


def load(clinic, statuses, **options):
    return import_file(clinic.settings, clinic.warehouse, export(clinic.home, statuses), **options)


def withdraw(clinic, number):
    return withdraw_import(clinic.warehouse, number, "", clinic.settings.zone)


def outcomes(clinic):
    return visits_after(clinic)["outcome"].tolist()


def run(home, *arguments):
    result = CliRunner().invoke(app, ["--home", str(home), *map(str, arguments)])
    assert result.exit_code == 0, result.output
    return result


def test_an_older_export_is_warned_of_listed_and_withdrawn(home):
    right, older = export(home, RIGHT, "right.csv"), export(home, 9 * ["fulfilled"], "older.csv")
    run(home, "import", right)
    warning = "changes the outcome of 6 visits (6 noshow to fulfilled)"
    assert warning in run(home, "import", "--dry-run", older).stderr
    assert "`clinicloop imports withdraw 2`" in run(home, "import", older).stderr
    assert "overrule its outcome for 6 visits" in run(home, "import", right).stderr
    listed = json.loads(run(home, "imports", "--json").stdout)["imports"]
    assert [(each["id"], each["file"]) for each in listed] == [(2, "older.csv"), (1, "right.csv")]

    assert "7 appointment records" in run(home, "imports", "withdraw", 2, "--reason", "old").stdout

    visits = json.loads(run(home, "visits", "--json").stdout)["visits"]
    assert [visit["outcome"] for visit in visits] == RIGHT
    (entry,) = json.loads(run(home, "audit", "--json").stdout)
    assert (entry["action"], entry["reason"]) == ("withdraw import", "old")
    assert "withdrawn" in run(home, "imports").stdout


@on_sqlite
def test_an_export_from_before_the_visits_reopens_none(clinic):
    load(clinic, RIGHT)
    assert not load(clinic, 8 * ["booked"]).changed
    assert outcomes(clinic) == RIGHT


@on_sqlite
def test_a_long_file_is_looked_at_before_any_of_it_is_stored(clinic, monkeypatch):
    monkeypatch.setattr(store, "RECORDS_PER_TRANSACTION", 3)
    monkeypatch.setattr(importing, "_RECORDS_IN_MEMORY", 4)
    load(clinic, RIGHT)
    with pytest.raises(ClinicError, match="was not imported"):
        load(clinic, 8 * ["cancelled"], confirm=lambda _: False)
    assert (outcomes(clinic), len(newest_imports(clinic.warehouse, 9))) == (RIGHT, 1)
    report = load(clinic, 8 * ["cancelled"])
    assert report.changed == Counter({("noshow", "cancelled"): 6, ("fulfilled", "cancelled"): 2})
    assert outcomes(clinic) == 8 * ["cancelled"]


def test_what_another_import_or_a_feed_brought_too_is_kept(clinic):
    load(clinic, RIGHT)
    load(clinic, RIGHT)
    load(clinic, RIGHT[:3])
    store_records(clinic.warehouse, [booked("A7", "09:07", status="fulfilled")], live=True)
    assert outcomes(clinic) == RIGHT
    assert withdraw(clinic, 1).kept == 3
    assert visits_after(clinic).index.tolist() == ["A0", "A1", "A2", "A7"]
    withdraw(clinic, 2)
    assert visits_after(clinic).index.tolist() == ["A7"]
    assert load(clinic, RIGHT).new["appointments"] == 7
    with pytest.raises(ClinicError, match="already withdrawn"):
        withdraw(clinic, 1)
    with pytest.raises(ClinicError, match="no import 9"):
        withdraw(clinic, 9)


def test_stage_events_and_bad_rows_go_too(open_clinic, home):
    clinic = open_clinic()
    events = home / "stages.csv"
    lines = (f"{name},roomed,2026-03-02 09:00\n" for name in ("X", "Y"))
    events.write_text("appointment_id,stage,time\n" + "".join(lines))
    import_file(clinic.settings, clinic.warehouse, events)
    store_records(clinic.warehouse, [StageEvent("roomed", at("09:00"), "Y")], live=True)
    load(clinic, ["seen", "bumped", "odd"])
    clinic = open_clinic(
        SMALL_CLINIC + '[imports.desk]\nfiles = "*.csv"\nvalues.status.bumped = "cancelled"'
    )
    assert replay_rejects(clinic.warehouse, Choice(), Replayer(clinic.settings).decode).recovered
    assert visits_after(clinic).index.tolist() == ["A0", "X", "Y", "A1"]
    withdraw(clinic, 1)
    withdraw(clinic, 2)
    assert visits_after(clinic).index.tolist() == ["Y"]
    assert stored_counts(clinic.warehouse)["rejected"] == 0


@on_sqlite
def test_a_changed_time_zone_is_warned_of_until_it_is_settled(open_clinic, home, caplog):
    def warned(zone):
        caplog.clear()
        open_clinic(SMALL_CLINIC.replace("America/Denver", zone))
        return caplog.text

    open_clinic(SMALL_CLINIC.replace("America/Denver", "UTC"))
    assert not warned("America/Denver")
    load(open_clinic(), RIGHT)
    assert not warned("America/Boise")
    for _ in range(2):
        assert "under America/Boise, and now show up to 2 h later" in warned("America/New_York")
    run(home, "imports", "accept-timezone")
    assert not warned("America/New_York")


@on_sqlite
def test_a_stamp_in_the_future_is_warned_of_and_freezes_nothing(clinic, home):
    path = home / "typo.csv"
    path.write_text(
        "appointment_id,start,status,updated_at\nA,2026-03-02 09:00,booked,2162-03-01\n"
    )
    assert import_file(clinic.settings, clinic.warehouse, path, Choices()).future_stamps == 1
    missed = booked("A", "09:00", status="noshow", updated_at=at("10:00"))
    assert visits_after(clinic, missed)["outcome"].tolist() == ["noshow"]


@pytest.mark.parametrize("live", [False, True])
def test_a_record_stored_before_more_of_it_was_read_is_still_a_repeat(clinic, live):
    fhir = resource(status="noshow", minutesDuration=20, serviceType=[{"text": "Cough"}])
    today = [*decode(message("S26", {9: "30", 10: "min"})), *decode(message("S14")), *decode(fhir)]
    then = [Appointment(*each[:13])._replace(status=each.status or "booked") for each in today]
    then[2] = then[2]._replace(complaint=None)
    later = Appointment("A1", then[2].start, "fulfilled")
    store_records(clinic.warehouse, then if live else [*then, later], received_at=at("23:00"))
    with clinic.warehouse.write() as connection:
        connection.execute(update(raw.appointment_records).values(live=None))
    for _ in range(2):
        again = store_records(clinic.warehouse, today, live=live, received_at=datetime.now(UTC))
        assert (again.new["appointments"], again.repeated["appointments"]) == (0, 3)
    assert len(rows(clinic, raw.appointment_records, "id")) == 6 + (not live)
    found = visits_after(clinic)[["outcome", "complaint", "booked_minutes"]]
    assert found.loc["F1"].tolist() == ["noshow", "cough", 30]
    assert found.loc["A1"].tolist() == ["noshow" if live else "fulfilled", "cough", 20]
