import json

import numpy as np
import pytest

from benchmarks.reference import PROBLEMS
from solver import BASELINES, evaluate, solve
from solver.approximate.lookahead import DayModel, Lookahead
from solver.approximate.pretraining import pretrain
from solver.exact import exact_seconds, policy_value, solve_exact
from solver.simulation.day import daily_profits, standard_error
from solver.simulation.generated_days import full_day, small_day
from tests.solver.days import REVIEW, WALK_IN, clinic_day
from tests.solver.exact.cases import reference_problem

ABSENT = {"lengths": [1.0]}
FIVE_MINUTE_REVIEW = REVIEW | {"lengths": [0.15, 0.05, 0.2, 0.3, 0.15, 0.1, 0.05]}
ODD_DAYS = {
    "quiet": clinic_day(busy=0.15),
    "no demand": clinic_day(busy=0),
    "no steps": clinic_day(periods=[]),
    "everyone a no-show": clinic_day(classes=[REVIEW | ABSENT, WALK_IN | ABSENT]),
    "zero costs": clinic_day(wait_cost=0, overtime_cost=0, turn_away_cost=0),
    "no patience limit": clinic_day(patience=None),
    "no patience": clinic_day(patience=0),
    "nothing costs and nobody leaves": clinic_day(wait_cost=0, overtime_cost=0, patience=None),
    "96 five-minute slots": clinic_day(
        slots=96, ticks_per_slot=1, booking_limit=1, classes=[FIVE_MINUTE_REVIEW, WALK_IN]
    ),
    "eight providers": clinic_day(providers=8),
    "walk-ins always accepted": clinic_day(classes=[REVIEW, WALK_IN | {"always_accept": True}]),
    "dear to decline": clinic_day(classes=[REVIEW | {"decline_cost": 300}, WALK_IN]),
}


def share_of_optimum(problem):
    return policy_value(problem, solve(problem, "approximate").decide) / solve_exact(problem).value


def assert_no_baseline_is_better(problem, effort, days):
    policy = solve(problem, "approximate", effort=effort)
    found = evaluate(problem, {"policy": policy} | {each: each for each in BASELINES}, days=days)
    for name in BASELINES:
        lead, error = found["policy"].advantage_over(found[name])
        assert lead >= -2.5 * error - 1e-9, name


def test_nearly_optimal_on_the_small_reference_problems():
    shares = [share_of_optimum(reference_problem(f"small-{n}")[0]) for n in range(4)]
    assert np.mean(shares) >= 0.99
    assert min(shares) >= 0.98
    assert max(shares) <= 1 + 1e-9


def test_nearly_optimal_on_generated_problems():
    random = np.random.default_rng(1)
    problems = [each for each in (small_day(random) for _ in range(12)) if exact_seconds(each) < 1]
    shares = [share_of_optimum(problem) for problem in problems[:6]]
    assert len(shares) == 6
    assert np.mean(shares) >= 0.99
    assert min(shares) >= 0.98


@pytest.mark.parametrize("name", ["day-busy", "day-quiet", "day-swamped", "day-three-providers"])
def test_earns_the_prototypes_profit_on_a_reference_day(name):
    problem, _ = reference_problem(name)
    values = json.loads((PROBLEMS / "values.json").read_text())[name]
    policy = solve(problem, effort=0.5)
    assert policy.method == "approximate"
    assert policy.value >= values["prototype"] - 2 * np.hypot(policy.standard_error, 3)
    assert policy.value > values["myopic"]


@pytest.mark.parametrize("name", ODD_DAYS)
def test_no_baseline_is_better_on_an_odd_day(name):
    assert_no_baseline_is_better(ODD_DAYS[name], effort=0.3, days=1000)


@pytest.mark.parametrize("seed", range(4))
def test_no_baseline_is_better_on_a_generated_day(seed):
    assert_no_baseline_is_better(full_day(np.random.default_rng(seed)), effort=0.25, days=150)


def test_pretraining_from_nothing_beats_myopic_booking():
    *_, weights = pretrain(rounds=12)
    model = DayModel(ODD_DAYS["walk-ins always accepted"])
    learned, myopic = (
        daily_profits(model.demand, Lookahead(model, each), key=1, days=1000, replays=4)
        for each in (weights, None)
    )
    assert (learned - myopic).mean() > 3 * standard_error(learned - myopic)
