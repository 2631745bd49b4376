import json
import math
import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.reference import PROBLEMS
from solver.problem import Problem
from tests.solver.exact.brute_force import BruteForce
from tests.solver.exact.cases import any_bookings, generated_spec

MISSING = object()


def spec_with(path=(), value=MISSING):
    spec = {
        "slots": 24,
        "classes": [
            {"name": "cough", "revenue": 90, "lengths": [0.1, 0.9]},
            {"name": "rash", "revenue": 70, "lengths": [0, 0.5, 0.5]},
        ],
        "periods": [
            {"now": 1, "repeat": 2, "demand": {"cough": 0.4}},
            {"now": 2, "demand": {"cough": 0.2, "rash": 0.5}},
        ],
    }
    if path:
        holder = spec
        for part in path[:-1]:
            holder = holder[part]
        if value is MISSING:
            del holder[path[-1]]
        else:
            holder[path[-1]] = value
    return spec


def test_defaults_are_the_models():
    problem = Problem.from_dict(spec_with(["providers"], 3))
    visit = problem.classes[0]
    assert (problem.ticks_per_slot, problem.booking_limit, problem.patience) == (1, 3, 0)
    assert (problem.wait_cost, problem.overtime_cost, problem.turn_away_cost) == (0, 0, 0)
    assert (visit.earliest, visit.latest, visit.blocks) == (1, None, 1)
    assert (visit.decline_cost, visit.always_accept) == (0, False)
    assert problem.step_now.tolist() == [1, 1, 2]
    assert problem.step_demand.tolist() == [[0.4, 0], [0.4, 0], [0.2, 0.5]]


WRONG = [
    (["slots"], MISSING, "slots: is required"),
    (["slots"], 0, "slots: must be at least 1"),
    (["slots"], 10**30, "slots: must not exceed the limit of 288"),
    (["slots"], 2.5, "slots: must be a whole number"),
    (["slots"], True, "slots: must be a whole number"),
    (["slots"], "8", "slots: must be a whole number, not '8'"),
    (["ticks_per_slot"], 200, "ticks_per_slot: the day has 4800 ticks"),
    (["providers"], 33, "providers: must not exceed the limit of 32"),
    (["providers"], None, "providers: must be a whole number"),
    (["provider"], 2, "provider: is not a known field"),
    (["booking_limit"], 0, "booking_limit: must be at least 1"),
    (["closed_slots"], [25], "closed_slots: slot 25 is outside"),
    (["closed_slots"], 3, "closed_slots: must be a list"),
    (["patience"], -1, "patience: must be at least 0"),
    (["wait_cost"], -1, "wait_cost: must be at least 0"),
    (["overtime_cost"], math.inf, "overtime_cost: must be a finite number"),
    (["classes"], [], "classes: must not be empty"),
    (["classes"], spec_with()["classes"] * 251, "classes: has more than the limit of 500"),
    (["classes", 1], "rash", "classes[1]: must be an object"),
    (["classes", 1, "name"], "cough", "classes[1].name: 'cough' is used twice"),
    (["classes", 0, "revenue"], MISSING, "classes[0].revenue: is required"),
    (["classes", 0, "revenue"], math.nan, "classes[0].revenue: must be a finite number"),
    (["classes", 0, "latest"], 0, "classes[0].latest: 0 is before earliest"),
    (["classes", 0, "always_accept"], "no", "classes[0].always_accept: must be"),
    (["classes", 0, "lengths"], [-0.1, 1.1], "classes[0].lengths[0]: must be at least 0"),
    (["classes", 0, "lengths"], [0, math.nan], "classes[0].lengths[1]: must be a finite"),
    (["classes", 0, "lengths"], [0.5, 0.49], "classes[0].lengths: probabilities must sum to 1"),
    (["classes", 0, "lengths"], [0.0] * 2000, "classes[0].lengths: has more than the limit"),
    (["periods", 0, "repeat"], 20_000, "periods: repeat adds up to 20001 steps"),
    (["periods", 0, "now"], 3, "periods[1].now: 2 follows 3"),
    (["periods", 1, "now"], 25, "periods[1].now: 25 is after the last slot"),
    (["periods", 1, "demand", "flu"], 0.1, "periods[1].demand: unknown class 'flu'"),
    (["periods", 1, "demand", "rash"], -0.1, "periods[1].demand.rash: must be at least 0"),
    (["periods", 1, "demand", "rash"], 0.9, "periods[1].demand: probabilities sum to 1.1"),
]


@pytest.mark.parametrize(("path", "value", "message"), WRONG, ids=[case[2] for case in WRONG])
def test_the_wrong_field_is_named(path, value, message):
    with pytest.raises(ValueError, match=f"^{re.escape(message)}"):
        Problem.from_dict(spec_with(path, value))


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=4,
)


@given(st.sampled_from([case[0] for case in WRONG]), json_values)
def test_any_value_anywhere_loads_or_gives_one_line(path, value):
    try:
        outcome = Problem.from_dict(spec_with(path, value))
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert re.fullmatch(r"[a-z_]+.*: .+", outcome)
    else:
        assert Problem.from_dict(json.loads(json.dumps(outcome.to_dict()))) == outcome


def test_rounded_probabilities_are_rescaled():
    problem = Problem.from_dict(spec_with(["classes", 0, "lengths"], [0.3333] * 3))
    assert problem.length_table[0] == pytest.approx([1 / 3] * 3, abs=1e-15)
    assert problem.to_dict()["classes"][0]["lengths"] == [0.3333] * 3


def test_numbers_from_numpy_and_spreadsheets_load():
    spec = spec_with(["classes", 0, "lengths"], np.array([0.1, 0.9]))
    spec |= {"slots": 24.0, "providers": np.int64(1), "wait_cost": np.float32(0)}
    assert Problem.from_dict(spec) == Problem.from_dict(spec_with())


def test_a_large_day_is_within_the_limits():
    classes = [{"name": str(n), "revenue": 1, "lengths": [0.01] * 100} for n in range(400)]
    periods = [{"now": now, "repeat": 30, "demand": {"7": 0.5}} for now in range(288)]
    spec = {"slots": 288, "ticks_per_slot": 5, "providers": 16, "booking_limit": 32}
    problem = Problem.from_dict(spec | {"classes": classes, "periods": periods})
    assert problem.step_demand.shape == (8640, 400)


def test_every_reference_problem_survives_a_round_trip():
    paths = sorted(PROBLEMS.glob("*-*.json"))
    problems = [Problem.from_dict(json.loads(path.read_text())) for path in paths]
    assert problems
    assert [Problem.from_dict(problem.to_dict()) for problem in problems] == problems


def test_feasible_slots_equal_brute_force():
    for seed in range(300):
        spec, rng = generated_spec(seed, fitting=False, most_slots=8), random.Random(seed)
        problem, bookings = Problem.from_dict(spec), any_bookings(rng, spec, most=6)
        question = rng.randrange(problem.steps), bookings, rng.choice(problem.classes).name
        assert problem.feasible_slots(*question) == BruteForce(spec).feasible(*question), seed


@pytest.mark.parametrize(
    ("booking", "message"),
    [
        ((0, "cough"), "slot 0 is outside 1 to 24"),
        ((1, "flu"), "unknown class 'flu'"),
        (("cough", 1), "is not a"),
        (3, "is not a"),
    ],
)
def test_a_wrong_booking_is_named(booking, message):
    with pytest.raises(ValueError, match=message):
        Problem.from_dict(spec_with()).expected_profit([booking])
