from datetime import UTC, datetime, timedelta

import pytest

from clinicloop.flow import evidence
from clinicloop.flow.readers import ReadersDay
from clinicloop.flow.report import day_flow
from clinicloop.flow.state import day_state
from clinicloop.health.assessment import check_health
from clinicloop.warehouse.records.deliveries import SessionState, store_connection
from clinicloop.warehouse.records.store import store_records
from ingest.records import ReaderSignal
from tests.clinicloop.conftest import sqlite_only
from tests.clinicloop.flow.days import event, open_now, stages, state, stay, store
from tests.clinicloop.visits.records import DOCTOR, WITH_STAFF, ZONES, at, booked, heartbeats, visit

pytestmark = sqlite_only


def test_a_clinic_with_only_records_is_never_live(clinic):
    store(clinic, booked("A", "09:00", arrived_at=at("08:55")), booked("B", "08:30"))
    found = state(clinic, "09:00")
    assert (found.live, found.last_evidence) == (False, None)
    assert stages(clinic, "09:00") == {"A": "check_in 08:55", "B": "expected"}


def test_when_stage_events_stop_the_waiting_stay_and_nobody_is_overdue(clinic):
    store(clinic, booked("A", "09:00"), booked("B", "09:15"), event("A", "check_in", "08:55"))
    assert state(clinic, "09:39").live
    assert state(clinic, "09:41").trouble == "No stage has been reported since 08:55."
    assert stages(clinic, "09:41") == {"A": "check_in 08:55", "B": "expected"}


def test_lunch_is_no_outage_unless_somebody_is_still_there(clinic):
    store(clinic, event("A", "check_out", "11:50"))
    assert [state(clinic, clock).live for clock in ("13:30", "13:40")] == [True, False]
    store(clinic, event("B", "check_in", "11:45"))
    assert not state(clinic, "12:40").live


def test_a_feed_of_check_ins_alone_is_not_taken_for_a_queue(clinic):
    store(
        clinic, *(event(f"A{n}", "check_in", f"{8 + n // 4:02}:{n % 4 * 15:02}") for n in range(8))
    )
    assert [state(clinic, clock).live for clock in ("09:10", "09:20")] == [True, False]
    store(clinic, event("A0", "consult_start", "09:18"))
    assert state(clinic, "09:20").live


def test_a_feed_of_consultations_alone_does_not_see_the_waiting_room(clinic):
    store(clinic, *(event(f"A{n}", "consult_start", f"09:{15 * n:02}") for n in range(3)))
    found = state(clinic, "09:35")
    assert (found.live, found.sees_arrivals) == (True, False)
    store(clinic, booked("B", "09:30", arrived_at=at("09:33")))
    assert state(clinic, "09:35").sees_arrivals


def test_heartbeats_make_an_empty_clinic_live_until_they_stop(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    store(clinic, booked("A", "08:00"), *heartbeats("07:30", "09:00"))
    assert state(clinic, "07:00").trouble == "Nothing has been heard from the readers today."
    assert stages(clinic, "09:02") == {"A": "overdue"}
    assert state(clinic, "09:04").trouble == "The readers have been silent since 09:00."


def test_one_dead_reader_is_named_and_its_patients_stay(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    beats = [b for b in heartbeats("08:00", "10:00") if b.reader == "room" or b.time <= at("09:00")]
    store(clinic, booked("A", "09:00", tag="A1"), *stay("A1", "waiting", "08:50", "09:00"), *beats)
    found = state(clinic, "09:50")
    assert found.trouble == "Nothing is heard from the reader in 'waiting'."
    assert [room.name for room in found.rooms if room.silent] == ["waiting", "exit"]
    assert stages(clinic, "09:50") == {"A": "check_in 08:50"}
    store(clinic, event("A", "roomed", "09:45"))
    assert state(clinic, "09:50").live


def test_with_no_heartbeat_a_room_that_falls_silent_on_a_patient_is_an_outage(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    store(clinic, *visit("A1", "08:30", 10), booked("B", "09:00", tag="B2"))
    store(clinic, *(read for read in visit("B2", "09:00", 30) if read.time < at("09:10")))
    assert state(clinic, "08:52").live
    assert not state(clinic, "09:16").live
    assert stages(clinic, "09:16")["B"] == "consult_start 09:00"


def test_an_outage_brings_nobody_back_who_had_gone_unheard(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    store(clinic, booked("A", "09:00", tag="A1"), *heartbeats("08:00", "09:30"))
    store(clinic, *stay("A1", "room", "08:58", "09:10"), *stay(DOCTOR, "room", "09:00", "09:10"))
    store(clinic, ReaderSignal("room", "disconnected", at("09:30:30")))
    assert stages(clinic, "09:20") == stages(clinic, "10:00") == {"A": "check_out 09:10"}


def test_a_will_and_a_gap_count_at_once(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    store(clinic, *heartbeats("08:00", "08:30"), *heartbeats("08:32", "09:00"))
    assert state(clinic, "08:31").live
    store(clinic, ReaderSignal("", "gap", at("08:30:10"), at("08:31:50")))
    store(clinic, ReaderSignal("room", "disconnected", at("09:00:10")))
    live = [state(clinic, clock).live for clock in ("08:31", "08:40", "09:00:20")]
    assert live == [False, True, False]


def test_readers_that_notice_none_of_the_patients_are_not_believed(open_clinic):
    clinic = open_clinic(WITH_STAFF)
    store(clinic, *(booked(f"A{n}", f"08:{10 * n:02}") for n in range(4)))
    store(clinic, *heartbeats("08:00", "09:00"))
    assert state(clinic, "08:40").live
    assert state(clinic, "08:50").trouble == "Only 0 of the 4 patients due so far were noticed."


def test_a_dead_listener_is_noticed_long_before_the_silence_would_be(clinic):
    def last_heard(name, clock):
        session = SessionState(name, [], {}, at(clock), saw_qos_0=False)
        store_connection(clinic.warehouse, session, None, resumed=True)

    store(clinic, event("A", "check_in", "09:00"))
    last_heard("retired", "08:00")
    assert state(clinic, "09:05").live
    last_heard("main", "09:01")
    assert state(clinic, "09:02").live
    assert state(clinic, "09:03").trouble == "The listener has not heard the broker since 09:01."


def test_the_present_does_not_wait_long_for_the_first_survey(open_clinic, monkeypatch):
    clinic = open_clinic(open_now() + ZONES)
    now = datetime.now(UTC)
    beats = [now - timedelta(seconds=20 * n) for n in range(9)]
    store(clinic, *(ReaderSignal(r, "heartbeat", t) for r in ("hall", "room") for t in beats))
    meanwhile, survey = [], ReadersDay.survey

    def asking_meanwhile(readers, until):
        monkeypatch.setattr(ReadersDay, "survey", survey)
        meanwhile.append(day_state(clinic, "main").trouble)
        return survey(readers, until)

    monkeypatch.setattr(evidence, "_CATCHING_UP_WAIT", 0.0)
    monkeypatch.setattr(ReadersDay, "survey", asking_meanwhile)
    evidence.evidence_of(clinic, clinic.settings.today()).follow(now.timestamp())
    assert meanwhile == ["The server is still going through today's reads."]
    assert day_state(clinic, "main").live


def test_a_fast_clock_does_not_hide_a_dead_listener(clinic):
    ahead = event("A", "check_in", "09:04")
    store_records(clinic.warehouse, [ahead], live=True, received_at=at("09:00"))
    session = SessionState("main", [], {}, at("09:01"), saw_qos_0=False)
    store_connection(clinic.warehouse, session, None, resumed=True)
    assert state(clinic, "09:05").trouble == "The listener has not heard the broker since 09:01."


def test_an_event_of_no_known_calendar_does_not_end_an_outage(open_clinic):
    clinic = open_clinic(WITH_STAFF + '\n[calendars.a]\nhours.mon = ["08:00-12:00"]\n')
    store(clinic, booked("A", "09:00", calendar="a"), event("A", "check_in", "08:55"))
    store(clinic, event("stranger", "check_in", "09:50"))
    found = day_state(clinic, "a", at("09:51"))
    assert found.trouble == "No stage has been reported since 08:55."


def test_during_an_outage_nobody_is_expected_in_the_past(clinic):
    store(clinic, booked("A", "09:00"), booked("B", "11:00"))
    starts = day_flow(clinic, "main", at("10:00")).forecast.starts
    assert set(starts["A"]) == {at("10:00")}
    assert abs(starts["B"].expected - at("11:00")) < timedelta(minutes=15)


@pytest.mark.parametrize(
    ("later", "is_stopped"),
    [([], True), ([booked("B", "11:00")], True), ([event("B", "check_in", "09:10")], False)],
    ids=["nothing", "an appointment", "a stage event"],
)
def test_the_live_day_and_the_alerts_agree_on_a_stopped_listener(clinic, later, is_stopped):
    first = [event("A", "check_in", "09:00")]
    store_records(clinic.warehouse, first, live=True, received_at=at("09:00"))
    session = SessionState("main", [], {}, at("09:01"), saw_qos_0=False)
    store_connection(clinic.warehouse, session, None, resumed=True)
    store_records(clinic.warehouse, later, live=True, received_at=at("09:10"))
    alerts = " ".join(alert.message for alert in check_health(clinic, at("09:15")).alerts)
    assert ("stopped or cut off since Mon 2026-03-02 09:01" in alerts) == is_stopped
    assert ("not heard the broker since 09:01" in str(state(clinic, "09:15").trouble)) == is_stopped
