"""The simple rules that a policy is measured against."""

from collections.abc import Callable

import numpy as np

from solver.approximate.lookahead import DayModel, Lookahead
from solver.compiled import Ints
from solver.problem import Bookings, Problem
from solver.simulation.chance import stream
from solver.simulation.day import Rehearsal
from solver.simulation.quotas import Quotas
from solver.simulation.requests import DECLINED, Booker, Demand, Requests

BASELINES = ("first_fit", "bailey_welch", "myopic", "spaced_template")
# Those that book by counts alone, each made from the demand and an effort.
COUNTING_RULES: dict[str, Callable[[Demand, float], Quotas]] = {
    "first_fit": lambda demand, _: _first_fit(demand, opening=demand.problem.providers),
    "bailey_welch": lambda demand, _: _first_fit(demand, opening=2 * demand.problem.providers),
    "spaced_template": lambda demand, effort: _open_to_all(demand, best_spacing(demand, effort)),
}
_FINALISTS = 6


class Baseline:
    """A rule that decides as a policy does."""

    def __init__(self, demand: Demand, booker: Booker) -> None:
        self.problem = demand.problem
        self._demand, self._booker = demand, booker

    def decide(self, step: int, bookings: Bookings, name: str) -> int | None:
        slot = int(self.book(self._demand.single(step, bookings, name))[0])
        return None if slot == DECLINED else slot + 1

    def book(self, requests: Requests) -> Ints:
        return self._booker.book(requests)


def baseline(problem: Problem, name: str) -> Baseline:
    """One of BASELINES, set up for the problem."""
    if name not in BASELINES:
        raise ValueError(f"baseline: {name!r} is not one of {', '.join(BASELINES)}")
    model = DayModel(problem)
    rule = Lookahead(model) if name == "myopic" else COUNTING_RULES[name](model.demand, 1.0)
    return Baseline(model.demand, rule)


def _first_fit(demand: Demand, opening: int) -> Quotas:
    problem = demand.problem
    running = np.append(opening, np.full(problem.slots - 1, problem.providers))
    nominal = np.floor(demand.length / problem.ticks_per_slot + 0.5 + 1e-9).astype(np.int64)
    quota = np.tile(running * (demand.places > 0), (len(nominal), 1))
    return Quotas(quota, span=np.maximum(nominal, 1))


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
