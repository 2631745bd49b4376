import math
import random
import tracemalloc

import pytest

from benchmarks.exact import thesis_day
from solver.exact import decider as decider_module
from solver.exact import exact_seconds, policy_value, solve_exact, table
from solver.problem import Problem, TooLargeError
from tests.solver.exact.brute_force import BruteForce
from tests.solver.exact.cases import any_bookings, following, generated_spec, reference_problem

SOLVABLE = [
    *(f"fixed-{slots}" for slots in (2, 3, 8, 12, 20, 32)),
    *("fixed-32-late-calls", "fixed-7-two-providers", "fixed-9-two-blocks"),
    *("random-8", "random-7-two-providers", "small-0", "small-1", "small-2", "small-3"),
]
both_kinds = pytest.mark.parametrize("fitting", [True, False], ids=["fitting", "overrunning"])


@pytest.mark.parametrize("name", SOLVABLE)
def test_reaches_the_reference_optimum(name):
    problem, optimum = reference_problem(name)
    assert solve_exact(problem).value == pytest.approx(optimum, abs=1e-6)


def test_two_slots_worked_by_hand():
    # Step 0: a walk-in takes slot 1 and a call-in slot 2. Step 1: a walk-in takes 2 if it is free.
    assert solve_exact(thesis_day(2)).value == pytest.approx(0.3 * 1.3 + 0.5 * 1 + 0.2 * 0.3)


@both_kinds
@pytest.mark.slow
def test_value_and_gains_for_any_bookings_equal_brute_force(fitting):
    for seed in range(250):
        spec = generated_spec(seed, fitting=fitting, most_slots=7 if fitting else 5)
        problem, brute, rng = Problem.from_dict(spec), BruteForce(spec), random.Random(seed)
        decider = solve_exact(problem)
        assert decider.value == pytest.approx(brute.optimum(), abs=1e-9), seed
        for _ in range(4):
            step, name = rng.randrange(problem.steps), rng.choice(problem.classes).name
            bookings = any_bookings(rng, spec, most=3)
            gains = decider.gains(step, bookings, name)
            assert gains == pytest.approx(brute.gains(step, bookings, name), abs=1e-9), seed
            assert list(gains) == sorted(gains)


@both_kinds
def test_following_the_gains_earns_the_value(fitting):
    for seed in range(1000, 1080):
        problem = Problem.from_dict(generated_spec(seed, fitting=fitting, most_steps=6))
        decider = solve_exact(problem)
        earned = policy_value(problem, following(problem, decider))
        assert earned == pytest.approx(decider.value, abs=1e-9), seed


@both_kinds
def test_splitting_the_work_changes_nothing(monkeypatch, fitting):
    specs = [generated_spec(seed, fitting=fitting, most_steps=6) for seed in range(30)]
    whole = [solve_exact(Problem.from_dict(spec)).value for spec in specs]
    monkeypatch.setattr(table, "CHUNK", 7)
    assert [solve_exact(Problem.from_dict(spec)).value for spec in specs] == whole


def test_a_day_without_steps_earns_nothing():
    assert solve_exact(Problem.from_dict(thesis_day(4).to_dict() | {"periods": []})).value == 0


def test_a_long_day_with_short_windows_is_small():
    spec = thesis_day(288).to_dict()
    spec["classes"][1]["latest"] = 1 + spec["classes"][1]["earliest"]
    # Nearly every request is served: only the last few slots turn any away.
    assert 0.8 * 286 < solve_exact(Problem.from_dict(spec)).value < 0.8 * 288


def test_a_full_day_of_double_slots_is_solved():
    problem = thesis_day(32, blocks=2)
    decider = solve_exact(problem)
    assert solve_exact(thesis_day(30, blocks=2)).value < decider.value <= 16
    assert list(decider.gains(0, [(3, "call_in")], "walk_in")) == [1]


def test_a_queue_made_by_overrides_counts_even_when_it_cannot_be_solved(monkeypatch):
    spec = thesis_day(6).to_dict() | {"patience": None, "wait_cost": 0.25}
    monkeypatch.setattr(decider_module, "MAX_OVERRIDE_SECONDS", 0)
    decider = solve_exact(Problem.from_dict(spec))
    queued = decider.gains(0, [(1, "walk_in")] * 3, "call_in")
    unqueued = decider.gains(0, [(1, "walk_in")], "call_in")
    waits = {2: 2, 3: 1, 4: 0, 5: 0, 6: 0}
    assert queued == pytest.approx({slot: unqueued[slot] - 0.25 * waits[slot] for slot in waits})


@pytest.mark.parametrize(
    "changes",
    [{}, {"providers": 16, "booking_limit": 32}, {"booking_limit": 2, "patience": None}],
)
@pytest.mark.parametrize("slots", [40, 288])
def test_refuses_a_large_problem_before_using_the_memory(slots, changes):
    problem = Problem.from_dict(thesis_day(slots).to_dict() | changes)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="too large for the exact method"):
            solve_exact(problem)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert exact_seconds(problem) == math.inf


def test_the_estimate_grows_with_the_problem():
    assert 0 < exact_seconds(thesis_day(9)) < exact_seconds(thesis_day(32)) < 20


@pytest.mark.parametrize(
    ("step", "bookings", "name", "named"),
    [
        (4, [], "walk_in", "step"),
        (-1, [], "walk_in", "step"),
        (0, [], "nobody", "nobody"),
        (0, [(5, "walk_in")], "walk_in", "slot 5"),
    ],
)
def test_a_wrong_question_is_named(step, bookings, name, named):
    with pytest.raises(ValueError, match=named):
        solve_exact(thesis_day(4)).gains(step, bookings, name)
