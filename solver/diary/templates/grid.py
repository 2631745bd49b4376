"""The slots of a practice's days as a grid, and what a template may list in it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from solver.compiled import Flags, Ints
from solver.diary.booking import FirstFit
from solver.diary.limits import (
    MINUTES_A_DAY,
    NEVER_RELEASED,
    WHOLE_VISIT,
    WITHIN_LIMITS,
    Limits,
    check_each,
    no_limits,
)
from solver.diary.practice import Practice
from solver.diary.problem import MAX_DAYS
from solver.diary.templates.worst_case import (
    AHEAD,
    SAME_DAY,
    WALK_IN,
    WAYS,
    Day,
    Places,
    keep_limits,
)
from solver.simulation.counting_rules import nominal_slots


class Template(NamedTuple):
    """The places of a grid, and the days that a patient is made to wait for the usual provider."""

    places: Places
    usual_provider_days: int


class Grid:
    """A row is one calendar's day, at `day * calendars + calendar`, padded to the longest.

    `type_of` names each class's visit type; by default each is its own. `block_minutes` has, by
    calendar, the length of a type's block where that is not its booked length in whole slots.
    With `days`, the grid has only those of the practice's days.
    """

    def __init__(
        self,
        practice: Practice,
        type_of: Mapping[str, str] | None = None,
        block_minutes: Mapping[str, Mapping[str, int]] | None = None,
        days: Sequence[int] | None = None,
    ) -> None:
        self.practice, calendars = practice, list(practice.calendars.values())
        named = [(type_of or {}).get(name, name) for name in practice.class_names]
        self.types = list(dict.fromkeys(named))
        self.type_of_class = np.array([self.types.index(name) for name in named])
        self.way_today = np.where(
            np.isin(practice.class_names, practice.walk_ins), WALK_IN, SAME_DAY
        )
        self.practice_days = range(len(practice.desk.starts)) if days is None else days
        self.calendars, self.days = len(calendars), len(self.practice_days)
        rows, slots = self.days * self.calendars, max(max(map(len, c.starts)) for c in calendars)
        self.calendar_of_row = np.arange(rows) % self.calendars
        self.starts, self.sessions = np.zeros((2, rows, slots), dtype=np.int64)
        self.limit = np.zeros((rows, slots), dtype=np.int16)
        """The most bookings that may run at once; 0 where a slot is closed or blocked."""
        self.providers = np.zeros(rows, dtype=np.int16)
        for row in range(rows):
            day = self.practice_days[row // self.calendars]
            calendar = calendars[row % self.calendars]
            starts = np.array(calendar.starts[day], dtype=np.int64)
            opens = np.array([0, *(calendar.sessions[day] if calendar.sessions else ())])
            self.starts[row, : len(starts)] = starts
            self.sessions[row, : len(starts)] = opens[opens.searchsorted(starts, "right") - 1]
            if problem := calendar.problems[day]:
                self.providers[row] = problem.providers
                self.limit[row, : problem.slots] = problem.booking_limit
                self.limit[row, np.array(problem.closed_slots, dtype=int) - 1] = 0
        self._has_many_places = self.limit.max() > 2
        first_class = np.array([named.index(name) for name in self.types])
        self.slot_minutes = np.array([each.slot_minutes for each in calendars])
        booked = np.array([each.class_minutes[first_class] for each in calendars])
        stated = [(block_minutes or {}).get(name, {}) for name in practice.calendars]
        minutes = [
            [own.get(name, usual) for name, usual in zip(self.types, row, strict=True)]
            for own, row in zip(stated, booked, strict=True)
        ]
        self.spans = nominal_slots(np.array(minutes) / self.slot_minutes[:, None])
        """(calendars, types) the slots of a block."""
        self._may_see, limits = practice.may_see[:, first_class], self._limits(first_class, booked)
        self._all_limits, self._allowed = limits, np.zeros(self.empty().shape, dtype=bool)
        self._is_taken = limits.takes.any(axis=(0, 1))
        self._taken = Limits(*(np.ascontiguousarray(a[..., self._is_taken]) for a in limits))
        self._days: dict[int, Day] = {}
        self.is_ruled = self._taken.takes[:, :, : -self.calendars] != 0
        """(calendars, types, limits) whether a type fills a cap or holds a resource."""

    def empty(self) -> Places:
        rows, slots = self.limit.shape
        return np.zeros((rows, len(self.types), len(WAYS), slots), dtype=np.int16)

    def rows_of(self, day: int) -> slice:
        return slice(day * self.calendars, (day + 1) * self.calendars)

    def allowed(self) -> Flags:
        """What may be listed on an otherwise empty day, in the shape of the places."""
        for day in range(self.days):
            self._day(day)
        return self._allowed

    def keep_rules(
        self, places: Places, favoured: Flags | None = None, days: Iterable[int] | None = None
    ) -> None:
        """Lower `places` until no way of filling them breaks a rule or the booking limit.

        The `favoured` (rows, slots) are the last to lose theirs.
        """
        favoured = np.zeros(self.limit.shape, dtype=bool) if favoured is None else favoured
        for number in range(self.days) if days is None else days:
            day, rows = self._day(number), self.rows_of(number)
            own = places[rows]
            own *= self._allowed[rows]
            keep_limits(day._replace(room=day.room.copy()), own, favoured[rows])
            if self._has_many_places:
                _keep_two_tiers(own)

    def desk(self, template: Template) -> FirstFit:
        """The simulated desk that follows a template."""
        ways = np.column_stack([self.way_today, np.full(len(self.way_today), AHEAD)]).ravel()
        room = template.places[:, self.type_of_class.repeat(2), ways]
        spans = np.ones((self.calendars, len(self.type_of_class)), dtype=np.int64)
        return FirstFit(np.ascontiguousarray(room, np.int64), spans, template.usual_provider_days)

    def _limits(self, classes: Ints, booked: Ints) -> Limits:
        """The practice's limits by visit type, and then each calendar's booking limit."""
        limits = self.practice.limits[0]
        blocks = self.spans * self.slot_minutes[:, None]
        running = blocks[:, :, None] * np.eye(self.calendars, dtype=np.int64)[:, None]
        needs, takes = (
            np.ascontiguousarray(
                np.dstack([np.where(each == WHOLE_VISIT, booked[:, :, None], each), running])
            )
            for each in (limits.needs[:, classes], limits.takes[:, classes])
        )
        never = np.full(self.calendars, NEVER_RELEASED)
        return Limits(needs, takes, np.append(limits.release_days, never))

    def _day(self, day: int) -> Day:
        """The limits that bookings use up. The first call fills in what the day allows."""
        if day not in self._days:
            rows = self.rows_of(day)
            starts, sessions, limit = self.starts[rows], self.sessions[rows], self.limit[rows]
            running = np.zeros((self.calendars, MINUTES_A_DAY), dtype=np.int16)
            for row, column in np.argwhere(limit).tolist():
                running[row, starts[row, column] :][: self.slot_minutes[row]] = limit[row, column]
            room = np.vstack([self.practice.limits[1][self.practice_days[day]], running])
            calendar, kind, slot = np.nonzero(self._may_see[:, :, None] & (limit > 0)[:, None])
            proposed = np.column_stack(
                [calendar, kind, starts[calendar, slot], 0 * slot, sessions[calendar, slot]]
            )
            broken = np.empty(len(proposed), dtype=np.int64)
            for way, lead in ((AHEAD, MAX_DAYS), (SAME_DAY, 0)):
                check_each(self._all_limits, room, proposed, lead, broken)
                self._allowed[rows][calendar, kind, way:, slot] = (broken == WITHIN_LIMITS)[:, None]
            takes = np.zeros((1, 1, self._is_taken.sum()), dtype=np.int64)
            longest = no_limits(1, 1)._replace(takes=takes)
            self._days[day] = Day(self._taken, room[self._is_taken], starts, sessions, longest)
        return self._days[day]


def _keep_two_tiers(places: Places) -> None:
    """A slot has one number of places and one of held places, so middle values are lowered."""
    most = places.max(axis=(1, 2), keepdims=True)
    least = np.where(places > 0, places, most).min(axis=(1, 2), keepdims=True)
    np.copyto(places, least, where=(places > 0) & (places < most))
