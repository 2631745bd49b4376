"""Days of requests, each with the rules that say which slots it may be given."""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from solver.compiled import Flags, Floats, Ints, kernel, routine
from solver.problem import Bookings, Problem
from solver.simulation.chance import pick, uniform

DECLINED = -1
_REQUESTS_PER_BATCH = 4000


class Requests(NamedTuple):
    """Some days' requests in order of arrival. Day i has `day_start[i]` up to the next day's."""

    day_start: Ints
    day_number: Ints  # (days,) addresses the day's random numbers
    step: Ints
    now: Ints
    visit_class: Ints
    first_slot: Ints
    last_slot: Ints
    blocks: Ints
    must_accept: Flags
    places: Ints  # (slots,) the booking limit, or 0 where closed
    standing_slot: Ints  # bookings that every day starts with
    standing_class: Ints
    standing_held: Ints  # (slots,) places that those bookings hold


class Booker(Protocol):
    """Anything that books simulated days: a policy, a baseline or a template."""

    def book(self, requests: Requests) -> Ints:
        """The slot given to each request, or DECLINED."""


class Demand:
    """A problem's classes and periods as arrays, and the source of its requests."""

    def __init__(self, problem: Problem) -> None:
        classes = problem.classes
        self.problem = problem
        self.blocks = np.array([each.blocks for each in classes])
        self.must_accept = np.array([each.always_accept for each in classes])
        self.revenue = problem.revenues
        self.decline_cost = np.array([each.decline_cost for each in classes], dtype=float)
        self.earliest = np.array([each.earliest for each in classes])
        self.latest = np.array([problem.slots if c.latest is None else c.latest for c in classes])
        self.places = np.full(problem.slots, problem.booking_limit)
        self.places[np.array(problem.closed_slots, dtype=int) - 1] = 0
        lengths = problem.length_table
        self.show = lengths[:, 1:].sum(axis=1)
        self.work = (lengths * np.arange(lengths.shape[1])).sum(axis=1)
        self.length = np.divide(self.work, self.show, np.ones(len(classes)), where=self.show > 0)
        self.expected = problem.step_demand.sum(axis=0)
        self.mix = (self.expected + 1e-9) / (self.expected + 1e-9).sum()

    def mean(self, by_class: Floats) -> float:
        """The mean over requests; over classes if there is no demand."""
        return float((self.mix * by_class).sum())

    @property
    def money_unit(self) -> float:
        """What a typical request is worth; failing that, what mishandling one costs."""
        problem = self.problem
        worth = self.mean(np.abs(self.revenue) * self.show + self.decline_cost)
        harm = problem.turn_away_cost + problem.wait_cost + problem.overtime_cost
        return worth if worth > 1e-9 * harm else harm or 1.0

    @cached_property
    def _cumulative_demand(self) -> Floats:
        return self.problem.step_demand.cumsum(axis=1)

    def days_with(self, requests: float, least: int, most: int) -> int:
        """How many days bring about that many requests, within bounds."""
        return int(np.clip(requests / max(self.expected.sum(), 1.0), least, most))

    def batches(self, days: int) -> list[Ints]:
        """Day numbers 0 to `days` - 1, cut into pieces for the cores."""
        size = self.days_with(_REQUESTS_PER_BATCH, 1, 1000)
        return [np.arange(first, min(first + size, days)) for first in range(0, days, size)]

    def window(self, now: Ints, visit_class: Ints) -> tuple[Ints, Ints]:
        """The first and last slot at which each request may start."""
        last = np.minimum(
            now + self.latest[visit_class], self.problem.slots + 1 - self.blocks[visit_class]
        )
        return np.maximum(now + self.earliest[visit_class], 1) - 1, last - 1

    def draw(self, key: int, day_number: Ints) -> Requests:
        """The requests of the numbered days; a number always brings the same day."""
        drawn = np.empty((len(day_number), self.problem.steps), dtype=np.int64)
        _draw_classes(self._cumulative_demand, key, day_number, drawn)
        arrived = drawn < len(self.problem.classes)
        day_start = np.append(0, arrived.sum(axis=1).cumsum())
        step = np.ascontiguousarray(arrived.nonzero()[1])
        now = self.problem.step_now[step]
        return self._requests(day_start, day_number, step, now, drawn[arrived], ())

    def single(self, step: int, bookings: Bookings, name: str) -> Requests:
        """One request on a day that already has `bookings`."""
        steps = np.array([self.problem.check_step(step)])
        return self._one(steps, self.problem.step_now[steps], bookings, name)

    def anywhere(self, bookings: Bookings, name: str) -> Requests:
        """One request that may take any slot, as when staff override."""
        zero = np.zeros(1, dtype=np.int64)
        request = self._one(zero, zero, bookings, name)
        return request._replace(
            first_slot=zero,
            last_slot=zero + self.problem.slots - 1,
            blocks=zero + 1,
            places=request.standing_held + 1,
        )

    def _one(self, step: Ints, now: Ints, bookings: Bookings, name: str) -> Requests:
        visit_class = np.array([self.problem.class_index(name)])
        return self._requests(np.arange(2), np.arange(1), step, now, visit_class, bookings)

    def _requests(
        self, day_start: Ints, days: Ints, step: Ints, now: Ints, classes: Ints, standing: Bookings
    ) -> Requests:
        booked = self.problem.index_bookings(standing)
        standing_slot = np.array([slot - 1 for slot, _ in booked], dtype=np.int64)
        standing_class = np.array([index for _, index in booked], dtype=np.int64)
        first_slot, last_slot = self.window(now, classes)
        return Requests(
            day_start=day_start,
            day_number=days,
            step=step,
            now=now,
            visit_class=classes,
            first_slot=first_slot,
            last_slot=last_slot,
            blocks=self.blocks[classes],
            must_accept=self.must_accept[classes],
            places=self.places,
            standing_slot=standing_slot,
            standing_class=standing_class,
            standing_held=coverage(standing_slot, self.blocks[standing_class], self.problem.slots),
        )


def run_lengths(is_open: Floats) -> Floats:
    """For each slot, how many open slots in a row end with it."""
    total = is_open.cumsum()
    return np.asarray(total - np.maximum.accumulate(total * (1 - is_open)))


def coverage(start: Ints, span: Ints, slots: int) -> Ints:
    """How many of the stretches cover each slot."""
    opened = np.bincount(start, minlength=slots + 1)
    closed = np.bincount(np.minimum(start + span, slots), minlength=slots + 1)
    return (opened - closed).cumsum()[:slots]


@routine
def has_room(held: Ints, places: Ints, slot: int, blocks: int) -> bool:
    """Whether `blocks` slots from `slot` on are all under their limit."""
    full = 0
    for each in range(slot, slot + blocks):
        full += held[each] >= places[each]
    return full == 0


@kernel
def _draw_classes(cumulative_demand: Floats, key: int, day_number: Ints, drawn: Ints) -> None:
    for day in range(len(day_number)):
        for step in range(len(cumulative_demand)):
            draw = uniform(key, day_number[day], -1 - step)
            drawn[day, step] = pick(cumulative_demand[step], draw)
