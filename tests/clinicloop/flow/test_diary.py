"""The live day of a real diary: own lengths, blocked time, groups and visits with two providers."""

from datetime import timedelta

import pytest

from clinicloop.flow.report import day_flow
from tests.clinicloop.api.conftest import client_of
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.flow.days import event, stages, state, store
from tests.clinicloop.visits.records import MONDAY, at, booked

pytestmark = sqlite_only

SETTINGS = """
timezone = "America/Denver"
calendars.main.hours.mon = ["08:00-17:00"]
calendars.birch.hours.mon = ["08:00-17:00"]
complaints.lunch.blocks = true
complaints.therapy = { group_size = 8, minutes = 60 }
complaints.procedure.minutes = 60
"""


@pytest.fixture
def clinic(open_clinic):
    return open_clinic(SETTINGS)


def ours(name, clock, **fields):
    return booked(name, clock, **{"calendar": "main"} | fields)


def minutes_to_start(clinic, clock, name, calendar="main"):
    start = day_flow(clinic, calendar, at(clock)).forecast.starts[name].expected
    return (start - at(clock)) / timedelta(minutes=1)


def today_page(clinic, clock):
    with client_of(clinic) as client:
        return client.get(f"/dashboard/today?at={MONDAY}T{clock}&calendar=main").text


def test_a_long_booking_is_expected_to_last_longer_in_proportion(clinic):
    store(clinic, ours("A", "09:00"), event("A", "consult_start", "09:00"))
    store(clinic, ours("B", "09:00"), event("B", "check_in", "09:00"))
    usual = minutes_to_start(clinic, "09:00", "B")
    store(clinic, ours("A", "09:00", booked_minutes=30))
    assert minutes_to_start(clinic, "09:00", "B") == pytest.approx(2 * usual, rel=0.06)


def test_blocked_time_is_no_patient_and_no_outage(clinic):
    lunch = ours("L", "12:00", complaint="lunch", booked_minutes=60)
    store(clinic, lunch, ours("A", "11:45"), ours("B", "13:00"))
    store(clinic, event("A", "consult_start", "11:45"), event("A", "consult_end", "11:58"))
    assert list(stages(clinic, "12:55")) == ["A", "B"]
    assert state(clinic, "12:55").live
    assert 5 <= minutes_to_start(clinic, "12:55", "B") < 7
    assert '<tr class="blocked"><th scope="row">12:00' in today_page(clinic, "11:50")
    assert "<strong>Blocked until 13:00" in today_page(clinic, "12:10")


def test_leave_that_began_last_week_blocks_the_day(clinic):
    friday = MONDAY - timedelta(days=3)
    store(clinic, ours("L", "08:00", day=friday, status="blocked", booked_minutes=7 * 24 * 60))
    assert state(clinic, "09:00").blocked == ((at("00:00"), at("00:00", MONDAY + timedelta(1))),)
    assert state(clinic, "09:00", "birch").blocked == ()
    assert "Blocked for the rest of the day" in today_page(clinic, "09:00")


def test_a_latecomer_does_not_end_the_others_group_session(clinic):
    store(clinic, *(ours(name, "09:00", complaint="therapy") for name in "ABC"), ours("D", "10:00"))
    store(clinic, event("A", "consult_start", "09:00"), event("B", "consult_start", "09:10"))
    store(clinic, event("C", "consult_start", "09:12"))
    assert [each[:13] for each in stages(clinic, "09:15").values()][:3] == ["consult_start"] * 3
    assert today_page(clinic, "09:15").count("Group, 3 patients") == 1
    store(clinic, event("D", "consult_start", "09:55"))
    assert list(stages(clinic, "09:56").values())[:3] == ["consult_end 09:55"] * 3


def test_a_visit_with_two_providers_waits_for_both_and_takes_both(clinic):
    store(clinic, ours("both", "09:15", other_calendars=("birch",)), ours("Z", "08:45"))
    store(clinic, ours("A", "09:00", calendar="birch", complaint="procedure"))
    store(clinic, event("A", "consult_start", "09:00"), event("both", "check_in", "09:10"))
    waits = [minutes_to_start(clinic, "09:15", "both", name) for name in ("main", "birch")]
    assert waits[0] == pytest.approx(waits[1], abs=1)
    assert waits[0] > 30
    assert "With birch" in today_page(clinic, "09:15")
    store(clinic, event("A", "consult_end", "09:50"), event("both", "consult_start", "09:51"))
    assert stages(clinic, "09:55", "birch")["both"] == "consult_start 09:51"


def test_visits_that_an_export_calls_over_are_not_expected_to_begin_again(clinic):
    over = {"status": "fulfilled", "updated_at": at("15:00"), "booked_minutes": 15}
    store(clinic, ours("A", "09:00")._replace(**over), ours("B", "09:15")._replace(**over))
    flow = day_flow(clinic, "main", at("15:05"))
    assert not flow.state.live
    assert flow.forecast.expected_finish < at("10:00")
