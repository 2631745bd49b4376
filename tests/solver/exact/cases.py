"""Seeded small problems of every kind, and policies to run on them."""

import json
import random

from benchmarks.reference import PROBLEMS
from solver.problem import Problem


def reference_problem(name):
    problem = Problem.from_dict(json.loads((PROBLEMS / f"{name}.json").read_text()))
    return problem, json.loads((PROBLEMS / "values.json").read_text())[name].get("optimum")


def _shares(rng, count):
    weights = [rng.choice([0, 1, 2, 3]) for _ in range(count)]
    weights[rng.randrange(count)] += 1
    return [weight / sum(weights) for weight in weights]


def generated_spec(seed, *, fitting, most_slots=5, most_steps=4):
    """With `fitting`, no visit outlasts its blocks and nothing is overbooked."""
    rng = random.Random(seed)
    slots, ticks, providers = rng.randint(2, most_slots), rng.randint(1, 2), rng.randint(1, 3)
    same_blocks = rng.choice([1, 1, 2, 3, None, None])
    classes = []
    for name in "abc"[: rng.randint(1, 3)]:
        blocks, earliest = same_blocks or rng.randint(1, 3), rng.choice([0, 1, 1, 2])
        visit = {
            "blocks": blocks,
            "revenue": rng.choice([-5, 40, 70, 100]),
            "lengths": _shares(rng, 1 + min(blocks * ticks, 3) if fitting else rng.randint(2, 4)),
        }
        if classes and rng.random() < 0.4:
            visit = dict(rng.choice(classes))
        visit |= {
            "name": name,
            "earliest": earliest,
            "latest": rng.choice([None, None, earliest, earliest + 1]),
            "decline_cost": rng.choice([0, 0, 25]),
            "always_accept": rng.random() < 0.25,
        }
        classes.append(visit)
    periods = []
    for now in sorted(rng.choice([0, *range(slots)]) for _ in range(rng.randint(1, most_steps))):
        shares = _shares(rng, len(classes) + 1)
        demand = {visit["name"]: p for visit, p in zip(classes, shares, strict=False) if p}
        periods.append({"now": now, "demand": demand})
    return {
        "slots": slots,
        "ticks_per_slot": ticks,
        "providers": providers,
        "booking_limit": rng.randint(1, providers if fitting else providers + 1),
        "closed_slots": [slot for slot in range(1, slots + 1) if rng.random() < 0.1],
        "patience": rng.choice([0, 0, 1, 3, None]),
        "wait_cost": rng.choice([0, 9]),
        "overtime_cost": rng.choice([0, 30]),
        "turn_away_cost": rng.choice([0, 60]),
        "classes": classes,
        "periods": periods,
    }


def any_bookings(rng, spec, most):
    """Bookings as staff might force them: over the limit, in closed slots, past the day's end."""
    return [
        (rng.randint(1, spec["slots"]), rng.choice(spec["classes"])["name"])
        for _ in range(rng.randint(0, most))
    ]


def following(problem, decider):
    def decide(step, bookings, name):
        gains = decider.gains(step, bookings, name)
        best = max(gains, key=gains.get, default=None)
        must = problem.classes[problem.class_index(name)].always_accept
        return best if gains and (must or gains[best] > 0) else None

    return decide
