"""From a simulated clinic's evidence to stages, plans and realised profit, against its truth."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.stage_accuracy import busy_clinic, measure
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.problems import day_problem
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from estimation.results import Stages

SETTINGS = parse_settings(settings_text(busy_clinic()))


@pytest.fixture(scope="module")
def by_badges():
    return measure(busy_clinic(), weeks=2, seed=0, badges=True)


def test_stage_events_give_each_days_true_profit():
    found = measure(busy_clinic(providers=2), weeks=2, seed=0, badges=False)
    assert sum(len(day.with_outcome("left")) for day in found.days) > 0
    # Records do not say which of a pool's providers stayed late.
    assert found.realised == pytest.approx([day.profit for day in found.days], rel=0.005)


def test_faulty_badge_reads_give_profit_within_one_percent(by_badges):
    assert len(by_badges.realised) == 10
    assert abs(by_badges.profit_error) < 0.01


def test_badge_reads_give_all_four_stages_lateness_and_turnaround(by_badges):
    stages = by_badges.estimate.stages
    seen = [visit for day in by_badges.days for visit in day.with_outcome("seen")]
    late = np.mean([v.arrived - v.start for v in seen if not v.patient.request.walk_in])
    assert stages.lateness.mean.value == pytest.approx(late, abs=0.5)
    assert stages.added_minutes == pytest.approx(by_badges.true_added_minutes, abs=0.3)
    waiting_room, exam_room, consultation, _ = stages.overall().values()
    waited, stayed = np.mean(
        [(v.waited_until - v.arrived, v.ended - v.waited_until) for v in seen], 0
    )
    assert (waiting_room + exam_room, consultation) == pytest.approx((waited, stayed), rel=0.06)


def planned_minutes(estimate):
    """Of a cough: in the diary, and on a day taken alone."""
    opening = SETTINGS.calendars["main"].usual_opening("mon")
    alone = day_problem(SETTINGS, "main", "mon", opening, estimate).spec
    means = []
    for problem in (usual_practice(SETTINGS, Group.alone("main", estimate)).desk.diary.day, alone):
        (lengths,) = (c["lengths"] for c in problem["classes"] if c["name"] == "advance/cough")
        means.append(5 * np.dot(lengths, range(len(lengths))) / (1 - lengths[0]))
    return np.array(means)


def test_plans_add_turnaround_and_stepping_out_to_a_length_that_was_measured(by_badges):
    estimate = by_badges.estimate
    bare = planned_minutes(estimate.model_copy(update={"stages": Stages()}))
    assert planned_minutes(estimate) - bare == pytest.approx(
        estimate.stages.added_minutes, abs=0.01
    )
    booked = estimate.complaints["cough"].model_copy(update={"assumed": ["lengths"]})
    untimed = estimate.model_copy(update={"complaints": estimate.complaints | {"cough": booked}})
    assert planned_minutes(untimed) == pytest.approx(bare)


@pytest.mark.parametrize(("early", "planned"), [(12, 9), (-6, 0)])
def test_plans_start_visits_as_early_as_patients_and_providers_do(early, planned):
    scenario = replace(busy_clinic().at_load(0.7), mean_minutes_early=early)
    estimate = measure(scenario, weeks=2, seed=0, badges=False).estimate
    week = usual_practice(SETTINGS, Group.alone("main", estimate)).desk.diary
    assert 5 * week.early_ticks == pytest.approx(planned, abs=2)
