import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest

from solver import Policy, Problem, evaluate, solve
from solver.approximate.lookahead import DayModel, Lookahead
from solver.baselines import Baseline
from solver.simulation.requests import Demand
from tests.solver.days import REVIEW, WALK_IN, clinic_day
from tests.solver.exact.cases import any_bookings, generated_spec


@pytest.fixture(scope="module")
def policy():
    return solve(clinic_day(), effort=0.2)


def test_with_one_provider_the_myopic_gain_is_the_exact_change_in_profit():
    compared = 0
    for seed in range(200):
        spec = generated_spec(seed, fitting=False) | {"providers": 1, "patience": seed % 5}
        problem, bookings = Problem.from_dict(spec), any_bookings(random.Random(seed), spec, 5)
        visit = problem.classes[seed % len(problem.classes)]
        before = problem.expected_profit(bookings) - visit.decline_cost
        for slot, gain in Lookahead(DayModel(problem)).gains(0, bookings, visit.name).items():
            after = problem.expected_profit([*bookings, (slot, visit.name)])
            assert gain == pytest.approx(after - before, abs=0.02), seed
            compared += 1
    assert compared > 100


def test_rank_lists_exactly_the_feasible_slots_for_any_bookings():
    for seed in range(25):
        spec = generated_spec(seed, fitting=False, most_slots=9)
        problem, rng = Problem.from_dict(spec), random.Random(seed)
        policy = solve(problem, "approximate", effort=0.01)
        for step in range(problem.steps):
            bookings, visit = any_bookings(rng, spec, 12), rng.choice(problem.classes)
            ranked = policy.rank(step, bookings, visit.name)
            feasible = problem.feasible_slots(step, bookings, visit.name)
            assert sorted(slot for slot, _ in ranked) == feasible
            assert [gain for _, gain in ranked] == sorted((g for _, g in ranked), reverse=True)
            is_taken = ranked and (visit.always_accept or ranked[0].gain > 0)
            expected = ranked[0].slot if is_taken else None
            assert policy.decide(step, bookings, visit.name) == expected


def test_the_order_of_bookings_does_not_matter(policy):
    bookings = [(3, "walk_in"), (1, "review"), (3, "review"), (7, "review")]
    assert policy.rank(5, bookings, "review") == policy.rank(5, bookings[::-1], "review")


def test_a_poor_request_is_declined_early_and_accepted_when_nothing_better_can_come():
    cheap = REVIEW | {"name": "cheap", "revenue": 15}
    rich = {"now": 0, "repeat": 60, "demand": {"review": 0.8, "cheap": 0.1}}
    policy = solve(clinic_day(classes=[REVIEW, cheap], periods=[rich]), effort=0.3)
    assert policy.decide(0, [], "cheap") is None
    assert policy.decide(59, [], "cheap") is not None


def test_an_always_accepted_class_gets_a_slot_at_a_loss():
    unpaid = WALK_IN | {"revenue": -20, "always_accept": True}
    policy = solve(clinic_day(classes=[REVIEW, unpaid]), effort=0.1)
    ranked = policy.rank(25, [], "walk_in")
    assert ranked[0].gain < 0
    assert policy.decide(25, [], "walk_in") == ranked[0].slot


def test_a_visit_that_earns_nothing_gains_nothing():
    unpaid = WALK_IN | {"revenue": 0, "always_accept": True}
    policy = solve(clinic_day(busy=1.5, classes=[REVIEW, unpaid]), effort=0.1)
    assert max(policy.rank(step, [], "walk_in")[0].gain for step in range(40)) <= 0


def test_where_a_baseline_earns_most_the_policy_follows_it(tmp_path):
    problem = clinic_day(wait_cost=0, patience=None, booking_limit=4, busy=1.5)
    # Every learned policy is made to decline everyone.
    with patch("solver.approximate.training.Lookahead.book", lambda _, asked: asked.step * 0 - 1):
        solved = solve(problem, effort=0.05)
    solved.save(tmp_path / "policy.json")
    policy = Policy.load(tmp_path / "policy.json")
    rule, rng = Baseline(Demand(problem), policy.record.rule), random.Random(0)
    decisions = set()
    for step in range(problem.steps):
        bookings = any_bookings(rng, problem.to_dict(), 60)
        decisions.add(policy.decide(step, bookings, "walk_in"))
        assert policy.decide(step, bookings, "walk_in") == rule.decide(step, bookings, "walk_in")
        assert len(policy.rank(step, bookings, "review")) == len(
            problem.feasible_slots(step, bookings, "review")
        )
    assert None in decisions
    assert len(decisions) > 5


def test_expected_wait_behind_one_booking(policy):
    waits = policy.expected_waits([(1, "review")], "walk_in")
    assert waits[2] == pytest.approx(0.2 * 1 + 0.1 * 2 + 0.1 * 3, abs=1e-5)
    assert waits[3] == 0


def test_value_agrees_with_an_independent_evaluation(policy):
    found = evaluate(policy.problem, {"policy": policy}, days=6000, seed=99)["policy"]
    assert abs(policy.value - found.profit) < 3 * (policy.standard_error + found.standard_error)


def test_threads_can_share_a_policy(policy):
    def ask(slot):
        return policy.rank(3, [(slot, "review")] * 2, "review")

    slots = list(range(1, 17)) * 20
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(ask, slots)) == list(map(ask, slots))


@pytest.mark.slow
def test_a_warm_start_from_another_problem_does_as_well_as_a_cold_one():
    last_night, tonight = solve(clinic_day()), clinic_day(slots=18, busy=1.1)
    contenders = {"warm": solve(tonight, warm_start=last_night), "cold": solve(tonight)}
    found = evaluate(tonight, contenders, days=3000)
    assert found["warm"].profit > 0.99 * found["cold"].profit


@pytest.mark.slow
def test_the_seed_fixes_the_policy_whatever_the_number_of_cores():
    script = (
        "from solver import solve; from tests.solver.days import clinic_day; import sys;"
        "policy = solve(clinic_day(providers=2), seed=int(sys.argv[1]), effort=0.1);"
        "print(policy.value, policy.to_dict()['checksum'])"
    )

    def checksum(seed, cores):
        environment = os.environ | {"NUMBA_NUM_THREADS": cores, "OPENBLAS_NUM_THREADS": cores}
        return subprocess.check_output([sys.executable, "-c", script, seed], env=environment)

    assert checksum("5", cores="1") == checksum("5", cores="4") != checksum("6", cores="1")


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda policy: policy.rank(0, [], "flu"), "unknown class 'flu'"),
        (lambda policy: policy.rank(-1, [], "review"), "step"),
        (lambda policy: policy.rank(0, [(17, "review")], "review"), "bookings: slot 17"),
        (lambda policy: solve(policy.problem, "best"), "method"),
        (lambda policy: solve(policy.problem, effort=float("nan")), "effort"),
        (lambda policy: solve(policy.problem, seed=1.5), "seed"),
        (lambda policy: solve(policy.problem, warm_start="policy.json"), "warm_start"),
        (lambda policy: solve(policy.problem.to_dict()), "problem"),
    ],
)
def test_a_wrong_argument_is_named(policy, call, named):
    with pytest.raises(ValueError, match=named):
        call(policy)
