import json

import pytest

from benchmarks.reference import PROBLEMS
from solver import BASELINES, Problem, Template, TemplateSlot, baseline, evaluate, solve
from solver.exact import policy_value
from tests.solver.days import REVIEW, WALK_IN, clinic_day
from tests.solver.exact.cases import generated_spec, reference_problem


def fixed_template(capacities, name):
    slots = [TemplateSlot(n, places, (name,), 0, ()) for n, places in enumerate(capacities, 1)]
    return Template(tuple(slots), profit=0, standard_error=0)


def test_ten_hoves_published_wait_and_overtime():
    """ten Hove, in witusj/experiments-notes: mean wait 1.83 and overtime 1.35 minutes."""
    lengths = [0.1, 0, 0, 0.18, 0, 0.27, 0, 0, 0.45]
    problem = Problem.from_dict(
        {
            "slots": 6,
            "ticks_per_slot": 5,
            "booking_limit": 2,
            "patience": None,
            "classes": [{"name": "visit", "revenue": 0, "lengths": lengths}],
            "periods": [{"now": 0, "repeat": 3, "demand": {"visit": 1}}],
        }
    )
    booked = fixed_template([2, 0, 0, 0, 0, 1], "visit")
    found = evaluate(problem, {"booked": booked}, days=400_000)["booked"]
    # The source also counts the wait that a no-show would have had: the mean for those who come.
    assert found.mean_wait == pytest.approx(1.83, abs=0.01)
    assert found.overtime == pytest.approx(1.35, abs=0.01)
    assert found.seen == pytest.approx(2.7, abs=0.005)
    assert found.idle == pytest.approx(30 + 1.35 - 2.7 * 6.1, abs=0.04)
    assert found.wait_p90 == 8


@pytest.mark.parametrize("name", [*BASELINES, "exact", "approximate"])
def test_simulated_profit_agrees_with_the_exact_expectation(name):
    for seed in range(12):
        problem = Problem.from_dict(generated_spec(seed, fitting=False, most_steps=6))
        rule = baseline(problem, name) if name in BASELINES else solve(problem, name, effort=0.02)
        contender = name if name in BASELINES else rule
        found = evaluate(problem, {name: contender}, days=6000, seed=seed)[name]
        exact = policy_value(problem, rule.decide)
        assert abs(found.profit - exact) <= 4 * found.standard_error + 1e-9, seed


@pytest.mark.parametrize("name", ["day-busy", "day-quiet", "day-swamped", "day-three-providers"])
def test_baselines_earn_their_reference_values(name):
    problem, _ = reference_problem(name)
    values = json.loads((PROBLEMS / "values.json").read_text())[name]
    # The reference's myopic rule is only an approximation where there are several providers.
    names = ["first_fit", "bailey_welch", "myopic"][: 3 if problem.providers == 1 else 2]
    for each, found in evaluate(problem, {each: each for each in names}, days=4000).items():
        assert abs(found.profit - values[each]) < 3 * (found.standard_error + 3), each


def test_the_figures_add_up():
    problem = clinic_day(providers=2, patience=2, classes=[REVIEW | {"decline_cost": 7}, WALK_IN])
    found = evaluate(problem, {"rule": "bailey_welch"})["rule"]
    classes = found.by_class.values()
    assert min(found.declined, found.turned_away, found.no_shows, found.overtime, found.idle) > 0
    assert found.requests == pytest.approx(problem.step_demand.sum(), rel=0.01)
    assert found.no_shows == pytest.approx(found.by_class["review"].no_shows)
    assert sum(each.seen for each in classes) == pytest.approx(found.seen)
    assert sum(each.profit for each in classes) - 40 * found.overtime == pytest.approx(found.profit)
    assert json.loads(json.dumps(found.to_dict()))["by_class"]["walk_in"]["seen"] > 0


def test_contenders_meet_the_same_days():
    found = evaluate(clinic_day(), {"a": "first_fit", "b": "first_fit", "c": "bailey_welch"})
    assert found["a"].advantage_over(found["b"]) == (0, 0)
    assert found["a"].requests == found["c"].requests
    assert 0 < found["a"].advantage_over(found["c"])[1] < found["a"].standard_error


def test_the_tuned_spacing_beats_the_fixed_rules_when_visits_overrun_their_slots():
    found = evaluate(clinic_day(busy=1.5, wait_cost=12), {each: each for each in BASELINES})
    for name in ("first_fit", "bailey_welch"):
        lead, error = found["spaced_template"].advantage_over(found[name])
        assert lead > 3 * error


def test_first_fit_and_bailey_welch_differ_only_at_opening():
    problem, one = clinic_day(), [(1, "review")]
    assert baseline(problem, "first_fit").decide(0, one, "review") == 2
    assert baseline(problem, "bailey_welch").decide(0, one, "review") == 1
    assert baseline(problem, "bailey_welch").decide(0, one * 2, "review") == 2


def test_a_policy_for_other_estimates_declines_a_class_with_no_stand_in():
    old = solve(clinic_day(), effort=0.05)
    renamed = json.loads(json.dumps(clinic_day().to_dict()).replace("walk_in", "urgent"))
    problem = Problem.from_dict(renamed)
    assert evaluate(problem, {"old": old}, days=50)["old"].by_class["urgent"].seen == 0
    helped = evaluate(problem, {"old": old}, days=50, stand_ins={"urgent": "walk_in"})["old"]
    assert helped.profit == evaluate(old.problem, {"old": old}, days=50)["old"].profit


@pytest.mark.parametrize(
    ("contender", "days", "named"),
    [("fastest", 10, "baseline"), (3, 10, "contenders"), ("myopic", 10**7, "days")],
)
def test_a_wrong_argument_is_named(contender, days, named):
    with pytest.raises(ValueError, match=named):
        evaluate(clinic_day(), {"it": contender}, days=days)


def test_a_templates_held_places_go_only_to_their_classes():
    everyone = ("review", "walk_in")
    slots = tuple(TemplateSlot(n, 1, everyone, int(n > 4), ("walk_in",)) for n in range(1, 17))
    found = evaluate(clinic_day(), {"held": Template(slots, 0, 0)})["held"].by_class
    assert found["review"].requests - found["review"].declined == pytest.approx(4)
    assert found["walk_in"].seen > 4
