"""The experiment of histories: its yardstick, its arithmetic, and one short run."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from benchmarks.histories.desks import FROZEN, REFITTED, TRUE, in_turn
from benchmarks.histories.experiment import Experiment, Outcome
from benchmarks.histories.plan import BEFORE, PLANS, START, Past, longer, shift
from benchmarks.histories.report import misses, share
from benchmarks.histories.scoring import Week, replay
from benchmarks.histories.truth import true_estimate
from benchmarks.simulated_policies import fitted_estimate
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.practice import Practice
from clinicloop.simulation.requests import draw_patients
from clinicloop.simulation.results import Results

AFTER = longer(PLANS["new-complaint"].history(START), 1.2).with_no_shows_scaled(2)


@pytest.fixture(scope="module")
def true_weeks():
    """After the shift, built on estimates from two different histories before it."""
    settings = parse_settings(settings_text(AFTER))
    estimates = [fitted_estimate(BEFORE, FirstAvailable(BEFORE), START, 1, seed) for seed in (0, 1)]
    groups = [Group.alone("main", true_estimate(AFTER, each)) for each in estimates]
    return [usual_practice(settings, each).desk.diary.to_dict() for each in groups]


def test_no_estimated_figure_reaches_the_true_diary(true_weeks):
    assert true_weeks[0] == true_weeks[1]


def test_the_true_diary_has_the_simulated_requests_work_and_revenue(true_weeks):
    mondays = [START + timedelta(weeks=week) for week in range(200)]
    patients = [patient for day in mondays for patient in draw_patients(AFTER.on, day)]
    requests = true_weeks[0]["days"][0]["requests"]
    classes = [each for each in true_weeks[0]["day"]["classes"] if each["name"] in requests]
    asked = [sum(requests[each["name"]]) for each in classes]
    ticks = [np.dot(each["lengths"], range(len(each["lengths"]))) for each in classes]
    minutes, revenue = np.mean([(p.minutes + p.step_out_minutes, p.revenue) for p in patients], 0)
    assert sum(asked) == pytest.approx(len(patients) / len(mondays), rel=0.04)
    assert 5 * np.average(ticks, weights=asked) == pytest.approx(minutes, rel=0.02)
    true_revenue = np.average([each["revenue"] for each in classes], weights=asked)
    assert true_revenue == pytest.approx(revenue, rel=0.02)


@pytest.mark.parametrize("name", ["lengths", "no-shows", "demand", "new-complaint"])
def test_sharing_the_weeks_before_a_shift_changes_no_figure(name):
    plan, shared = replace(PLANS[name], periods=((1, 1),)), {}
    desks = {date.min: FirstAvailable(BEFORE)}
    replay(replace(plan, history=BEFORE.on), in_turn(desks, shared), seed=1)
    assert shared
    assert replay(plan, in_turn(desks, shared), seed=1) == replay(plan, desks[date.min], seed=1)


def test_playing_each_day_again_keeps_the_mean_profit():
    plan, desk = replace(PLANS["lengths"], periods=((1, 20),)), FirstAvailable(BEFORE)
    once = Results(Practice(plan.history, START, 2).live(plan.end, desk))
    profit, wait, *_ = np.mean(replay(plan, desk, seed=2), axis=0)
    assert profit == pytest.approx(once.profit, rel=0.04)
    assert wait == pytest.approx(once.wait_minutes, rel=0.15)


def test_errors_are_paired_and_a_miss_is_clear_only_beyond_two_of_them():
    def outcome(true, refitted):
        weeks = {TRUE: [true] * 8, REFITTED: [refitted] * 8}
        return Outcome(None, {k: [[Week(p, 0, 0, 0, 0) for p in v]] for k, v in weeks.items()})

    seeds = [outcome(500, 480), outcome(1500, 1470)]
    assert share(seeds, REFITTED, (1, 8)) == pytest.approx((97.5, 0.5))
    assert [clearly for _, clearly in misses({PLANS["demand"]: seeds})] == [True, False, False]


@pytest.mark.slow
def test_nights_on_two_weeks_of_reads_follow_longer_visits_and_shorten_the_waits(tmp_path):
    plan = replace(
        shift("longer", "Visits 40% longer", longer(BEFORE, 1.4)),
        past=Past(recorded=3, advised=0),
        night_days=(4, 11),  # after one week, luck decides how far the estimates have moved
        periods=((1, 1), (3, 5)),
    )
    experiment = Experiment(tmp_path, first_effort=0.01, effort=0.01, tuning_requests=150)
    outcome = experiment.run(plan, 0, replays=1, names=(TRUE, REFITTED, FROZEN))
    refitted, frozen = (np.array(outcome.replays[name][0]) for name in (REFITTED, FROZEN))
    assert not outcome.refitted.held
    assert (refitted[0] == frozen[0]).all()
    ratios = Week(*refitted[2:].mean(axis=0) / frozen[2:].mean(axis=0))
    assert ratios.wait_minutes < 0.9
    assert ratios.overtime_minutes < 0.8
    assert share([outcome], REFITTED, (3, 5)).value > 95
