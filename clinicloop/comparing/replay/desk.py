"""The clinic's own desk with a few new rules: everyone keeps their real slot unless a rule bites.

A patient who must move takes the nearest free slot of their provider that they can make, within
their window and the clinic's hard rules. If there is none they stay where they were, unless a new
rule forbids that: then they get no slot, as they would at a desk that kept the rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import chain
from typing import Self

import numpy as np

from clinicloop.common.dates import MINUTES_PER_DAY
from clinicloop.comparing.replay.placing import Placing
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from solver.compiled import Flags, Floats, Ints
from solver.diary.booking import NEVER
from solver.diary.pages import Assignments
from solver.simulation.requests import DECLINED

NO_LIMIT = 10**6
TODAY, AHEAD = 0, 1


@dataclass
class DeskRules:
    """The limits under which the real desk books a period again."""

    room: Ints  # (days, slots) visits that may run at once where a patient is moved to
    limit: Ints  # (2, days, slots) visits that may run at once at all, booked TODAY or AHEAD
    span: Ints  # by request: the slots that it is given
    alone: Flags  # by request: it shares its slots with no other visit
    offered_since: (
        Floats  # (days, slots) the moment from which it is offered in place of a later day
    )

    @classmethod
    def none(cls, simulated: SimulatedPeriod) -> Self:
        days, past = simulated.simulator.days, simulated.past
        staffed = (days.hours.places > 0) * (days.hours.providers * (days.slots > 0))[:, None]
        room = staffed[np.arange(simulated.days) % len(staffed)]
        return cls(
            room=room,
            limit=np.full((2, *room.shape), NO_LIMIT),
            span=past.span.copy(),
            alone=np.zeros(len(past.span), dtype=bool),
            offered_since=np.full(room.shape, np.inf),
        )

    def added_minutes(self, simulated: SimulatedPeriod) -> Ints:
        """By request, how much longer than in reality it is booked for."""
        return (self.span - simulated.past.span) * simulated.simulator.practice.desk.slot_minutes


def book_by_rules(simulated: SimulatedPeriod, rules: DeskRules, key: int) -> Assignments:
    """Book the period under `rules`. `key` draws the other half-days that patients can make."""
    desk, given = _Desk(simulated, rules, key), simulated.past.given
    for request in desk.requests():
        given.day[request], given.slot[request] = desk.book(request)
    return given


def slots_as_used(simulated: SimulatedPeriod) -> tuple[Ints, Ints, Floats]:
    """By day and slot: the real visits that were due, the most that were booked at one time, and
    the moment from which it stayed full, which is infinite if it did not.
    """
    past, staff = simulated.past, DeskRules.none(simulated).room
    (due, most), last_booked = np.zeros((2, *staff.shape), dtype=np.int64), np.zeros(staff.shape)
    cancelling, moments = dict[int, list[int]](), _moments(simulated)

    def slots(request: int) -> tuple[int, slice]:
        return past.day[request], np.s_[
            past.slot[request] : past.slot[request] + past.span[request]
        ]

    for request in np.flatnonzero(past.booked).tolist():
        for day in [each for each in cancelling if each <= past.asked[request]]:
            for gone in cancelling.pop(day):
                due[slots(gone)] -= 1
        due[own := slots(request)] += 1
        most[own], last_booked[own] = np.maximum(most[own], due[own]), moments[request]
        if past.cancelled_on[request] != NEVER:
            freed = max(past.cancelled_on[request], past.asked[request] + 1)
            cancelling.setdefault(freed, []).append(request)
    for gone in chain(*cancelling.values()):
        due[slots(gone)] -= 1
    return due, most, np.where(due >= staff, last_booked, np.inf)


def _moments(simulated: SimulatedPeriod) -> Floats:
    """When each request was made, in days."""
    return simulated.past.asked + simulated.past.now_minute / MINUTES_PER_DAY


class _Desk:
    """A desk that books request by request, on lists, which are quicker for that than arrays."""

    def __init__(self, simulated: SimulatedPeriod, rules: DeskRules, key: int) -> None:
        past, visit_class = simulated.past, simulated.visit_class
        by_class = simulated.simulator.by_class
        self._rules, self._placing = rules, Placing(simulated, past.given)
        self._afternoon = np.resize(simulated.simulator.days.afternoon, simulated.days).tolist()
        self._added_minutes = rules.added_minutes(simulated).tolist()
        self._limit, self._staff = rules.limit.tolist(), rules.room.tolist()
        self._room = np.minimum(rules.limit, rules.room).tolist()
        self._sooner = [
            [(slot, since) for slot, since in enumerate(day) if since < np.inf]
            for day in rules.offered_since.tolist()
        ]
        self._moments, self._has_slot = _moments(simulated).tolist(), past.booked.tolist()
        self._running, self._firm = np.zeros((2, *rules.room.shape), dtype=np.int64).tolist()
        self._held: dict[int, tuple[int, int, bool]] = {}
        self._cancelled_on, self._cancelling = past.cancelled_on.tolist(), list[tuple[int, int]]()
        self._span = rules.span.tolist()
        real_days = np.where(past.near == DECLINED, DECLINED, past.day)
        self._real = list(zip(real_days.tolist(), past.near.tolist(), strict=True))
        self._days = np.column_stack([past.asked, past.first, past.last]).tolist()
        reach = np.column_stack([by_class.earliest[visit_class], by_class.latest[visit_class]])
        self._today = (past.now[:, None] + reach - 1).tolist()
        width = int((past.last - past.first).max()) + 1
        luck = np.random.default_rng(key).random((len(visit_class), width, 2), dtype=np.float32)
        self._can_make = luck < by_class.can_make[visit_class, None, None]
        self._is_fixed = past.is_fixed.tolist()
        for request in np.flatnonzero(past.is_fixed).tolist():
            self._hold(request, None)

    def requests(self) -> Iterator[int]:
        """The requests in order of asking. A slot is free from the morning of its cancellation."""
        cancelled_on = self._cancelled_on
        for request, (asked, _, _) in enumerate(self._days):
            while self._cancelling and self._cancelling[0][0] <= asked:
                self._count_in(heappop(self._cancelling)[1], -1)
            yield request
            if request in self._held and cancelled_on[request] != NEVER:
                heappush(self._cancelling, (max(cancelled_on[request], asked + 1), request))

    def book(self, request: int) -> tuple[int, int]:
        real, added = self._real[request], self._added_minutes[request]
        if self._is_fixed[request]:
            return real
        may_stay = self._has_slot[request] and self._keeps_rules(request, *real)
        may_grow = (
            may_stay and added > 0 and self._placing.allowed(request, real[0], added)[real[1]]
        )
        is_content = may_stay and (may_grow or added <= 0) and not self._is_crowded(request, *real)
        place = next(self._sooner_places(request), None)
        if place is None and real[0] != DECLINED and not is_content:
            place = next(self._nearest_places(request), None)
        if not (place or may_stay):
            self._placing.move(request, DECLINED, DECLINED)
            return DECLINED, DECLINED
        self._hold(request, place)
        if place or may_grow:
            day, slot = place or real
            self._placing.move(request, day, slot, added)
        return place or real

    def _hold(self, request: int, moved_to: tuple[int, int] | None) -> None:
        is_firm = moved_to is not None or bool(self._rules.alone[request])
        day, slot = moved_to or self._real[request]
        self._held[request] = day, slot, is_firm
        self._count_in(request, 1)

    def _count_in(self, request: int, change: int) -> None:
        day, slot, is_firm = self._held[request]
        running, firm = self._running[day], self._firm[day]
        for each in self._slots_from(request, slot):
            running[each] += change
            firm[each] += change * is_firm

    def _keeps_rules(self, request: int, day: int, slot: int) -> bool:
        running, limit = self._running[day], self._limit[day > self._days[request][0]][day]
        return all(running[each] < limit[each] for each in self._slots_from(request, slot))

    def _is_crowded(self, request: int, day: int, slot: int) -> bool:
        """Whether a slot would have an overlap that the new rules add. Real ones are kept."""
        running, firm, staff = self._running[day], self._firm[day], self._staff[day]
        alone = self._rules.alone[request]
        return any(
            (alone or firm[each]) and running[each] >= staff[each]
            for each in self._slots_from(request, slot)
        )

    def _slots_from(self, request: int, slot: int) -> range:
        return range(slot, min(slot + self._span[request], len(self._running[0])))

    def _fits(self, request: int, day: int, slot: int) -> bool:
        asked, first, _ = self._days[request]
        running, room = self._running[day], self._room[day > asked][day]
        end = slot + self._span[request]
        if end > len(room):
            return False
        if day == asked and not self._today[request][0] <= slot <= self._today[request][1]:
            return False
        real_day, real_slot = self._real[request]
        half = slot >= self._afternoon[day]
        is_own_half = day == real_day and half == (real_slot >= self._afternoon[day])
        return (is_own_half or self._can_make[request, day - first, int(half)]) and all(
            running[each] < room[each] for each in range(slot + 1, end)
        )

    def _places_on(self, request: int, day: int, slots: list[int]) -> Iterator[tuple[int, int]]:
        running, room = self._running[day], self._room[day > self._days[request][0]][day]
        allowed: list[bool] = []
        for slot in slots:
            if running[slot] < room[slot] and self._fits(request, day, slot):
                added = self._added_minutes[request]
                if (allowed := allowed or self._placing.allowed(request, day, added))[slot]:
                    yield day, slot

    def _sooner_places(self, request: int) -> Iterator[tuple[int, int]]:
        (_, first, last), real_day = self._days[request], self._real[request][0]
        for day in range(first, last + 1 if real_day == DECLINED else real_day):
            slots = [slot for slot, since in self._sooner[day] if since < self._moments[request]]
            yield from self._places_on(request, day, slots)

    def _nearest_places(self, request: int) -> Iterator[tuple[int, int]]:
        (_, first, last), (real_day, real_slot) = self._days[request], self._real[request]
        slots = sorted(range(len(self._running[0])), key=lambda slot: abs(slot - real_slot))
        for day in sorted(range(first, last + 1), key=lambda day: abs(day - real_day)):
            if any(self._staff[day]):
                yield from self._places_on(request, day, slots)
