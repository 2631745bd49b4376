"""Booking simulated days with a decider that answers in Python, as the exact ones do."""

from bisect import insort
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from solver.compiled import Ints
from solver.problem import Booking, Bookings, Problem
from solver.simulation.requests import DECLINED, Requests


class OneByOne:
    """A booker that asks a decider about each request, and takes the best slot that is allowed."""

    def __init__(
        self, problem: Problem, gains: Callable[[int, Bookings, str], dict[int, float]]
    ) -> None:
        self._names = [each.name for each in problem.classes]
        self._gains = lru_cache(maxsize=20_000)(gains)

    def book(self, requests: Requests) -> Ints:
        given = np.full_like(requests.step, DECLINED)
        for start, stop in zip(requests.day_start, requests.day_start[1:], strict=False):
            free: list[int] = requests.places.tolist()
            bookings: list[Booking] = []
            for request in range(start, stop):
                name, blocks = self._names[requests.visit_class[request]], requests.blocks[request]
                window = range(requests.first_slot[request], requests.last_slot[request] + 1)
                allowed = [slot for slot in window if min(free[slot : slot + blocks]) > 0]
                if not allowed:
                    continue
                gains = self._gains(int(requests.step[request]), tuple(bookings), name)
                gain, slot = min((-gains.get(slot + 1, -np.inf), slot) for slot in allowed)
                if gain < 0 or requests.must_accept[request]:
                    given[request] = slot
                    insort(bookings, (slot + 1, name))
                    free[slot : slot + blocks] = [left - 1 for left in free[slot : slot + blocks]]
        return given
