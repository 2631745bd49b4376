"""The clinic's own desk with a few new rules: everyone keeps their real slot unless a rule bites.

A patient who must move takes the nearest free slot of their provider that they can make, within
their window and the clinic's hard rules. If there is none they stay where they were, so no rule
wins by turning anyone away.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Self

import numpy as np

from clinicloop.comparing.replay.placing import Placing
from clinicloop.comparing.replay.simulated_period import SimulatedPeriod
from solver.compiled import Flags, Ints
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
    barred: dict[str, Flags]  # (days, slots) where a visit type may not start
    most_a_day: int
    span: Ints  # by request: the slots that it is given
    alone: Flags  # by request: it shares its slots with no other visit
    sooner: Flags  # (days, slots) offered first to whoever would wait for a later day

    @classmethod
    def none(cls, simulated: SimulatedPeriod) -> Self:
        days, past = simulated.simulator.days, simulated.past
        staffed = (days.hours.places > 0) * (days.hours.providers * (days.slots > 0))[:, None]
        room = staffed[np.arange(simulated.days) % len(staffed)]
        return cls(
            room=room,
            limit=np.full((2, *room.shape), NO_LIMIT),
            barred={},
            most_a_day=NO_LIMIT,
            span=past.span.copy(),
            alone=np.zeros(len(past.span), dtype=bool),
            sooner=np.zeros(room.shape, dtype=bool),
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
        self._sooner = [np.flatnonzero(each).tolist() for each in rules.sooner]
        self._running, self._firm = np.zeros((2, *rules.room.shape), dtype=np.int64).tolist()
        self._count = [0] * simulated.days
        self._held: dict[int, tuple[int, int, bool]] = {}
        self._cancelled_on, self._cancelling = past.cancelled_on.tolist(), list[tuple[int, int]]()
        self._complaint, self._span = past.complaint, rules.span.tolist()
        self._real = list(zip(past.given.day.tolist(), past.given.slot.tolist(), strict=True))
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
        is_booked = real[0] != DECLINED
        may_grow = (
            is_booked and added > 0 and self._placing.allowed(request, real[0], added)[real[1]]
        )
        place = next(self._sooner_places(request), None)
        if (
            place is None
            and is_booked
            and not (self._may_keep(request, *real) and (may_grow or added <= 0))
        ):
            place = next(self._nearest_places(request), None)
        if place or is_booked:
            self._hold(request, place)
        if place or may_grow:
            self._placing.move(request, *(place or real), added)
        return place or real

    def _hold(self, request: int, moved_to: tuple[int, int] | None) -> None:
        is_firm = moved_to is not None or bool(self._rules.alone[request])
        day, slot = moved_to or self._real[request]
        self._held[request] = day, slot, is_firm
        self._count_in(request, 1)

    def _count_in(self, request: int, change: int) -> None:
        day, slot, is_firm = self._held[request]
        running, firm = self._running[day], self._firm[day]
        for each in range(slot, min(slot + self._span[request], len(running))):
            running[each] += change
            firm[each] += change * is_firm
        self._count[day] += change

    def _allows(self, request: int, day: int, slot: int) -> bool:
        barred = self._rules.barred.get(self._complaint[request])
        return self._count[day] < self._rules.most_a_day and (
            barred is None or not barred[day, slot]
        )

    def _may_keep(self, request: int, day: int, slot: int) -> bool:
        """Overlaps that the real desk made are kept; those that the rules would add are not."""
        running, firm, staff = self._running[day], self._firm[day], self._staff[day]
        limit, alone = self._limit[day > self._days[request][0]][day], self._rules.alone[request]
        return self._allows(request, day, slot) and not any(
            running[each] >= limit[each] or ((alone or firm[each]) and running[each] >= staff[each])
            for each in range(slot, min(slot + self._span[request], len(running)))
        )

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
        return (
            (is_own_half or self._can_make[request, day - first, int(half)])
            and all(running[each] < room[each] for each in range(slot + 1, end))
            and self._allows(request, day, slot)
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
            yield from self._places_on(request, day, self._sooner[day])

    def _nearest_places(self, request: int) -> Iterator[tuple[int, int]]:
        (_, first, last), (real_day, real_slot) = self._days[request], self._real[request]
        slots = sorted(range(len(self._running[0])), key=lambda slot: abs(slot - real_slot))
        for day in sorted(range(first, last + 1), key=lambda day: abs(day - real_day)):
            if self._count[day] < self._rules.most_a_day and any(self._staff[day]):
                yield from self._places_on(request, day, slots)
