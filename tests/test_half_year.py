"""The experiment's yardstick: the diary of the true parameters."""

from datetime import timedelta

import numpy as np
import pytest

from benchmarks.half_year.plan import AFTER, BEFORE, START
from benchmarks.half_year.truth import true_estimate
from benchmarks.simulated_policies import fitted_estimate
from clinicloop.planning.diaries import usual_week
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.requests import draw_patients


@pytest.fixture(scope="module")
def true_weeks():
    """After the shift, built on estimates from two different histories before it."""
    settings = parse_settings(settings_text(AFTER))
    estimates = [fitted_estimate(BEFORE, FirstAvailable(BEFORE), START, 1, seed) for seed in (0, 1)]
    return [usual_week(settings, "main", true_estimate(AFTER, e)).to_dict() for e in estimates]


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
