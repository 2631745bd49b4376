import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from estimation import ComplaintDefaults, Defaults
from estimation.ticks import on_ticks
from tests.estimation.clinics import Clinic, censor, estimate_after
from tests.estimation.studies import censoring_errors

CLINIC = Clinic()


def mean_of(chances, first=0):
    return np.dot(chances, first + np.arange(len(chances)))


def lengths_after(minutes, **options):
    visits = CLINIC.visits(365).tail(len(minutes))
    visits = visits.assign(complaint="cough", outcome="fulfilled", minutes=minutes)
    return estimate_after(visits, 365, **options).complaints["cough"]


@given(
    weights=st.lists(st.integers(0, 1000), min_size=2, max_size=120),
    tick=st.sampled_from([1, 2.5, 5, 7.5, 15, 40]),
    longest=st.none() | st.integers(1, 30),
)
def test_ticks_keep_the_mean_as_far_as_their_limits_allow(weights, tick, longest):
    assume(any(weights))
    chances = on_ticks(weights, tick, longest)
    wanted = np.clip(mean_of(weights) / sum(weights) / tick, 1, longest)
    assert mean_of(chances, first=1) == pytest.approx(wanted)
    assert sum(chances) == pytest.approx(1)
    assert min(chances) >= 0
    assert longest is None or len(chances) <= longest


def test_a_length_between_ticks_is_split_between_them():
    assert on_ticks([0] * 20 + [1], 15) == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.parametrize("slot_minutes", [5, 8])
def test_minutes_and_slots_have_the_same_mean(slot_minutes):
    found = estimate_after(CLINIC.visits(180), 180, slot_minutes=slot_minutes)
    for name, true in CLINIC.complaints.items():
        each = found.complaints[name]
        assert each.mean_minutes == pytest.approx(true.mean_minutes, rel=0.06)
        assert mean_of(each.minutes) == pytest.approx(each.mean_minutes, rel=1e-3)
        in_slots = mean_of(each.q) * slot_minutes / (1 - each.q[0])
        assert in_slots == pytest.approx(each.mean_minutes, rel=1e-3)


def test_few_visits_give_a_smooth_shape_with_a_tail():
    chances = np.array(lengths_after([8, 10, 10, 12, 15, 15, 20, 10]).minutes)
    assert (chances[6:25] > 0).all()
    assert 0.005 < chances[21:].sum() < 0.15


def test_many_visits_give_their_own_shape():
    random = np.random.default_rng(0)
    minutes = random.choice([6, 30], 3000) * random.lognormal(0, 0.15, 3000)
    chances = np.array(lengths_after(minutes).minutes)
    assert chances[12:18].sum() < 0.08
    assert chances[:14].sum() == pytest.approx(0.5, abs=0.03)


def test_smoothing_does_not_widen_the_distribution():
    minutes = np.random.default_rng(0).lognormal(3, 0.4, 100)
    found = lengths_after(minutes)
    squares = (np.arange(len(found.minutes)) - found.mean_minutes) ** 2
    assert np.sqrt(squares @ found.minutes) == pytest.approx(minutes.std(), rel=0.04)


def test_with_a_fifth_of_ends_unseen_the_mean_is_within_two_percent():
    errors = censoring_errors(clinics=8, weeks=52)
    assert errors["clinicloop"].abs().max() < 0.02
    assert errors["bounds dropped"].mean() < -0.04


def test_a_censored_visit_counts_for_less_than_a_whole_one():
    visits = CLINIC.visits(90)
    whole, part = (estimate_after(table, 90) for table in (visits, censor(visits, 0.5)))
    sizes = [found.complaints["cough"].length_sample_size for found in (part, whole)]
    assert 0.4 < sizes[0] / sizes[1] < 0.8
    assert part.window.censored_lengths == pytest.approx(
        whole.window.measured_lengths / 2, rel=0.02
    )


def test_a_complaint_whose_visits_really_take_hours_keeps_them():
    visits = CLINIC.visits(90)
    infusions = visits.tail(40).assign(
        complaint="infusion", outcome="fulfilled", minutes=np.linspace(150, 250, 40), diagnosis=None
    )
    found = estimate_after(pd.concat([visits, infusions]), 90)
    assert found.window.implausible_lengths == 0
    assert found.complaints["infusion"].mean_minutes == pytest.approx(200, rel=0.1)


def test_a_calendars_drift_carries_over_to_its_rare_complaints():
    clinic = CLINIC.changed("procedure", share=0.01)
    visits = clinic.visits(364)
    day = (visits["day"] - visits["day"].min()).dt.days
    visits["minutes"] *= 1 + 0.15 * np.sin(2 * np.pi * (day - 335) / 90)
    drifted, steady = (estimate_after(table, 364) for table in (visits, clinic.visits(364)))
    means = [found.complaints["procedure"].mean_minutes for found in (drifted, steady)]
    assert means[0] / means[1] == pytest.approx(1.13, abs=0.07)


def test_until_visits_are_timed_the_setting_comes_first_then_the_booked_length():
    visits = CLINIC.visits(56).drop(columns="minutes")
    visits["booked_minutes"] = visits["complaint"].map({"check-up": 30, "procedure": 45})
    stated = {name: ComplaintDefaults(minutes=60) for name in ("procedure", "never seen")}
    found = estimate_after(visits, 56, defaults=Defaults(mean_minutes=12, complaints=stated))
    wanted = {"cough": 12, "check-up": 30, "procedure": 60, "never seen": 60}
    for name, minutes in wanted.items():
        each = found.complaints[name]
        assert (each.mean_minutes, mean_of(each.minutes)) == pytest.approx([minutes] * 2, rel=0.002)
        assert (each.assumed, each.length_sample_size, each.observed_minutes) == (
            ["lengths"],
            0,
            [],
        )


@pytest.mark.parametrize(("timed", "low", "high"), [(0, 180, 180), (2, 145, 175), (40, 139, 144)])
def test_measured_lengths_take_over_from_booked_ones_as_they_come(timed, low, high):
    visits = CLINIC.visits(56)
    infusions = visits.tail(40).assign(
        complaint="infusion", outcome="fulfilled", booked_minutes=180, diagnosis=None
    )
    infusions["minutes"] = np.where(np.arange(40) < timed, 140, np.nan)
    found = estimate_after(pd.concat([visits, infusions]), 56)
    assert low <= found.complaints["infusion"].mean_minutes <= high
    assert ("lengths" in found.complaints["infusion"].assumed) == (timed == 0)
    assert any("Not yet timed" in note for note in found.notes) == (timed == 0)


@pytest.mark.parametrize(("monday", "after_two"), [(1.0, 1.0), (1.2, 0.85)])
def test_the_pace_of_weekdays_and_hours_is_found_and_none_invented(monday, after_two):
    visits = CLINIC.visits(182)
    pace = np.where(visits["day"].dt.day_of_week == 0, monday, 1.0)
    pace *= np.where(visits["start_minute"] >= 14 * 60, after_two, 1.0)
    found = estimate_after(visits.assign(minutes=visits["minutes"] * pace), 182)
    assert found.pace("mon") / found.pace("wed") == pytest.approx(monday, abs=0.04)
    assert found.pace("wed", 900) / found.pace("wed", 600) == pytest.approx(after_two, abs=0.05)
    assert found.pace("sun", 0) == 1


@pytest.mark.parametrize(
    ("booked", "said"), [([40], "average 40 minutes"), ([10, 40], "as long as they are booked for")]
)
def test_the_note_on_assumed_lengths_quotes_no_figure_but_the_visits_own(booked, said):
    visits = CLINIC.visits(56).assign(minutes=np.nan)
    visits["booked_minutes"] = np.take(booked, pd.factorize(visits["complaint"])[0], mode="wrap")
    (note,) = (each for each in estimate_after(visits, 56).notes if "length is known" in each)
    assert said in note
    assert any(map(str.isdigit, note)) == (len(booked) == 1)
