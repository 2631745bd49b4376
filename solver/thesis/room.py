"""Chapter 4: random lengths, with the chance of room taken from a Poisson-binomial count.

A booking earns [(r + c) P(room) - c] (1 - q_0). Each booking ahead of it in the queue overlaps
it with the chance that it had room itself and lasts long enough (equation 4.6). The thesis takes
those overlaps as independent. They are not: of two visits that needed the same provider, at most
one is running.
"""

from collections.abc import Iterable

import numpy as np

from solver.exact.decider import OptimalDecider, plan_whole_day
from solver.exact.forward import policy_value
from solver.exact.plan import Booked, stand_ins
from solver.problem import Bookings, Problem, TooLargeError
from solver.profit import NO_BOOKING, Floats, Integers

MAX_SCHEDULES = 200_000


def chance_of_room(overlaps: Iterable[float], providers: int) -> float:
    """The chance that at most `providers` - 1 of these independent overlaps happen.

    Equation 4.4 prints "at most C", which would count a full clinic as having room.
    """
    exactly = [1.0] + [0.0] * (providers - 1)
    for overlap in overlaps:
        exactly = [
            same * (1 - overlap) + one_fewer * overlap
            for same, one_fewer in zip(exactly, [0.0, *exactly], strict=False)
        ]
    return sum(exactly)


def believed_profit(problem: Problem, booked: Booked) -> float:
    """What chapter 4 expects from (slot, class index) pairs in queue order."""
    profit = 0.0
    ahead: list[tuple[int, list[float], float]] = []
    for slot, index in booked:
        overlaps = (
            had_room * sum(lengths[(slot - start) * problem.ticks_per_slot + 1 :])
            for start, lengths, had_room in ahead
        )
        room = chance_of_room(filter(None, overlaps), problem.providers)
        own_lengths = problem.length_table[index].tolist()
        revenue, cost = problem.classes[index].revenue, problem.turn_away_cost
        profit += ((revenue + cost) * room - cost) * (1 - own_lengths[0])
        ahead.append((slot, own_lengths, room))
    return profit


def _believed_profits(problem: Problem, rows: Integers) -> Floats:
    classes = len(problem.classes)
    books = ([divmod(code, classes) for code in row if code != NO_BOOKING] for row in rows.tolist())
    return np.array([believed_profit(problem, booked) for booked in books])


class IndependentOverlapsDecider:
    """The policy that is best if overlaps are independent.

    Its gains and `believed_value` rest on that assumption; `value` is what it really earns.
    """

    def __init__(self, problem: Problem) -> None:
        for field in ("patience", "overtime_cost", "break_cost"):
            if getattr(problem, field) != 0:
                raise ValueError(
                    f"{field}: must be 0 for thesis-4, whose model has no waiting or overtime; "
                    'use "exact" or "auto"'
                )
        plan = plan_whole_day(problem)
        if (schedules := plan.layers[-1].states()) > MAX_SCHEDULES:
            raise TooLargeError(
                f"method: {schedules:,} schedules are too large a search for thesis-4 (its limit "
                f'is {MAX_SCHEDULES:,}); use "exact" or "auto"'
            )
        self._problem = problem
        self._beliefs = OptimalDecider(plan, _believed_profits)
        self.believed_value = self._beliefs.value
        self.value = (
            self.believed_value  # nothing overlaps, so the belief is true
            if plan.separable
            else policy_value(problem, self._decide, stand_ins=stand_ins(problem))
        )

    def gains(self, step: int, bookings: Bookings, name: str) -> dict[int, float]:
        return self._beliefs.gains(step, bookings, name)

    def _decide(self, step: int, bookings: Bookings, name: str) -> int | None:
        gains = self.gains(step, bookings, name)
        best = max(gains, key=gains.__getitem__)
        always_accept = self._problem.classes[self._problem.class_index(name)].always_accept
        return best if gains[best] > 0 or always_accept else None
