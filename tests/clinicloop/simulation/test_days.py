from collections import Counter
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.true_visits import true_visits
from clinicloop.settings.calendars import CalendarSettings
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.booking import book, first_free_slot
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import run_day, simulate
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.requests import Patient, Request, draw_patients
from clinicloop.simulation.scenario import Scenario

MONDAY = date(2026, 3, 2)
CLINIC = Scenario()
POOL = Scenario(
    calendar=CalendarSettings(providers=3, hours={"mon": ["08:00-12:00"], "sat": ["09:00-11:00"]})
)


def patient(name, minutes=10.0, late=-1.0, **changes):
    request = Request(name, MONDAY, "advance", "cough", -1000.0)
    return Patient(request, None, True, late, 45.0, "cold", 100.0, minutes, 0.0)._replace(**changes)


def play(*booked):
    starts = {each.request.appointment_id: start for each, start in booked}
    patients = [each for each, _ in booked]
    return run_day(CLINIC, MONDAY, patients, lambda request, _: starts[request.appointment_id])


def test_profit_is_revenue_less_waiting_overtime_and_patients_who_leave():
    day = play(
        (patient("long", minutes=60), 480),
        (patient("leaves"), 480),
        (patient("waits 15"), 525),
        (patient("absent", comes=False), 600),
        (patient("cancels", cancels_at=-10.0), 615),
        (patient("declined"), None),
        (patient("runs 10 over", minutes=25), 1005),
    )
    outcomes = ["seen", "left", "seen", "noshow", "cancelled", "declined", "seen"]
    assert [visit.outcome for visit in day.visits] == outcomes
    assert day.profit == pytest.approx(3 * 100 - 15 - 100 - 8 * 10)


def test_an_early_patient_passes_a_late_one_but_not_the_lunch_break():
    late, early, after_lunch = play(
        (patient("late", late=20), 540),
        (patient("early", late=-11), 555),
        (patient("after lunch", late=-30), 780),
    ).visits
    assert (early.waited_until, early.wait_minutes) == (545, 0)
    assert (late.waited_until, late.wait_minutes) == (561, 1)
    assert after_lunch.waited_until == 780


def test_a_cancellation_frees_its_slot_only_for_later_requests():
    def asking_at(minute, **changes):
        return patient("", **changes)._replace(request=Request("", MONDAY, "advance", "", minute))

    patients = [asking_at(-300, cancels_at=-150), asking_at(-200), asking_at(-100)]
    assert book(patients, first_free_slot(CLINIC)) == [480, 495, 480]


def test_two_rules_meet_the_same_patients():
    booked, refused = (
        simulate(CLINIC, MONDAY, MONDAY, rule, seed=3)[0] for rule in (None, lambda *_: None)
    )
    assert [v.patient for v in booked.visits] == [v.patient for v in refused.visits]
    assert refused.profit == 0 < booked.profit
    assert draw_patients(CLINIC, MONDAY, 4) != draw_patients(CLINIC, MONDAY, 3)


def test_draws_agree_with_the_true_values():
    scenario = CLINIC.with_no_shows_scaled(2).with_lengths_scaled("cough", 1.3)
    days = [draw_patients(scenario, MONDAY + timedelta(weeks=week)) for week in range(500)]
    counts = np.array([len(patients) for patients in days])
    expected = sum(scenario.expected_requests(0, channel) for channel in scenario.daily_requests)
    assert counts.mean() == pytest.approx(expected, rel=0.03)
    assert counts.var() == pytest.approx(expected + (0.15 * expected) ** 2, rel=0.2)
    kept = [each for patients in days for each in patients if each.cancels_at is None]
    for complaint in scenario.complaints:
        own = [each for each in kept if each.request.complaint == complaint.name]
        minutes, revenue, came = np.mean([(p.minutes, p.revenue, p.comes) for p in own], axis=0)
        assert minutes == pytest.approx(complaint.mean_minutes, rel=0.03)
        assert revenue == pytest.approx(complaint.revenue, rel=0.03)
        assert 1 - came == pytest.approx(scenario.no_show(complaint), abs=0.02)


@pytest.mark.parametrize("scenario", [CLINIC, POOL], ids=["one provider", "three"])
def test_no_provider_is_in_two_places_and_nobody_is_seen_before_coming(scenario):
    for day in simulate(scenario, MONDAY, MONDAY + timedelta(days=20)):
        seen = sorted(day.with_outcome("seen"), key=lambda v: (v.provider, v.waited_until))
        assert all(v.patient.request.minute <= v.arrived < v.waited_until for v in seen)
        assert all(
            first.ended <= second.waited_until
            for first, second in pairwise(seen)
            if first.provider == second.provider
        )


def test_the_last_record_of_each_appointment_tells_its_outcome():
    days = simulate(
        CLINIC.with_lengths_scaled("physical", 1.5), MONDAY, MONDAY + timedelta(days=20)
    )
    truth = true_visits(days)
    last = {record.appointment_id: record.status for record in appointment_records(days)}
    assert last == truth["outcome"].replace({"seen": "fulfilled", "left": "booked"}).to_dict()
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
    assert len(settings.rfid.staff) == scenario.calendar.providers
