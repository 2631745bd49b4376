"""Exports that could mislead, and those that leave something open."""

import json
import tomllib
from collections import Counter
from datetime import UTC, date, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from clinicloop.common.errors import ClinicError
from clinicloop.common.toml_text import TomlText, key_text
from ingest.records import Reject
from tests.clinicloop.intake.starting.test_layouts import ZONE, local, started
from tests.clinicloop.intake.starting.usual import PAST, USUAL, VISITS, name_of
from tests.ingest.files.saving import as_text, as_workbook


def outcomes(records):
    return Counter((local(each.start), each.status) for each in records)


@pytest.mark.parametrize("header", ["ID", "Patient ID", "No.", "Client ref", "Visit MRN", "Name"])
@pytest.mark.parametrize("returns", [True, False])
def test_a_patients_number_is_never_the_appointments(start, header, returns):
    _, _, records = start({header: lambda v: 77_000_000 + (v.patient if returns else v.number)})
    assert len({each.appointment_id for each in records}) == len(VISITS)


def test_a_bare_id_is_the_appointments_where_the_patient_has_another(start):
    _, _, records = start({"id": lambda v: v.number, "patient_id": lambda v: 77_000 + v.patient})
    assert records[0].appointment_id == str(VISITS[0].number)


def test_columns_of_patients_stay_unread_even_under_a_fields_name(start):
    text, found, _ = start(
        {
            "Diagnosis": lambda v: ["Zq1", "Zq2"][v.patient % 2],
            "Tag": lambda v: "Xyvip" * (v.patient % 9 == 0),
            "Marital Status": lambda v: ["Zqsingle", "Zqmarried"][v.patient % 2],
            "Referring Doctor": lambda v: f"Dr Zq{'abc'[v.patient % 3]}",
            "Patient Type": lambda v: ["Xynew", "Xyold"][v.patient % 2],
            "Last visit": lambda v: (v.start - timedelta(30 + v.patient % 90)).date(),
        }
    )
    read = {name for name, headers in found.imports["export"].columns.items() if headers}
    assert read == {"start", "calendar", "status"}
    assert "Never stored: 'Diagnosis'" in text


def test_remarks_typed_into_a_visit_type_or_a_status_are_not_kept(start):
    def reason(visit):
        usual = ["Follow-up", "Sick", "Physical"][visit.kind]
        return usual if visit.number % 7 else f"{usual}, {name_of(visit)} rang"

    def status(visit):
        return visit.status if visit.number % 101 else f"moved by {name_of(visit).split(',')[0]}"

    def fee(visit):
        return 90 if visit.number % 49 else "owed"  # a reject holds the shapes of the other cells

    _, found, records = start({"Name": name_of, "Reason": reason, "Status": status, "Fee": fee})

    assert set(found.complaints) == {"Follow-up", "Sick", "Physical"}
    rejects = [each for each in records if isinstance(each, Reject)]
    assert {json.loads(each.payload)["masked"]["complaint"] for each in rejects} == {"xxxxx"}


@pytest.mark.parametrize(
    "words",
    [
        "A|N|C|B",
        "C|NS|X|S",
        "2|4|3|1",
        "Happened|Patient did not show|Called off|On the books",
        "Seen|DNA|Bumped|Left message",
        "|DNA|Cancelled|Booked",
    ],
)
def test_unknown_statuses_are_told_by_their_rows(start, words):
    word = dict(zip(("fulfilled", "noshow", "cancelled", "booked"), words.split("|"), strict=True))
    _, _, records = start({"Status": lambda visit: word[visit.status]})
    assert outcomes(records) == Counter((visit.start, visit.status) for visit in VISITS)


def test_a_guessed_status_is_asked_about(start):
    text, _, _ = start({"Status": lambda v: v.status.replace("noshow", "Ghosted")})
    assert "QUESTION: Is it right to read 'Ghosted' as noshow?" in text


@pytest.mark.parametrize(
    "columns",
    [
        {
            "Missed": lambda v: "x" * (v.status == "noshow"),
            "Cancelled": lambda v: "x" * (v.status == "cancelled"),
        },
        {
            "Arrived": lambda v: int(v.status == "fulfilled"),
            "Cancelled?": lambda v: int(v.status == "cancelled"),
        },
        {
            "Show": lambda v: "NY"[v.status == "fulfilled"],
            "State": lambda v: "Cancelled" if v.status == "cancelled" else "Active",
            "SMS sent": lambda v: "NY"[v.number % 4 == 0],
        },
        {
            "Arrived at": lambda v: v.arrived,
            "Cancelled at": lambda v: v.asked if v.status == "cancelled" else "",
        },
    ],
)
def test_an_outcome_spread_over_several_columns(start, columns):
    _, _, records = start({"Status": None, **columns}, PAST)
    assert outcomes(records) == Counter((visit.start, visit.status) for visit in PAST)


def test_with_no_status_no_outcome_is_made_up(start):
    text, _, records = start({"Status": None, "Diabetes": lambda v: int(v.patient % 9 == 0)})
    assert {each.status for each in records} == {"booked"}
    assert "QUESTION: Which column says whether the patient came?" in text


@pytest.mark.parametrize(
    "columns",
    [
        {"Duration": lambda v: f"{v.minutes} min"},
        {"Duration": lambda v: f"{v.minutes // 60}:{v.minutes % 60:02}"},
        {"Duration (s)": lambda v: v.minutes * 60},
        {"Length": lambda v: round(v.minutes / 60, 3)},
        {
            "When": lambda v: v.start.date(),
            "Slot": lambda v: f"{v.start:%H:%M}-{v.start + timedelta(minutes=v.minutes):%H:%M}",
        },
        {
            "When": lambda v: f"{v.start:%Y%m%d}",
            "Time": lambda v: f"{v.start:%H%M}",
            "Mins": lambda v: v.minutes,
        },
    ],
)
def test_booked_lengths_in_any_unit(start, columns):
    _, _, records = start(columns | {"Wait (min)": lambda v: v.number % 20})
    assert Counter((local(each.start), each.booked_minutes) for each in records) == Counter(
        (visit.start, visit.minutes) for visit in VISITS
    )


@pytest.mark.parametrize(
    ("pattern", "order"), [("%d/%m/%Y", "day-first"), ("%m/%d/%Y", "month-first")]
)
def test_dates_that_fit_either_order_take_the_closer_one(start, pattern, order):
    early = [visit for visit in VISITS if visit.start.date() <= date(2024, 9, 12)]
    text, found, _ = start({"When": lambda v: v.start.strftime(f"{pattern} %H:%M")}, early)
    assert found.imports["export"].date_order == order
    assert "QUESTION: Is 01/02" in text


@pytest.mark.parametrize(
    ("written", "zone", "found_zone"),
    [
        (lambda at: at.replace(tzinfo=ZONE).isoformat(), None, "Europe/Berlin"),
        (lambda at: at.replace(tzinfo=ZONE).astimezone(UTC).isoformat(), ZONE, "Europe/Berlin"),
        (lambda at: f"{at.isoformat()}Z", ZoneInfo("America/Denver"), "America/Denver"),
    ],
)
def test_times_with_offsets_keep_their_hours(start, monkeypatch, written, zone, found_zone):
    monkeypatch.setattr("clinicloop.intake.starting.time_zone.get_localzone_name", lambda: "UTC")
    _, found, _ = start({"When": lambda visit: written(visit.start)}, zone=zone)
    assert found.timezone == found_zone
    assert found.calendars == start({})[1].calendars


def test_costs_follow_fees_in_another_currency(start):
    _, found, records = start({"Fee": lambda visit: "¥9,000"})
    assert (found.money.currency, found.money.decline_cost, records[0].revenue) == ("¥", 4500, 9000)


def test_walk_ins_are_told_apart(start):
    _, _, records = start({"Channel": lambda v: ["Phone", "Web", "Walk-in"][v.kind]})
    walk_ins = sum(visit.kind == 2 for visit in VISITS)
    assert Counter(each.channel for each in records) == {
        "walk_in": walk_ins,
        None: len(VISITS) - walk_ins,
    }


def test_other_shapes_of_file_give_the_same_calendars(start, tmp_path):
    _, plain, _ = start({})
    rows = [[cell(visit) for cell in USUAL.values()] for visit in VISITS]
    items = [{"at": at, "doctor": {"name": who}, "state": status} for at, who, status in rows]
    grouped, above = [["Doctor", "When", "Status"]], None
    for at, who, status in sorted(rows, key=lambda row: row[1]):
        grouped.append([who if who != above else "", at, status])
        above = who
    for content in (
        json.dumps({"data": items}).encode(),
        as_workbook(Notes=[["Read me"]], A=[list(USUAL), *rows[:99]], B=[list(USUAL), *rows[99:]]),
        as_text([*grouped, ["Total", "", len(rows)]]).encode("utf-16"),
    ):
        (tmp_path / "other").write_bytes(content)
        assert started(tmp_path / "other")[1].calendars == plain.calendars


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("Zqar,2026-03-02 09:15,seen\n" * 30, "export it with the columns' names"),
        ("Name,Born\n" + "Zqar,1950-03-02\n" * 30, "no column has a date for every appointment"),
        ("reader,tag,time\nhall,E200,2026-03-02 09:15\n", "give an export of appointments"),
        ("", "export it with the columns' names"),
    ],
)
def test_a_file_that_is_no_export_is_refused_without_its_values(tmp_path, content, remedy):
    (tmp_path / "export").write_text(content)
    with pytest.raises(ClinicError, match=remedy) as refusal:
        started(tmp_path / "export")
    assert "Zqar" not in str(refusal.value)


def test_awkward_names_stay_text(start):
    names = {"Dr Ames": 'O"Hara\\ #1\n[gate]\nx = 1', "Dr Boyd": "李 医生"}
    columns = {
        'Provider "x"\n[y]': lambda v: names[v.provider],
        "Type": lambda v: ["a.b", "c]\x7f", "='d'"][v.kind],
    }
    _, found, _ = start({"Doctor": None, **columns})
    assert {each.display_name for each in found.calendars.values()} == set(names.values())
    assert set(found.complaints) == {"a.b", "c]\x7f", "='d'"}


@settings(max_examples=60)
@given(st.text())
@example("\x7f\r\n\u2028\"'\\")
def test_any_text_comes_back_from_toml(text):
    toml = TomlText()
    toml.table(text, about=text)
    toml.ask("", text)
    toml.set(key_text(text), [text] * 30, text)
    assert tomllib.loads(str(toml)) == {text: {text: [text] * 30}}


@pytest.mark.parametrize("odd", ["", "see 50000", "5.1E+11"])
def test_one_odd_id_costs_no_row_and_makes_no_date(start, odd):
    _, _, records = start({"Appt ID": lambda visit: odd if visit is VISITS[0] else visit.number})
    assert outcomes(records) == Counter((visit.start, visit.status) for visit in VISITS)


@pytest.mark.parametrize("has_stamps", [True, False])
def test_a_log_of_changes_gives_each_appointment_once(start, has_stamps):
    log = [each for visit in PAST for each in (visit._replace(status="booked"), visit)]
    columns = {"Booking": lambda v: f"B{v.number}"}
    if has_stamps:
        log.reverse()
        columns["Stamp"] = lambda v: v.asked + timedelta(minutes=int(v.status != "booked"))
    text, _, records = start(columns, log)
    assert len({each.appointment_id for each in records}) == len(PAST)
    assert all(bool(each.updated_at) == has_stamps for each in records)
    assert "Is this a log" in text


def test_a_log_under_patients_numbers_is_asked_about(start):
    log = [each for visit in PAST for each in (visit._replace(status="booked"), visit)]
    text, _, _ = start({"MRN": lambda v: 77_000_000 + v.patient}, log)
    assert "as in a log of changes" in text.replace("\n# ", " ")


def test_a_sessions_id_merges_no_patients(start):
    _, _, records = start({"Session ID": lambda v: f"S{v.number}"}, VISITS + VISITS[:90])
    assert len({each.appointment_id for each in records}) == len(VISITS) + 90


@pytest.mark.parametrize(
    "values", ["Zqa|Zqb|Zqc|Self pay", "Zqitch|Gout|Asthma|HIV", "F32.1|E11.9|J45.0|B20"]
)
def test_payers_and_diagnoses_are_no_visit_types_under_any_header(start, values):
    _, found, _ = start({"Category": lambda v: values.split("|")[v.number % 4]})
    assert not found.complaints


def test_a_date_that_a_database_writes_for_none_is_no_stamp(start):
    none = "1900-01-01 00:00:00"
    columns = {
        "Status": None,
        "Arrived at": lambda v: v.arrived or none,
        "Cancelled at": lambda v: v.asked if v.status == "cancelled" else none,
    }
    _, _, records = start(columns, PAST)
    assert outcomes(records) == Counter((visit.start, visit.status) for visit in PAST)


def test_slots_and_stamps_with_no_pm_fall_by_day(start):
    def clock(at):
        return at and f"{at.hour % 12 or 12}:{at.minute:02}"

    columns = {
        "When": lambda v: v.start.date(),
        "Time": lambda v: f"{clock(v.start)}-{clock(v.start + timedelta(minutes=v.minutes))}",
        "Seen": lambda v: clock(v.began),
        "Finished": lambda v: clock(v.ended),
    }
    _, _, records = start(columns)
    assert Counter((local(r.start), r.booked_minutes, local(r.consult_end)) for r in records) == (
        Counter((v.start, v.minutes, v.ended) for v in VISITS)
    )


def test_headings_give_the_provider_and_the_date(start, tmp_path):
    rows, above = [["Time", "Status"]], (None, None)
    for visit in sorted(VISITS, key=lambda each: each.provider):
        own = f"Clinician: {visit.provider}", f"{visit.start:%A, %d %B %Y}"
        rows += [[text] for text, last in zip(own, above, strict=True) if text != last]
        rows.append([f"{visit.start:%H:%M}", visit.status])
        above = own
    (tmp_path / "report").write_text(as_text(rows))
    assert started(tmp_path / "report")[1].calendars == start({})[1].calendars
