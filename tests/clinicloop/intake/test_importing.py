import json
from collections import Counter

import pytest
from sqlalchemy import select

from clinicloop.clinic import Clinic
from clinicloop.common.errors import ClinicError
from clinicloop.intake.importing import Choices, import_file, read_export
from clinicloop.intake.replaying import Replayer
from clinicloop.settings.file import parse_settings
from clinicloop.visits.appointments import load_scheduled
from clinicloop.warehouse.records.store import stored_counts
from clinicloop.warehouse.tables import raw as raw_tables
from ingest.files.reading import records_of
from tests.conftest import SMALL_CLINIC, run_clinicloop
from tests.ingest.decoding import denver
from tests.ingest.files.saving import HEADER, as_text, with_column

BRAZIL = SMALL_CLINIC.replace("America/Denver", "America/Sao_Paulo")
MAPPINGS = """
[imports.itajai]
columns.start = ["appointment_date", "appointment_time"]
columns.complaint = "specialty"
columns.status = "no_show"
values.status = { yes = "noshow", no = "fulfilled" }

[imports.vitoria]
columns.appointment_id = "AppointmentID"
columns.start = "AppointmentDay"
columns.requested_at = "ScheduledDay"
columns.status = "No-show"
values.status = { yes = "noshow", no = "fulfilled" }
ignore_offsets = true
"""
DESK = """
[imports.desk]
columns = { appointment_id = "Appt #", start = ["Day", "Slot"], status = "Outcome" }
"""
EXPORT = """Patient,DOB,Appt #,Day,Slot,Outcome
Jane Roe,1/2/1980,1,3/2/2026,9:15 AM,Checked Out
Jane Roe,1/2/1980,2,3/16/2026,9:15 AM,Bumped
"""


def saved(folder, text, name="export.csv"):
    path = folder / name
    path.write_text(text)
    return path


def current(clinic):
    with clinic.warehouse.read() as connection:
        return [entry.record for entry in load_scheduled(connection, 0, 2**32)]


def all_rows(clinic):
    tables = raw_tables.raw_revision.metadata.tables
    with clinic.warehouse.read() as connection:
        return {
            name: sorted(map(repr, connection.execute(select(table))))
            for name, table in tables.items()
        }


def test_importing_twice_changes_nothing(clinic, home):
    row = "1,2026-03-02 09:15,"
    text = f"{HEADER}{row}booked\n{row}cancelled\n{row}booked\n2,never,booked\n"
    path = saved(home, text)
    first = import_file(clinic.settings, clinic.warehouse, path)
    before = all_rows(clinic)
    again = import_file(clinic.settings, clinic.warehouse, path)
    assert all_rows(clinic) == before
    assert (first.new, +again.new) == ({"appointments": 3, "rejected": 1}, {})
    assert [record.status for record in current(clinic)] == ["booked"]


def test_a_later_export_updates_and_an_earlier_one_again_does_not_undo_it(open_clinic, home):
    clinic = open_clinic(SMALL_CLINIC + '[imports.old]\nfiles = "OLD-*"')
    for statuses in (["booked", "booked"], ["noshow", "fulfilled"], ["booked", "booked"]):
        text = "start,status\n" + "".join(f"2026-03-02 09:15,{each}\n" for each in statuses)
        import_file(clinic.settings, clinic.warehouse, saved(home, text, "old-1.csv"))
    assert sorted(record.status for record in current(clinic)) == ["fulfilled", "noshow"]


def test_samples_load_newest_first_and_leave_no_patient_behind(clinic, reference):
    samples = reference / "samples"
    for path in sorted([*samples.glob("*/*.json"), *samples.glob("*/*.hl7")], reverse=True):
        assert import_file(clinic.settings, clinic.warehouse, path).read == {"appointments": 1}
    assert stored_counts(clinic.warehouse)["appointments"] == 4
    assert {r.appointment_id: r.status for r in current(clinic)}["36996"] == "noshow"
    with clinic.warehouse.read() as connection:
        stored = repr(connection.execute(select(raw_tables.appointment_records)).all()).lower()
    assert not any(word in stored for word in ("everyman", "chalmers", "patid", "1988", "brian"))


def test_itajai_as_exported_is_the_clean_files_year(reference):
    path = reference / "data" / "itajai-2019-as-exported.csv"
    report = import_file(parse_settings(BRAZIL + MAPPINGS), None, path)
    records = list(records_of(report.readings))
    assert len({record.appointment_id for record in records}) == len(records) == 8584
    assert report.statuses["noshow"] / len(records) == pytest.approx(0.123, abs=0.001)
    with (reference / "data" / "itajai-2016-2019.csv").open() as file:
        rows = [line.rstrip().split(",")[1:] for line in file if ",2019-" in line]
    zone = report.readings[0].options.zone
    assert Counter(map(tuple, rows)) == Counter(
        (r.complaint or "", r.status, f"{r.start.astimezone(zone):%Y-%m-%d %H:%M}") for r in records
    )


def test_vitoria_as_exported_has_the_published_no_show_rates(reference):
    settings = parse_settings(BRAZIL + MAPPINGS)
    path = reference / "data" / "vitoria-2016-as-exported.csv.gz"
    readings = read_export(settings, path, Choices())
    booked, missed = Counter(), Counter()
    for record in records_of(readings):
        day, asked = (
            t.astimezone(settings.zone).date() for t in (record.start, record.requested_at)
        )
        lead = (day - asked).days
        group = "same day" if lead <= 0 else "week" if lead <= 7 else "beyond"
        booked[group] += 1
        missed[group] += record.status == "noshow"
    assert booked.total() == 110_527
    rates = {group: round(100 * missed[group] / booked[group], 1) for group in booked}
    assert rates == pytest.approx({"same day": 4.6, "week": 24.1, "beyond": 32.1}, abs=0.11)


def test_a_mapping_can_give_defaults_a_zone_and_lengths(home):
    mapping = """[imports.annex]
        columns = { consult_minutes = "Dauer" }
        defaults = { status = "fulfilled" }
        timezone = "America/New_York" """
    path = saved(home, "appointment_id;start;Dauer\n1;02.03.2026 11:15;12,5\n")
    (record,) = import_file(parse_settings(SMALL_CLINIC + mapping), None, path).examples
    assert (record.status, record.start) == ("fulfilled", denver("2026-03-02 09:15"))
    assert (record.consult_start, record.consult_end) == (
        record.start,
        denver("2026-03-02 09:27:30"),
    )


def test_a_reader_takes_the_spelling_of_its_zone(home):
    settings = parse_settings(SMALL_CLINIC + '[zones.a]\nkind = "desk"\nantennas = "Hall/1"')
    path = saved(home, "reader,tag,time\nHALL,ab,2026-03-02 09:15\nNew,ab,2026-03-02 09:15\n")
    assert [read.reader for read in import_file(settings, None, path).examples] == ["Hall", "New"]


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ('columns.staus = "x"', "use status"),
        ('columns.status = ["a", "b"]', "takes one header"),
        ('values.status = { x = "gone" }', "'gone' is not one of booked"),
        ('encoding = "ansi-ish"', "is not an encoding"),
    ],
)
def test_a_wrong_mapping_is_named(mapping, message):
    with pytest.raises(ClinicError, match=message):
        parse_settings(f"{SMALL_CLINIC}[imports.desk]\n{mapping}")


def test_only_a_mapping_that_nearly_fits_is_blamed(home):
    settings = parse_settings(SMALL_CLINIC + MAPPINGS)
    with pytest.raises(ClinicError, match="map the file's own columns"):
        import_file(settings, None, saved(home, EXPORT))
    with pytest.raises(ClinicError, match=r"no column 'no_show'.*correct \[imports.itajai\]"):
        import_file(settings, None, saved(home, "specialty,appointment_date,appointment_time\n"))


def test_two_mappings_that_fit_need_a_choice(home):
    settings = parse_settings(SMALL_CLINIC + DESK + DESK.replace("desk", "annex"))
    with pytest.raises(ClinicError, match="choose one with --mapping"):
        import_file(settings, None, saved(home, EXPORT))
    assert import_file(settings, None, home / "export.csv", Choices("annex")).read.total() == 2


def test_a_reject_is_recovered_once_its_word_is_mapped(home):
    (reject,) = import_file(parse_settings(SMALL_CLINIC + DESK), None, saved(home, EXPORT)).bad_rows
    saved(home, SMALL_CLINIC + DESK + 'values.status.bumped = "cancelled"', "clinic.toml")
    with Clinic.open(home) as clinic:
        (record,) = Replayer(clinic.settings).decode_row(reject)
    assert record[:3] == ("2", denver("2026-03-16 09:15"), "cancelled")


def test_the_command_stores_good_rows_lists_bad_ones_and_keeps_no_names(home):
    saved(home, SMALL_CLINIC + DESK, "clinic.toml")
    path = saved(home, EXPORT)
    dry = run_clinicloop(home, "import", "--dry-run", path)
    assert "start           from 'Day' and 'Slot'" in dry.stdout
    assert "not read: 'Patient', 'DOB'" in dry.stdout
    assert not list(home.glob("warehouse*"))

    real = run_clinicloop(home, "import", path)
    assert (dry.returncode, real.returncode) == (3, 3)
    assert "1 appointment record (1 new)" in real.stdout
    assert "export.csv line 3: status 'Bumped' is not one of" in real.stderr
    assert "unknown status: 'Bumped' (1); say what each means in values.status" in real.stderr
    stored = b"".join(file.read_bytes() for file in home.glob("warehouse*")).decode("latin-1")
    assert "Bumped" in stored
    assert "Roe" not in stored + dry.stdout + dry.stderr + real.stdout + real.stderr


def test_a_refused_file_stores_nothing_and_holds_back_no_other(home):
    ambiguous = as_text(with_column("start", "2026-03-02 09:15", "04/03/2026 14:30"))
    one_id = as_text(with_column("appointment_id", "7", "7"))
    paths = [saved(home, ambiguous, "a.csv"), home / "absent.csv", saved(home, one_id)]
    result = run_clinicloop(home, "import", "--json", *paths)
    refused, absent, stored = json.loads(result.stdout)["files"]
    assert result.returncode == 1
    assert "--date-order" in refused["error"]
    assert "No such file" in absent["error"]
    assert "check that the id is not the patient's" in stored["warnings"][0]
    with Clinic.open(home) as clinic:
        assert stored_counts(clinic.warehouse)["appointments"] == 1
