import random

import pytest

from benchmarks.exact import thesis_day
from solver.problem import Problem, TooLargeError
from solver.thesis import count_nodes, recursion_nodes, solve_thesis
from solver.thesis.schedule import outcomes_by_step
from solver.thesis.trees import ALGORITHMS
from tests.solver.exact.brute_force import BruteForce
from tests.solver.exact.cases import any_bookings, generated_spec, reference_problem

each_algorithm = pytest.mark.parametrize("algorithm", [1, 2, 3])


def built(problem, algorithm):
    return ALGORITHMS[algorithm].build(outcomes_by_step(problem), tuple(problem.room([])), 0)


def counted(children):
    return 1 + sum(counted(child.children) for child in children)


def bell_number(elements):
    """By Bell's triangle."""
    row = [1]
    for _ in range(elements):
        row, above = [row[-1]], row
        for number in above:
            row.append(row[-1] + number)
    return row[0]


@pytest.mark.parametrize(
    ("name", "algorithms"),
    [
        ("fixed-2", [1, 2, 3]),
        ("fixed-3", [1, 2, 3]),
        ("fixed-7-two-providers", [1, 2, 3]),
        ("fixed-8", [2, 3]),
        ("fixed-9-two-blocks", [2, 3]),
    ],
)
def test_reaches_the_reference_optimum(name, algorithms):
    problem, optimum = reference_problem(name)
    for algorithm in algorithms:
        value = solve_thesis(problem, f"thesis-{algorithm}").value
        assert value == pytest.approx(optimum, abs=1e-6)


@each_algorithm
def test_value_and_gains_equal_brute_force(algorithm):
    for seed in range(80):
        spec, rng = generated_spec(seed, fitting=True) | {"patience": 0}, random.Random(seed)
        problem, brute = Problem.from_dict(spec), BruteForce(spec)
        decider = solve_thesis(problem, f"thesis-{algorithm}")
        assert decider.value == pytest.approx(brute.optimum(), abs=1e-9), seed
        for _ in range(3):
            step, name = rng.randrange(problem.steps), rng.choice(problem.classes).name
            question = step, any_bookings(rng, spec, most=3), name
            assert decider.gains(*question) == pytest.approx(brute.gains(*question), abs=1e-9)


def test_the_recursion_gives_the_bell_numbers():
    assert [recursion_nodes(slots) for slots in range(1, 7)] == [2, 5, 15, 52, 203, 877]
    assert all(recursion_nodes(slots) == bell_number(slots + 1) for slots in range(1, 41))


@pytest.mark.parametrize("slots", range(1, 8))
def test_the_recursion_counts_the_third_tree(slots):
    assert counted(built(thesis_day(slots), 3)) == recursion_nodes(slots)


@each_algorithm
def test_any_tree_is_counted_without_building_it(algorithm):
    for seed in range(150):
        problem = Problem.from_dict(generated_spec(seed, fitting=True, most_slots=7))
        assert count_nodes(problem, algorithm) == (counted(built(problem, algorithm)), True), seed


def test_the_trim_leaves_one_choice_for_each_outcome():
    problem = thesis_day(5)
    steps, sizes = outcomes_by_step(problem), []
    for module in ALGORITHMS.values():
        tree = module.build(steps, tuple(problem.room([])), 0)
        module.trim(steps, tree, 0)
        sizes.append(counted(tree))
    assert sizes[0] == (3**6 - 1) // 2  # equation 3.8
    assert sizes[0] > sizes[1] > sizes[2]


@pytest.mark.parametrize("slots", [12, 32])
def test_a_large_tree_is_refused_with_its_size(slots):
    with pytest.raises(TooLargeError, match=f"would have {bell_number(slots + 1):,} nodes"):
        solve_thesis(thesis_day(slots), "thesis-3")


def test_a_tree_too_large_to_count_is_refused_with_a_bound():
    with pytest.raises(TooLargeError, match=r"would have at least [\d,]+ nodes"):
        solve_thesis(thesis_day(96, blocks=2), "thesis-1")


def test_overbooking_is_outside_the_trees_model():
    problem = Problem.from_dict(thesis_day(3).to_dict() | {"booking_limit": 2})
    with pytest.raises(ValueError, match="booking_limit"):
        solve_thesis(problem, "thesis-2")
