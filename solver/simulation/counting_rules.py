"""The baselines that book by counts alone: first fit, Bailey-Welch and even spacing."""

from collections.abc import Callable

import numpy as np

from solver.compiled import Floats, Ints
from solver.simulation.chance import stream
from solver.simulation.day import Rehearsal
from solver.simulation.quotas import Quotas
from solver.simulation.requests import Demand

# Each is made from the demand and an effort.
COUNTING_RULES: dict[str, Callable[[Demand, float], Quotas]] = {
    "first_fit": lambda demand, _: _first_fit(demand, opening=demand.problem.providers),
    "bailey_welch": lambda demand, _: _first_fit(demand, opening=2 * demand.problem.providers),
    "spaced_template": lambda demand, effort: _open_to_all(demand, best_spacing(demand, effort)),
}
_FINALISTS = 6
# In slots. A length's table has its tail cut off, so that its mean of 2.5 comes out as 2.4999.
_MEAN_ERROR = 0.005


def nominal_slots(length: Floats) -> Ints:
    """The whole slots that a desk gives visits of these mean lengths in slots. A half rounds up."""
    return np.asarray(np.maximum(np.floor(length + 0.5 + _MEAN_ERROR), 1).astype(np.int64))


def _first_fit(demand: Demand, opening: int) -> Quotas:
    problem = demand.problem
    running = np.append(opening, np.full(problem.slots - 1, problem.providers))
    nominal = nominal_slots(demand.length / problem.ticks_per_slot)
    quota = np.tile(running * (demand.places > 0), (len(nominal), 1))
    return Quotas(quota, span=nominal)


def _open_to_all(demand: Demand, capacity: Ints) -> Quotas:
    classes = len(demand.work)
    return Quotas(np.tile(capacity, (classes, 1)), span=np.ones(classes, dtype=np.int64))


def best_spacing(demand: Demand, effort: float = 1.0) -> Ints:
    """Each slot's places in the evenly spaced template that earns most on simulated days."""
    problem = demand.problem
    matched = problem.providers * problem.ticks_per_slot / max(demand.mean(demand.work), 0.1)
    whole = [*range(1, problem.booking_limit + 1), *(problem.providers / np.arange(1, 25))]
    rates = [*(matched * np.geomspace(0.4, 2, 24)), problem.booking_limit]
    rates += [rate for rate in whole if 0.4 * matched < rate < 2 * matched]
    extras = {0, (problem.providers + 1) // 2, problem.providers}
    candidates = list(np.unique([_spaced(demand, r, e) for r in rates for e in extras], axis=0))
    for requests, keep in ((4000, _FINALISTS), (40_000, 1)):
        days = Rehearsal(demand, stream("spacing", keep), requests * min(effort, 1.0))
        profits = [days.profit(_open_to_all(demand, capacity)) for capacity in candidates]
        candidates = [candidates[i] for i in np.argsort(np.negative(profits), kind="stable")[:keep]]
    return np.asarray(candidates[0])


def _spaced(demand: Demand, rate: float, extra: int) -> Ints:
    """`rate` places a slot, starting afresh after each break, and `extra` more at opening."""
    capacity = np.zeros_like(demand.places)
    elapsed = 0
    for slot, places in enumerate(demand.places):
        if places:
            capacity[slot] = np.ceil(rate * (elapsed + 1) - 1e-9) - np.ceil(rate * elapsed - 1e-9)
        elapsed = elapsed + 1 if places else 0
    capacity[demand.places.argmax()] += extra
    return np.asarray(np.minimum(capacity, demand.places))
