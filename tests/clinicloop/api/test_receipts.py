"""A receipt's warnings of bookings that break a rule."""

import re
import subprocess
import sys
from datetime import timedelta

import pytest

from clinicloop.warehouse.records.store import stored_counts
from tests.clinicloop.api.conftest import client_of

PLAIN = """
timezone = "America/Denver"
[calendars.ash]
hours = { mon = ["09:00-12:00", "13:00-17:00"] }
[calendars.birch]
hours = { mon = ["09:00-12:00", "13:00-17:00"] }
"""
RULES = """
[[calendars.ash.reserved]]
hours = ["11:30-12:00"]
complaints = ["acute"]
release_days = 0
[complaints.new]
calendars = ["ash"]
hours = ["09:00-15:00"]
max_per_session = 2
[complaints.scan]
needs = { scanner = 30 }
may_overlap = false
[complaints.class]
group_size = 2
max_per_day = 1
[resources.scanner]
count = 1
"""
on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def record(name, clock, complaint="cough", calendar="ash", **fields):
    times = {"start": f"2026-03-02T{clock}", "requested_at": "2026-02-20T09:00"}
    named = {"appointment_id": name, "complaint": complaint, "calendar": calendar}
    return named | times | {"status": "booked"} | fields


def warned(api, *records):
    response = api.post("/v1/appointments", json=list(records))
    assert response.status_code == 200, response.text
    pattern = re.compile(r"appointment (\w+), on (\w+) at .*\((.+)\)")
    return [" ".join(pattern.fullmatch(w).groups()) for w in response.json().get("warnings", [])]


@on_sqlite
def test_a_booking_that_breaks_a_rule_is_stored_and_its_rule_named(open_clinic):
    clinic = open_clinic(PLAIN + RULES)
    steps = [
        ([record("L", "16:00", calendar="birch", status="blocked", booked_minutes=60)], []),
        ([record("A", "15:30", calendar="birch", booked_minutes=45)], ["A birch blocked time"]),
        ([record("A", "15:30", calendar="birch", booked_minutes=30)], []),
        ([record("B", "16:00", other_calendars=["birch"])], ["B birch blocked time"]),
        ([record("C", "09:00", "New", "birch")], ["C birch complaints.new.calendars"]),
        ([record("D", "15:00", "new")], ["D ash complaints.new.hours"]),
        (
            [record(name, "09:00", "new", other_calendars=["birch"]) for name in "EFG"],
            ["G ash complaints.new.max_per_session"],
        ),
        ([record("H", "10:00", "scan", other_calendars=["birch"])], []),
        ([record("I", "10:15", "scan", "birch")], ["I birch resources.scanner"]),
        ([record("J", "10:00", calendar="birch")], ["J birch complaints.NAME.may_overlap"]),
        ([record("K", "11:30"), record("M", "11:30", "acute")], ["K ash calendars.ash.reserved"]),
        ([record("N", "11:45", requested_at="2026-03-02T08:00")], []),
        ([record("O", "12:15")], ["O ash calendars.ash.hours"]),
        ([record("P", "12:15", status="fulfilled")], []),
        ([record(name, "14:00", "class") for name in "QRS"], ["S ash complaints.class.group_size"]),
    ]
    with client_of(clinic) as api:
        assert [warned(api, *records) for records, _ in steps] == [right for _, right in steps]
    assert stored_counts(clinic.warehouse)["appointments"] == 18


def test_a_booking_with_no_length_takes_the_usual_one_of_the_policy(api, coming_day):
    def at(clock):
        return {"start": f"{coming_day}T{clock}", "calendar": "main"}

    assert warned(api, record("L", "", status="blocked", booked_minutes=5) | at("09:05")) == []
    assert warned(api, record("A", "") | at("09:00")) == ["A main blocked time"]
    assert warned(api, record("A", "") | at("09:15")) == []


@on_sqlite
def test_a_misspelt_further_provider_is_named(open_clinic):
    others = ["brich", "Practitioner/nurse", "Birch"]
    with client_of(open_clinic(PLAIN)) as api:
        receipt = api.post("/v1/appointments", json=record("A", "09:00", other_calendars=others))
    (warning,) = receipt.json()["warnings"]
    assert "'brich'" in warning


REPORT_ONE = """
import sys
from pathlib import Path

from clinicloop.advice.broken_rules import rule_warnings
from clinicloop.clinic import Clinic
from tests.clinicloop.visits.records import booked

with Clinic.open(Path(sys.argv[1]), sys.argv[2]) as clinic:
    print(rule_warnings(clinic, [booked("A", "09:00", calendar="ash")]), "numba" in sys.modules)
"""


@on_sqlite
def test_a_clinic_with_no_rules_or_blocks_loads_no_solver(open_clinic, database_url):
    command = [sys.executable, "-c", REPORT_ONE, open_clinic(PLAIN).home, database_url]
    assert subprocess.check_output(command, text=True).split() == ["[]", "False"]


@on_sqlite
def test_a_visit_that_may_not_overlap_ends_within_the_hours(open_clinic):
    with client_of(open_clinic(PLAIN + RULES)) as api:
        scan = record("A", "16:45", "scan", booked_minutes=30)
        cough = record("B", "16:45", calendar="birch", booked_minutes=30)
        assert warned(api, scan, cough) == ["A ash calendars.ash.hours"]


@on_sqlite
def test_a_block_names_the_coming_bookings_that_it_strands(open_clinic):
    clinic = open_clinic(PLAIN)
    monday = clinic.settings.open_days(
        "ash", *(clinic.settings.today() + timedelta(n) for n in (1, 7))
    )[0]

    def at(name, clock, days=0, **fields):
        return record(name, clock, **fields) | {"start": f"{monday + timedelta(days)}T{clock}"}

    with client_of(clinic) as api:
        booked = [at("A", "09:00"), at("B", "09:45", booked_minutes=30), at("C", "09:00", 7)]
        warned(api, *booked, at("D", "11:00", calendar="birch"), at("E", "11:00", 7))
        leave = at("L", "10:00", status="blocked", booked_minutes=7 * 24 * 60)
        assert api.post("/v1/appointments", json=leave).json()["warnings"] == [
            "block L, on ash, covers 2 bookings to be rebooked: B, C"
        ]
