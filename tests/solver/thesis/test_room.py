import random

import pytest
from scipy.stats import poisson_binom

from benchmarks.exact import thesis_day
from solver.exact import solve_exact
from solver.problem import Problem, TooLargeError
from solver.thesis import solve_thesis
from solver.thesis.room import believed_profit, chance_of_room
from tests.solver.exact.brute_force import BruteForce
from tests.solver.exact.cases import following, generated_spec, reference_problem


def random_lengths(slots, lengths):
    spec = thesis_day(slots).to_dict() | {"turn_away_cost": 40}
    for visit in spec["classes"]:
        visit |= {"revenue": 100, "lengths": lengths}
    return Problem.from_dict(spec)


def test_there_is_room_when_fewer_than_all_providers_are_overlapped():
    rng = random.Random(0)
    for providers in range(1, 6):
        overlaps = [rng.random() for _ in range(7)]
        expected = poisson_binom.cdf(providers - 1, overlaps)
        assert chance_of_room(overlaps, providers) == pytest.approx(expected)
    assert chance_of_room([1.0], providers=1) == 0


def test_independence_overrates_the_third_of_three_bookings():
    problem = random_lengths(3, [0, 0.5, 0, 0.5])
    bookings = [(slot, "walk_in") for slot in (1, 2, 3)]
    # The first overlaps the third with chance 0.5 and the second with 0.25, but never both.
    first_two = 100 + (140 * 0.5 - 40)
    believed = believed_profit(problem, problem.index_bookings(bookings))
    assert believed == pytest.approx(first_two + 140 * 0.5 * 0.75 - 40)
    assert problem.expected_profit(bookings) == pytest.approx(first_two + 140 * 0.25 - 40)


def test_the_value_is_what_the_policy_really_earns():
    for seed in range(60):
        spec = generated_spec(seed, fitting=False) | {"patience": 0, "overtime_cost": 0}
        problem = Problem.from_dict(spec)
        decider = solve_thesis(problem, "thesis-4")
        earned = BruteForce(spec).policy_value(following(problem, decider))
        assert decider.value == pytest.approx(earned, abs=1e-9), seed
        assert decider.value <= solve_exact(problem).value + 1e-9


@pytest.mark.parametrize(("name", "loss"), [("random-8", 0), ("random-7-two-providers", 2.12)])
def test_the_loss_on_the_reference_problems(name, loss):
    problem, optimum = reference_problem(name)
    assert optimum - solve_thesis(problem, "thesis-4").value == pytest.approx(loss, abs=0.005)


def test_waiting_is_outside_its_model():
    problem = Problem.from_dict(thesis_day(3).to_dict() | {"patience": None})
    with pytest.raises(ValueError, match=r"^patience"):
        solve_thesis(problem, "thesis-4")


def test_a_long_day_is_refused():
    with pytest.raises(TooLargeError, match="1,048,576 schedules"):
        solve_thesis(random_lengths(20, [0.1, 0.5, 0.4]), "thesis-4")
