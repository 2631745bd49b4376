from collections import Counter, defaultdict
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.true_visits import true_visits
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import Visit, run_day
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.practice import Practice, simulate
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.requests import Patient, Request, draw_patients
from clinicloop.simulation.scenario import Scenario

DAY = timedelta(days=1)
MONDAY = date(2026, 3, 2)
CLINIC = Scenario()
POOL = Scenario(
    calendar=CalendarSettings(
        providers=3,
        hours={"mon": ["08:00-12:00"], "sat": ["09:00-11:00"]},
        dates={
            "2026-03-09": {"hours": ["14:00-18:00"], "providers": 1},
            "2026-03-14": {"hours": []},
        },
    )
)


def booked(start, minutes=10.0, late=-1.0, days_late=0, luck=1.0, outcome="booked"):
    wanted = MONDAY - days_late * DAY
    name = f"{start} {minutes}"
    request = Request(name, "cough", wanted - DAY, 600.0, wanted, MONDAY)
    patient = Patient(request, frozenset(), (), luck, late, 45.0, "cold", 100.0, minutes, 0.0)
    return Visit(patient, outcome, start)


def play(*visits):
    return run_day(CLINIC, MONDAY, visits)


def test_profit_is_revenue_less_waiting_overtime_delay_and_patients_lost():
    day = play(
        booked(480, minutes=60),
        booked(480),
        booked(525),  # waits 15 minutes
        booked(600, luck=0.0),
        booked(615, outcome="cancelled"),
        booked(None, outcome="declined"),
        booked(705, minutes=20),  # 5 minutes into lunch
        booked(900, days_late=4),  # 3 days past a cough's target
        booked(1005, minutes=25),  # 10 minutes past closing
    )
    outcomes = ["seen", "left", "seen", "noshow", "cancelled", "declined", "seen", "seen", "seen"]
    assert [visit.outcome for visit in day.visits] == outcomes
    assert day.profit == pytest.approx(5 * 100 - 15 - 100 - 50 - 8 * (5 + 10) - 25 * 3)


def test_an_early_patient_passes_a_late_one_but_not_the_lunch_break():
    visits = booked(540, late=20), booked(555, late=-11), booked(780, late=-30)
    late, early, after_lunch = play(*visits).visits
    assert (early.waited_until, early.wait_minutes) == (545, 0)
    assert (late.waited_until, late.wait_minutes) == (561, 1)
    assert after_lunch.waited_until == 780


def test_a_turnaround_delays_the_next_visit_and_changes_nothing_else_of_a_patient():
    first, second = booked(480, minutes=14), booked(495)
    first = first._replace(patient=first.patient._replace(turnaround_minutes=4))
    assert play(first, second).visits[1].waited_until == 498

    slower = draw_patients(replace(CLINIC, turnaround_minutes=3, daily_requests=500).on, MONDAY)
    usual = draw_patients(replace(CLINIC, daily_requests=500).on, MONDAY)
    assert [each._replace(turnaround_minutes=0) for each in slower] == usual
    assert np.mean([each.turnaround_minutes for each in slower]) == pytest.approx(3, abs=0.2)


def test_a_desk_sees_a_booking_until_the_minute_it_is_cancelled():
    scenario, seen_by = replace(CLINIC, daily_cancel_chance=0.1), {}
    ordinary = FirstAvailable(scenario)

    def desk(request, standing):
        seen_by[request] = set(standing.get(MONDAY, ()))
        return ordinary(request, standing)

    (day,) = simulate(scenario, MONDAY, MONDAY, desk)
    assert len(day.with_outcome("cancelled")) > 5
    spans = {
        visit.patient.request: (visit.patient.request[2:4], visit.cancelled_at or (date.max, 0))
        for visit in day.visits
        if visit.outcome != "declined"
    }
    for request, standing in seen_by.items():
        now = request.asked_on, request.minute
        assert standing == {each for each, (made, gone) in spans.items() if made < now < gone}


def test_two_desks_meet_the_same_patients_and_each_request_counts_once():
    def patients(desk, seed=3):
        practice = Practice(CLINIC.on, MONDAY, seed)
        days = practice.live(MONDAY + 4 * DAY, desk) + practice.coming()
        met = [v.patient for day in days for v in day.visits]
        return Counter(each for each in met if each.request.asked_on >= MONDAY)

    refused = patients(lambda *_: iter(()))
    assert set(refused.values()) == {1}
    assert patients(FirstAvailable(CLINIC)) == refused != patients(FirstAvailable(CLINIC), seed=4)


def test_living_in_two_stretches_is_living_in_one():
    practice, desk = Practice(CLINIC.on, MONDAY), FirstAvailable(CLINIC)
    days = practice.live(MONDAY + DAY, desk) + practice.live(MONDAY + 8 * DAY, desk)
    assert days == simulate(CLINIC, MONDAY, MONDAY + 8 * DAY)


def test_a_change_of_lengths_shows_from_its_date():
    longer = CLINIC.with_lengths_scaled("physical", 10)
    practice = Practice(lambda day: longer if day > MONDAY else CLINIC, MONDAY - 7 * DAY)
    days = practice.live(MONDAY + 7 * DAY, FirstAvailable(CLINIC))
    kinds = {
        (day.day > MONDAY, visit.patient.minutes > 70)
        for day in days
        for visit in day.with_outcome("seen")
        if visit.patient.request.complaint == "physical"
    }
    assert kinds == {(False, False), (True, True)}


def test_draws_agree_with_the_true_values():
    days = [draw_patients(CLINIC.on, MONDAY + timedelta(weeks=week)) for week in range(300)]
    counts, expected = np.array([len(patients) for patients in days]), CLINIC.expected_requests(0)
    assert counts.mean() == pytest.approx(expected, rel=0.03)
    assert counts.var() == pytest.approx(expected + (0.15 * expected) ** 2, rel=0.2)
    for complaint in CLINIC.complaints:
        own = [p for patients in days for p in patients if p.request.complaint == complaint.name]
        minutes, revenue = np.mean([(p.minutes, p.revenue) for p in own], axis=0)
        assert len(own) / counts.sum() == pytest.approx(complaint.share, abs=0.015)
        assert minutes == pytest.approx(complaint.mean_minutes, rel=0.04)
        assert revenue == pytest.approx(complaint.revenue, rel=0.04)
    assert 0.9 < CLINIC.load < 1


def test_no_shows_grow_with_the_lead_as_the_scenario_says():
    scenario = CLINIC.with_no_shows_scaled(3)
    truth = true_visits(simulate(scenario, MONDAY, MONDAY + timedelta(weeks=20)))
    kept = truth.query("outcome not in ('cancelled', 'declined') and not walk_in")
    by_lead = defaultdict(list)
    for visit in kept.itertuples():
        lead = (visit.day - visit.asked_on).days
        chance = scenario.no_show(scenario.complaint(visit.complaint), lead)
        by_lead[(lead > 0) + (lead > 6)].append((visit.outcome == "noshow", chance))
    missed, chances = np.transpose([np.mean(by_lead[group], axis=0) for group in range(3)])
    assert missed == pytest.approx(chances, abs=0.04)
    assert missed[2] > 2 * missed[0]


@pytest.mark.parametrize("scenario", [CLINIC, POOL], ids=["one provider", "three"])
def test_visits_keep_to_windows_hours_and_one_provider_at_a_time(scenario):
    days = simulate(scenario, MONDAY, MONDAY + timedelta(days=20))
    assert [day.day for day in days] == scenario.open_days(MONDAY, MONDAY + timedelta(days=20))
    for day in days:
        sessions, providers = scenario.calendar.opening(day.day)
        seen = sorted(day.with_outcome("seen"), key=lambda v: (v.provider, v.waited_until))
        assert seen
        for visit in seen:
            request = visit.patient.request
            assert request.wanted_from <= day.day <= request.wanted_until
            assert visit.patient.can_make(day.day, visit.start)
            assert any(opens <= visit.start < closes for opens, closes in sessions)
            assert (request.asked_on, request.minute) <= (day.day, visit.arrived)
            assert visit.arrived < visit.waited_until
            assert visit.provider < providers
        assert all(
            first.ended <= second.waited_until
            for first, second in pairwise(seen)
            if first.provider == second.provider
        )


def test_the_last_record_of_each_appointment_tells_its_outcome():
    days = simulate(
        CLINIC.with_lengths_scaled("physical", 1.5), MONDAY, MONDAY + timedelta(days=27)
    )
    truth = true_visits(days)
    last = {record.appointment_id: record for record in appointment_records(days)}
    statuses = truth["outcome"].replace({"seen": "fulfilled"}).to_dict()
    assert {name: record.status for name, record in last.items()} == statuses
    for record in last.values():
        assert record.wanted_from <= record.wanted_until
        assert bool(record.booked_minutes) == (record.status != "declined")
        assert bool(record.arrived_at) == (record.status in ("fulfilled", "left"))
        assert bool(record.cancelled_at) == (record.status == "cancelled")
    assert truth["outcome"].nunique() == 5
    stages = Counter(event.stage for event in stage_events(days))
    assert stages["consult_end"] == (truth["outcome"] == "seen").sum() < stages["check_in"]


def test_records_stop_at_the_present_and_leave_bookings_on_coming_days():
    now = CLINIC.moment(MONDAY, 0)
    records = appointment_records(simulate(CLINIC, MONDAY, MONDAY + timedelta(days=4)), until=now)
    assert all(record.updated_at < now < record.start for record in records)
    assert {record.status for record in records} == {"booked", "cancelled"}


@pytest.mark.parametrize("scenario", [CLINIC, POOL], ids=["one provider", "three"])
def test_the_settings_describe_the_scenario(scenario):
    settings = parse_settings(settings_text(scenario))
    assert settings.calendars == {"main": scenario.calendar}
    assert settings.complaints["injury"].delay_cost_per_day == 50
    assert len(settings.rfid.staff) == scenario.calendar.providers
