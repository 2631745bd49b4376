"""A policy that follows a baseline's rule, for the rare day on which no learned one earns more."""

from solver.approximate.lookahead import Lookahead
from solver.compiled import Ints
from solver.problem import Bookings
from solver.simulation.quotas import Quotas
from solver.simulation.requests import DECLINED, Requests

_MARGIN = 1e-3  # of a typical request's worth


class Fallback:
    """Gains are the learned ones, moved just enough that the rule's choice comes out best."""

    def __init__(self, learned: Lookahead, rule: Quotas) -> None:
        self.model, self.weights, self.rule = learned.model, learned.weights, rule
        self._learned = learned

    def book(self, requests: Requests) -> Ints:
        return self.rule.book(requests)

    def gains(self, step: int, bookings: Bookings, name: str) -> dict[int, float]:
        bookings = list(bookings)
        gains = self._learned.gains(step, bookings, name)
        request = self.model.demand.single(step, bookings, name)
        chosen = int(self.rule.book(request)[0])
        if chosen == DECLINED:
            return {slot: min(gain, 0.0) for slot, gain in gains.items()}
        margin, best = _MARGIN * self.model.unit, max(gains.values())
        if not request.must_accept[0]:
            best = max(best, margin)
        return {slot: min(gain, best - margin) for slot, gain in gains.items()} | {chosen + 1: best}
