import pytest

from benchmarks.exact import thesis_day
from solver.exact import forward, policy_value
from solver.problem import Problem, TooLargeError
from tests.solver.exact.brute_force import BruteForce
from tests.solver.exact.cases import generated_spec


def erratic(feasible_slots):
    def decide(step, bookings, name):
        options = [*feasible_slots(step, bookings, name), None]
        return options[(step + sum(slot for slot, _ in bookings) + ord(name[0])) % len(options)]

    return decide


def test_equals_brute_force():
    for seed in range(150):
        spec = generated_spec(seed, fitting=False)
        brute = BruteForce(spec)
        decide = erratic(brute.feasible)
        value = policy_value(Problem.from_dict(spec), decide)
        assert value == pytest.approx(brute.policy_value(decide), abs=1e-9), seed


def test_an_infeasible_slot_is_an_error():
    with pytest.raises(ValueError, match="slot 4 is not feasible for 'walk_in' at step 0"):
        policy_value(thesis_day(4), lambda step, bookings, name: 4)


def test_stops_at_its_limit(monkeypatch):
    monkeypatch.setattr(forward, "MAX_BOOKS", 50)
    problem = thesis_day(12)
    with pytest.raises(TooLargeError, match="simulate"):
        policy_value(problem, erratic(problem.feasible_slots))
