import random

import numpy as np
import pytest

from solver import Policy, evaluate, profit, solve
from solver.policy_file import as_version_1
from solver.problem import Problem, TooLargeError
from tests.solver.exact.brute_force import BruteForce
from tests.solver.exact.cases import any_bookings, generated_spec


def one_class(lengths, revenue=0, **fields):
    visit = {"name": "visit", "revenue": revenue, "lengths": lengths}
    return Problem.from_dict({"classes": [visit], "periods": []} | fields)


@pytest.mark.parametrize("tabulated", [True, False])
def test_equals_brute_force(monkeypatch, tabulated):
    if not tabulated:
        monkeypatch.setattr(profit, "MAX_TRANSITIONS", 0)
    for seed in range(300):
        spec = generated_spec(seed, fitting=False)
        bookings = any_bookings(random.Random(seed), spec, most=7)
        expected = BruteForce(spec).profit(bookings)
        assert Problem.from_dict(spec).expected_profit(bookings) == pytest.approx(expected), seed


def test_rows_that_share_their_work_get_the_same_profit():
    for seed in range(40):
        spec, rng = generated_spec(seed, fitting=False), random.Random(seed)
        problem = Problem.from_dict(spec)
        books = sorted(problem.index_bookings(any_bookings(rng, spec, most=5)) for _ in range(40))
        alone = [profit.expected_profit(problem, booked) for booked in books]
        together = profit.expected_profits(problem, profit.as_rows(problem, books))
        assert together == pytest.approx(alone), seed


def test_matches_the_published_wait_and_overtime():
    # ten Hove's example: 5-minute slots, visits of 3, 5 or 8 minutes, 10% no-shows.
    lengths = [0.1, 0, 0, 0.18, 0, 0.27, 0, 0, 0.45]
    day = {"slots": 6, "ticks_per_slot": 5, "booking_limit": 2, "patience": None}
    bookings = [(1, "visit"), (1, "visit"), (6, "visit")]
    overtime = -one_class(lengths, overtime_cost=1, **day).expected_profit(bookings)
    waited_by_those_seen = -one_class(lengths, wait_cost=1, **day).expected_profit(bookings)
    assert overtime == pytest.approx(1.35)
    # The published mean is the wait that each booked patient would have on coming.
    assert waited_by_those_seen / 0.9 / 3 == pytest.approx(1.83)


def test_a_patient_who_leaves_uses_no_time():
    problem = one_class([0, 0, 1], 100, slots=3, turn_away_cost=30, overtime_cost=7)
    assert problem.expected_profit([(1, "visit"), (2, "visit"), (3, "visit")]) == 200 - 30 - 7


def test_a_full_day_with_four_providers_agrees_with_simulation():
    lengths = np.array([3, 1, 4, 6, 5, 3, 2, 1, 1]) / 26
    costs = {"wait_cost": 5, "overtime_cost": 40, "turn_away_cost": 100, "patience": 4}
    problem = one_class(list(lengths), 90, slots=32, ticks_per_slot=3, providers=4, **costs)
    slots = [slot for slot in range(1, 33) for _ in range(3 + slot % 2)]
    rng, days = np.random.default_rng(0), np.arange(20_000)
    free, earned = np.zeros((len(days), 4), dtype=int), np.zeros(len(days))
    for slot in slots:
        ticks, first = rng.choice(9, len(days), p=lengths), free.argmin(axis=1)
        wait = np.maximum(free[days, first] - 3 * (slot - 1), 0)
        seen = (ticks > 0) & (wait <= 4)
        earned += np.where(seen, 90 - 5 * wait, -100 * (ticks > 0))
        free[days[seen], first[seen]] = (3 * (slot - 1) + wait + ticks)[seen]
    earned -= 40 * np.maximum(free - 96, 0).sum(axis=1)
    exact = problem.expected_profit([(slot, "visit") for slot in slots])
    assert exact == pytest.approx(earned.mean(), abs=4 * earned.std() / len(days) ** 0.5)


def test_a_large_pool_is_exact_where_its_backlogs_are_few():
    problem = one_class([0] * 30 + [1], 10, slots=8, ticks_per_slot=15, providers=16)
    assert problem.expected_profit([(1, "visit")] * 16 + [(2, "visit"), (3, "visit")]) == 170


def test_a_large_pool_with_many_backlogs_is_refused():
    problem = one_class([1 / 40] * 40, slots=8, ticks_per_slot=15, providers=16)
    assert problem.expected_profit([(1, "visit")] * 16) == 0
    with pytest.raises(TooLargeError, match=r"^providers: .*simulate"):
        problem.expected_profit([(1, "visit")] * 20)


def test_work_in_a_break_is_charged_by_every_method():
    """A visit of 3 or 5 ticks starts 2 ticks before a break of 2, so it works 1 or 2 in it."""
    visit = {"name": "long", "revenue": 100, "latest": 2, "lengths": [0, 0, 0, 0.5, 0, 0.5]}
    day = {"slots": 4, "ticks_per_slot": 2, "closed_slots": [3], "break_cost": 10}
    problem = Problem.from_dict(
        day | {"classes": [visit], "periods": [{"now": 1, "demand": {"long": 1}}]}
    )
    assert problem.expected_profit([(2, "long")]) == pytest.approx(85)
    for method in ("exact", "approximate"):
        policy = solve(problem, method, effort=0.01)
        assert policy.rank(0, [], "long") == [(2, pytest.approx(85, abs=0.01))]
    played = evaluate(problem, {"policy": policy})["policy"]
    assert (played.profit, played.overtime) == pytest.approx((85, 1.5), rel=0.03)
    assert policy.to_dict()["version"] == 2
    older = as_version_1(policy.to_dict())
    assert (older["version"], Policy.from_dict(older).problem.break_cost) == (1, 0)
