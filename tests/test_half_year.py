"""The experiment's yardsticks: the true problem, and the error of a share."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from benchmarks.half_year.plan import AFTER, BEFORE, CALENDAR, DAYS, START
from benchmarks.half_year.scoring import TRUE, share
from benchmarks.half_year.truth import true_estimate
from clinicloop.clinic import Clinic
from clinicloop.pipeline.estimates import estimate_calendar
from clinicloop.planning.problems import day_problem
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import simulate
from clinicloop.simulation.records import appointment_records, stage_events
from clinicloop.simulation.requests import draw_patients
from clinicloop.visits.refresh import refresh_visits
from clinicloop.warehouse.store import store_records


@pytest.fixture(scope="module")
def true_problems(tmp_path_factory):
    """Monday's problem after the shift, built on estimates from one day and from five."""
    home = tmp_path_factory.mktemp("half_year")
    (home / "clinic.toml").write_text(settings_text(BEFORE, readers=False))
    days = simulate(BEFORE, START, START + timedelta(days=4))
    with Clinic.open(home) as clinic:
        store_records(clinic.warehouse, [*appointment_records(days), *stage_events(days)])
        refresh_visits(clinic)
        estimates = [estimate_calendar(clinic, CALENDAR, days[last].day) for last in (0, 4)]
    return [
        day_problem(clinic.settings, CALENDAR, "mon", true_estimate(AFTER, e)) for e in estimates
    ]


def asked_for(problem):
    expected = pd.DataFrame(
        {name: chance * period["repeat"] for name, chance in period["demand"].items()}
        for period in problem.spec["periods"]
    ).sum()
    return [(expected[c["name"]], c) for c in problem.spec["classes"] if c["name"] in expected]


def test_no_estimated_figure_reaches_the_true_problem(true_problems):
    one, other = true_problems
    assert asked_for(one) == asked_for(other)
    assert (one.spec["periods"], one.timeline) == (other.spec["periods"], other.timeline)


def test_the_true_problem_has_the_simulated_work_and_revenue(true_problems):
    problem, draws = true_problems[0], 600
    came = [
        patient
        for seed in range(draws)
        for patient in draw_patients(AFTER, START, seed)
        if patient.comes and patient.cancels_at is None
    ]
    classes = asked_for(problem)
    shows = sum(requests * (1 - c["lengths"][0]) for requests, c in classes)
    ticks = sum(n * np.dot(c["lengths"], range(len(c["lengths"]))) for n, c in classes)
    revenue = sum(requests * (1 - c["lengths"][0]) * c["revenue"] for requests, c in classes)
    minutes = np.mean([patient.minutes + patient.step_out_minutes for patient in came])
    # No slot is left for a request in the last quarter of an hour, so the problem omits those.
    assert shows == pytest.approx(len(came) / draws, rel=0.03)
    assert ticks * problem.layout.tick_minutes / shows == pytest.approx(minutes, rel=0.015)
    assert revenue / shows == pytest.approx(np.mean([p.revenue for p in came]), rel=0.015)


def test_the_error_of_a_share_is_its_spread_over_repeats():
    rng, days = np.random.default_rng(0), DAYS[:2]
    index = pd.Index([days[0]] * 20 + [days[1]] * 60, name="day")
    shares = []
    for _ in range(150):
        true = rng.normal(2000, 400, len(index))
        arm = true * np.where(index == days[0], 0.9, 1.0) + rng.normal(0, 100, len(index))
        shares.append(share(pd.DataFrame({TRUE: true, "arm": arm}, index), "arm", days))
    values, errors = np.array(shares).T
    assert values.mean() == pytest.approx(0.95, abs=0.002)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)
