from datetime import UTC, date, datetime

import pytest

from clinicloop.flow.state import day_state
from clinicloop.warehouse.records.store import store_records
from ingest.records import Appointment, StageEvent
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.flow.days import event, stages, state, stay, store
from tests.clinicloop.visits.records import (
    DOCTOR,
    WITH_STAFF,
    WITH_ZONES,
    at,
    booked,
    heartbeats,
    visit,
    visits_after,
)
from tests.conftest import SMALL_CLINIC

pytestmark = sqlite_only
SECOND_ROOM = '[zones.other]\nkind = "exam_room"\nantennas = "other"\n'


def test_only_events_stamped_by_then_count(clinic):
    steps = {"check_in": "08:55", "roomed": "09:02", "consult_start": "09:06"}
    steps |= {"consult_end": "09:20", "check_out": "09:23"}
    store(clinic, booked("A", "09:00"), booked("B", "09:15"))
    store(clinic, *(event("A", stage, clock) for stage, clock in steps.items()))
    assert stages(clinic, "08:54") == {"A": "expected", "B": "expected"}
    for stage, clock in reversed(steps.items()):
        assert stages(clinic, clock)["A"] == f"{stage} {clock}"
    assert stages(clinic, "09:14")["B"] == "expected"
    assert stages(clinic, "09:16")["B"] == "overdue"


def test_a_late_click_takes_nobody_back_but_a_consultation_may_resume(clinic):
    store(clinic, booked("A", "09:00"), event("A", "consult_start", "09:00"))
    store(clinic, event("A", "check_in", "09:05"), event("A", "consult_end", "09:10"))
    store(clinic, event("A", "consult_start", "09:30"))
    assert stages(clinic, "09:06") == {"A": "consult_start 09:00"}
    assert stages(clinic, "09:20") == {"A": "consult_end 09:10"}
    assert stages(clinic, "09:31") == {"A": "consult_start 09:00"}


@pytest.mark.parametrize(("providers", "ended"), [(1, "AB"), (2, "A"), (3, "")])
def test_a_missed_end_is_closed_once_its_provider_must_have_moved_on(open_clinic, providers, ended):
    clinic = open_clinic(SMALL_CLINIC.replace("providers = 1", f"providers = {providers}"))
    for name, clock in zip("ABC", ("09:00", "09:10", "09:20"), strict=True):
        store(clinic, booked(name, clock), event(name, "consult_start", clock))
    visits = state(clinic, "09:25").visits
    assert "".join(each.appointment_id for each in visits if each.ended) == ended


def test_a_family_is_seen_together(clinic):
    store(clinic, event("A", "consult_start", "09:00"), event("B", "consult_start", "09:01"))
    assert stages(clinic, "09:10") == {"A": "consult_start 09:00", "B": "consult_start 09:01"}


@pytest.mark.parametrize("status", ["noshow", "left", "cancelled"])
def test_an_outcome_holds_from_its_stamp(clinic, status):
    store(clinic, booked("A", "09:00", updated_at=at("07:00")))
    store(clinic, booked("A", "09:00", status=status, updated_at=at("09:20")))
    assert list(stages(clinic, "09:19")) == ["A"]
    assert stages(clinic, "09:20") == {}
    assert stages(clinic, "06:59") == {}


def test_a_no_show_who_turns_up_is_waiting(clinic):
    store(clinic, booked("A", "09:00", status="noshow", updated_at=at("09:20")))
    store(clinic, event("A", "check_in", "09:40"))
    assert stages(clinic, "09:30") == {}
    assert stages(clinic, "09:41") == {"A": "check_in 09:40"}


def test_a_move_holds_from_its_stamp(clinic):
    store(clinic, booked("A", "09:00", updated_at=at("07:00")))
    store(clinic, booked("A", "15:00", updated_at=at("08:30")))
    starts = [state(clinic, clock).visits[0].start for clock in ("08:29", "08:30")]
    assert starts == [at("09:00"), at("15:00")]


def test_an_export_of_last_states_is_unwound(clinic):
    times = {"arrived_at": at("08:50"), "consult_start": at("09:05"), "consult_end": at("09:20")}
    last = {"updated_at": at("18:00")}
    store(
        clinic,
        booked("A", "09:00", status="fulfilled", revenue=90.0, **times, **last),
        booked("B", "10:00", status="cancelled", cancelled_at=at("09:00"), **last),
        booked("C", "11:00", status="noshow", requested_at=at("09:10"), **last),
    )
    assert stages(clinic, "08:55") == {"A": "check_in 08:50", "B": "expected"}
    assert stages(clinic, "09:15") == {"A": "consult_start 09:05", "C": "expected"}
    assert stages(clinic, "18:00") == {"A": "consult_end 09:20"}


def test_arrived_and_completed_are_one_status_told_apart_by_their_times(clinic):
    for clock in ("08:52", "09:25"):
        record = booked("A", "09:00", status="fulfilled", complaint=clock)
        store_records(clinic.warehouse, [record], live=True, received_at=at(clock))
    assert stages(clinic, "08:50") == {"A": "expected"}
    assert stages(clinic, "09:10") == {"A": "check_in 08:52"}
    assert stages(clinic, "09:30") == {"A": "consult_end 09:25"}


def test_a_status_ends_no_visit_for_which_the_provider_had_no_time(clinic):
    store(clinic, booked("A", "09:00"), event("A", "consult_start", "09:00"))
    store(clinic, event("B", "check_in", "09:10"), event("A", "consult_end", "09:50"))
    for name, start, stamp in (("B", "09:15", "09:40"), ("C", "09:20", "09:45")):
        store(clinic, booked(name, start, status="fulfilled", updated_at=at(stamp)))
    found = stages(clinic, "09:46")
    assert (found["B"], found["C"]) == ("check_in 09:10", "check_in 09:45")
    store(clinic, booked("B", "09:15", status="fulfilled", updated_at=at("10:02")))
    assert stages(clinic, "10:03")["B"] == "consult_end 10:02"


def test_a_check_in_in_the_wrong_time_zone_gives_way_to_the_right_one(clinic):
    store(clinic, booked("A", "11:00"), event("A", "check_in", "02:50"))
    assert stages(clinic, "10:00") == {"A": "expected"}
    store(clinic, event("A", "check_in", "10:50"))
    assert stages(clinic, "10:55") == {"A": "check_in 10:50"}


@pytest.mark.parametrize("heard", [False, True], ids=["events alone", "with a badge"])
def test_the_live_day_and_the_visits_agree_on_a_check_in_hours_early(open_clinic, heard):
    clinic = open_clinic(WITH_ZONES)
    later = stay("AB", "waiting", "11:20", "11:30") if heard else [event("A", "check_in", "11:20")]
    store(clinic, booked("A", "11:00", tag="AB"), event("A", "check_in", "02:50"), *later)
    assert stages(clinic, "11:25") == {"A": "check_in 11:20"}
    visit = visits_after(clinic, event("A", "consult_start", "11:30")).loc["A"]
    assert visit["arrival_minute"] == pytest.approx(11 * 60 + 20, abs=0.5)
    assert visit["wait_minutes"] == pytest.approx(10, abs=0.5)


def test_a_mistyped_year_hides_no_update(clinic):
    store(clinic, booked("A", "09:00"))
    store(clinic, booked("A", "09:00", status="cancelled", updated_at=at("08:00", "2206-03-02")))
    assert stages(clinic, "09:30") == {}


def test_a_cancellation_with_no_stamp_follows_a_booking_stamped_ahead(clinic):
    records = booked("A", "09:00", updated_at=at("08:05")), booked("A", "09:00", status="cancelled")
    store_records(clinic.warehouse, records, live=True, received_at=at("08:00"))
    assert stages(clinic, "08:10") == {}


def test_a_patient_who_is_still_there_at_midnight_is_kept(clinic):
    sunday = date(2026, 3, 1)
    store(clinic, event("A", "check_out", "23:30", sunday))
    assert state(clinic, "00:05").last_evidence is None
    store(clinic, event("B", "consult_start", "23:50", sunday))
    assert stages(clinic, "00:05") == {"B": "consult_start 23:50"}
    assert state(clinic, "00:05").live


def test_waits_are_elapsed_time_when_the_clocks_go_back(clinic):
    first, second = (datetime(2026, 11, 1, hour, 30, tzinfo=UTC) for hour in (7, 8))  # both 01:30
    store(clinic, Appointment("A", first, "booked"), StageEvent("check_in", first, "A"))
    store(clinic, StageEvent("consult_start", second, "A"))
    earlier, later = (day_state(clinic, "main", moment) for moment in (first, second))
    assert earlier.at.date() == date(2026, 11, 1)
    assert (earlier.visits[0].stage, later.visits[0].stage) == ("check_in", "consult_start")
    assert later.visits[0].since.isoformat() == "2026-11-01T01:30:00-07:00"


def test_a_badge_goes_through_the_stages(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    store(clinic, booked("A", "09:00", tag="A1"), *visit("A1", "09:00", 12))
    assert stages(clinic, "08:53") == {"A": "expected"}
    assert stages(clinic, "08:54:10") == {"A": "check_in 08:54"}
    assert stages(clinic, "08:59:45") == {"A": "roomed 08:59"}
    assert stages(clinic, "09:01") == stages(clinic, "09:11") == {"A": "consult_start 09:00"}
    (seen,) = state(clinic, "09:05").visits
    assert (seen.place, seen.provider) == ("room", DOCTOR)
    assert stages(clinic, "09:12:15") == {"A": "check_out 09:12"}


def test_a_provider_who_steps_out_has_not_finished_unless_seen_elsewhere(open_clinic):
    clinic = open_clinic(WITH_STAFF + SECOND_ROOM)
    store(clinic, booked("A", "09:00", tag="A1"), *stay("A1", "room", "08:58", "09:30"))
    store(clinic, *stay(DOCTOR, "room", "09:00", "09:05"), *stay(DOCTOR, "room", "09:07", "09:15"))
    store(clinic, *stay(DOCTOR, "other", "09:15:10", "09:30"))
    assert stages(clinic, "09:06:50") == {"A": "consult_start 09:00"}
    assert stages(clinic, "09:15:30") == {"A": "consult_end 09:15"}


def test_a_badge_left_in_the_room_is_not_seen_again_with_the_next_patient(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    store(clinic, booked("A", "09:00", tag="A1"), *stay("A1", "room", "08:58", "10:00"))
    store(clinic, *stay(DOCTOR, "room", "09:00", "09:10"))
    store(clinic, booked("B", "09:20", tag="B2"), *visit("B2", "09:20", 15))
    assert stages(clinic, "09:14")["A"] == "consult_end 09:10"
    for clock in ("09:21", "09:30"):
        first, second = state(clinic, clock).visits
        assert first.stage in ("consult_end", "check_out")
        assert second.stage == "consult_start"


def test_with_no_staff_badge_one_provider_is_in_one_room(open_clinic):
    clinic = open_clinic(WITH_ZONES + SECOND_ROOM)
    store(clinic, booked("A", "09:00", tag="A1"), *stay("A1", "room", "09:00", "09:20"))
    store(clinic, booked("B", "09:15", tag="B2"), *stay("B2", "other", "09:10", "09:40"))
    store(clinic, *stay("A1", "exit", "09:20", "09:21"))
    assert stages(clinic, "09:15") == {"A": "consult_start 09:00", "B": "roomed 09:10"}
    assert stages(clinic, "09:25") == {"A": "check_out 09:20", "B": "consult_start 09:10"}


def test_a_walk_in_with_no_booking_counts_while_there_or_once_seen(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    store(clinic, *visit("A1", "09:00", 12), *heartbeats("08:00", "10:00"))
    store(clinic, *stay("B2", "waiting", "08:50", "09:05"), *stay("B2", "exit", "09:05", "09:06"))
    waiting = state(clinic, "08:57").visits
    assert [(each.stage, each.channel) for each in waiting] == [("check_in", "walk_in")] * 2
    assert [each.appointment_id[:2] for each in state(clinic, "09:30").visits] == ["A1"]


def test_each_calendar_has_its_own_patients_and_evidence(open_clinic):
    clinic = open_clinic(SMALL_CLINIC + '[calendars.other]\nhours = { mon = ["08:00-12:00"] }\n')
    store(clinic, booked("A", "09:00", calendar="main"), booked("B", "09:00", calendar="other"))
    store(clinic, event("A", "check_in", "08:55"))
    assert stages(clinic, "09:10") == {"A": "check_in 08:55"}
    assert stages(clinic, "09:10", "other") == {"B": "expected"}
    assert [state(clinic, "09:10", name).live for name in ("main", "other")] == [True, False]
