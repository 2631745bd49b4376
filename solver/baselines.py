"""The simple rules that a policy is measured against."""

from solver.approximate.lookahead import DayModel, Lookahead
from solver.compiled import Ints
from solver.problem import Bookings, Problem
from solver.simulation.counting_rules import COUNTING_RULES
from solver.simulation.requests import DECLINED, Booker, Demand, Requests

BASELINES = ("first_fit", "bailey_welch", "myopic", "spaced_template")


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


def baseline(problem: Problem, name: str, effort: float = 1.0) -> Baseline:
    """One of BASELINES, set up for the problem. Under 1, `effort` tunes it on fewer days."""
    if name not in BASELINES:
        raise ValueError(f"baseline: {name!r} is not one of {', '.join(BASELINES)}")
    model = DayModel(problem)
    rule = Lookahead(model) if name == "myopic" else COUNTING_RULES[name](model.demand, effort)
    return Baseline(model.demand, rule)
