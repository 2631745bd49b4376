"""Blocked time and shared visits, from stored records to bookings and visits."""

from datetime import date, datetime, timedelta

import pytest

from clinicloop.advice.stored import StoredBookings
from clinicloop.booking.blocks import blocked_spans
from clinicloop.booking.bookings import held_bookings, under_settings
from clinicloop.booking.groups import merge_groups
from clinicloop.visits.bookings import blocked_time, current_bookings
from clinicloop.visits.queries import load_visits
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment
from tests.clinicloop.visits.records import MONDAY, at, booked

PRACTICE = """
timezone = "America/Denver"
[calendars.ash]
aliases = ["Ash, Ruth"]
hours = { mon = ["09:00-17:00"], tue = ["09:00-17:00"] }
[calendars.birch]
hours = { mon = ["09:00-17:00"], tue = ["09:00-17:00"] }
"""
LUNCH = '[complaints.lunch]\nblocks = true\naliases = ["PTO"]\n'
WHOLE_DAY = [(0, 1440)]


def day(number):
    return MONDAY + timedelta(number)


def store(clinic, *records):
    store_records(clinic.warehouse, records, live=True)


def test_leave_closes_every_date_that_it_reaches_and_follows_each_change_at_once(open_clinic):
    clinic = open_clinic(PRACTICE)
    stored = StoredBookings(clinic)

    def closed():
        spans = blocked_spans(stored.between("ash", day(20), day(23)), clinic.settings.zone)
        assert spans == blocked_time(clinic, day(20), day(23))
        return {(each - MONDAY).days: own["ash"] for each, own in spans.items()}

    assert closed() == {}
    # The clocks go forward within these three weeks.
    store(clinic, booked("L", "13:00", status="blocked", calendar="ash", booked_minutes=21 * 1440))
    assert closed() == {20: WHOLE_DAY, 21: [(0, 780)]}
    assert stored.between("birch", day(20), day(23)) == []
    store(clinic, Appointment("L", at("13:00", day(2)), None))
    assert closed() == {20: WHOLE_DAY, 21: WHOLE_DAY, 22: WHOLE_DAY, 23: [(0, 780)]}
    store(clinic, Appointment("L", None, None, booked_minutes=18 * 1440))
    assert closed() == {20: [(0, 780)]}
    store(clinic, Appointment("L", None, "cancelled"))
    assert closed() == {}


def test_blocks_are_no_visits_even_when_cancelled_or_declared_later(open_clinic):
    clinic = open_clinic(PRACTICE)
    store(
        clinic,
        booked("A", "09:00", calendar="ash"),
        booked("lunch", "12:00", calendar="ash", complaint="LUNCH", status="noshow"),
        booked("meeting", "15:00", calendar="ash", status="blocked"),
        booked("meeting", "15:00", calendar="ash", status="cancelled"),
        booked("night", "22:00", day(1), "blocked", calendar="ash", booked_minutes=180),
        booked("off", "09:00", day(7), calendar="ash", complaint="pto"),
        booked("course", "11:00", day(8), "blocked", calendar="ash", other_calendars=("birch",)),
    )
    refresh_visits(clinic)
    assert list(load_visits(clinic, "ash", date.max)["appointment_id"]) == ["A", "lunch", "off"]

    clinic = open_clinic(PRACTICE + LUNCH)
    refresh_visits(clinic)
    assert list(load_visits(clinic, "ash", date.max)["appointment_id"]) == ["A"]
    assert blocked_time(clinic, MONDAY, day(8)) == {
        MONDAY: {"ash": [(720, 735)]},
        day(1): {"ash": [(1320, 1440)]},
        day(2): {"ash": [(0, 60)]},
        day(7): {"ash": WHOLE_DAY},
        day(8): {"ash": WHOLE_DAY, "birch": WHOLE_DAY},
    }
    (rest,) = current_bookings(clinic, "ash", day(2), day(2))
    assert (rest.start, rest.booked_minutes, rest.is_block) == (at("00:00", day(2)), 60, True)


def test_a_shared_visit_takes_both_calendars_and_is_one_visit(open_clinic):
    clinic = open_clinic(PRACTICE)
    stored = StoredBookings(clinic)
    assert stored.between("ash", MONDAY, MONDAY) == []
    fields = {"usual_calendar": "ash, ruth", "series_id": "S", "booked_minutes": 45}
    others = ("Ash, Ruth", "an interpreter", "birch")
    store(clinic, booked("A", "09:00", calendar="birch", other_calendars=others, **fields))
    (shared,) = stored.between("ash", MONDAY, MONDAY)
    assert [shared] == stored.between("birch", MONDAY, MONDAY)
    assert (shared.calendar, *shared[8:13]) == ("birch", 45, False, "ash", ("ash",), "S")

    refresh_visits(clinic)
    assert load_visits(clinic, "ash", date.max).empty
    (visit,) = load_visits(clinic, "birch", date.max).itertuples()
    assert (visit.usual_calendar, visit.other_calendars, visit.series_id) == ("ash", ("ash",), "S")

    store(clinic, Appointment("A", None, None, other_calendars=()))
    assert stored.between("ash", MONDAY, MONDAY) == []


def test_given_bookings_block_time_as_stored_ones_do(open_clinic):
    settings = open_clinic(PRACTICE + LUNCH).settings
    given = [
        {"start": "2026-03-02T19:00Z", "complaint": "Lunch", "booked_minutes": "60"},
        {"start": "2026-03-02T12:30", "status": "Unavailable", "booked_minutes": 60},
        {"start": "2026-03-02T15:00", "status": "cancelled", "complaint": "lunch"},
        {"start": "2026-03-02T16:00", "booked_minutes": 30},
        {"start": "2026-03-03T10:00", "status": "blocked", "other_calendars": "ash, birch"},
    ]
    held = held_bookings(each | {"calendar": "ash"} for each in given)
    assert blocked_spans([under_settings(each, settings) for each in held], settings.zone) == {
        MONDAY: {"ash": [(720, 810)]},
        day(1): {"ash": WHOLE_DAY, "birch": WHOLE_DAY},
    }
    with pytest.raises(ValueError, match="bookings: booked_minutes 'long' is not a number"):
        held_bookings([{"start": datetime.now(settings.zone), "booked_minutes": "long"}])


def test_a_group_session_is_one_visit_that_each_patient_pays_for_or_misses(open_clinic):
    clinic = open_clinic(PRACTICE + '[complaints.group]\ngroup_size = 8\naliases = ["class"]\n')

    def patient(name, status, clock="10:00", complaint="group", **fields):
        return booked(name, clock, status=status, calendar="ash", complaint=complaint, **fields)

    store(
        clinic,
        patient("A", "noshow", revenue=40),
        patient("B", "fulfilled", revenue=30, booked_minutes=60),
        patient("C", "fulfilled", complaint="Class", revenue=50, booked_minutes=90),
        patient("D", "fulfilled"),
        patient("E", "cancelled"),
        *(patient(name, "fulfilled", complaint="cough", revenue=9) for name in "FG"),
        *(patient(name, "noshow", "14:00") for name in "HI"),
    )
    refresh_visits(clinic)
    visits = load_visits(clinic, "ash", MONDAY).fillna({"revenue": 0})
    assert visits[["complaint", "outcome", "patients", "revenue"]].to_numpy().tolist() == [
        ["group", "fulfilled", 3, 120],
        ["cough", "fulfilled", 1, 9],
        ["cough", "fulfilled", 1, 9],
        ["group", "noshow", 2, 0],
    ]
    assert len(load_visits(clinic, "ash", MONDAY, each_patient=True)) == 9
    merged = merge_groups(current_bookings(clinic, "ash", MONDAY, MONDAY), clinic.settings)
    assert [(each.patients, each.booked_minutes) for each in merged] == [
        (3, 90),
        (1, None),
        (1, None),
    ]
