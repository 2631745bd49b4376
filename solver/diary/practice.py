"""Calendars that share patients or resources, as one booking problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from solver.compiled import Flags, Floats, Ints
from solver.diary.limits import MINUTES_A_DAY, Limits, Room, no_limits
from solver.diary.problem import Diary
from solver.problem import Problem
from solver.simulation.counting_rules import nominal_slots
from solver.simulation.requests import Demand

NO_USUAL_PROVIDER = -1


@dataclass(frozen=True)
class Calendar:
    """A diary on the clock. Sequences have an entry for each day, and times are in minutes."""

    diary: Diary
    slot_minutes: int
    starts: Sequence[Sequence[int]]  # of each slot, closed ones too; none on a closed day
    sessions: Sequence[Sequence[int]] = ()  # when each begins; by default the day is one
    blocked: Sequence[Sequence[int]] = ()  # slots, from 1, that take nobody on that day
    booked_minutes: Mapping[str, int] = field(default_factory=dict)
    """The length that the desk gives each class; by default its mean, in whole slots."""

    @classmethod
    def of(cls, diary: Diary) -> Self:
        """A diary with no clock of its own: its days begin at 0, and a tick is a minute."""
        ticks = diary.any_problem.ticks_per_slot
        starts = [range(0, each.day_ticks if each else 0, ticks) for each in diary.problems]
        return cls(diary, ticks, starts)

    @property
    def tick_minutes(self) -> float:
        return self.slot_minutes / self.diary.any_problem.ticks_per_slot

    @cached_property
    def demand(self) -> Demand:
        return Demand(self.diary.any_problem)

    @cached_property
    def problems(self) -> tuple[Problem | None, ...]:
        """Each day's problem with its blocked slots closed; None where no slot is left."""
        made: dict[tuple[int, tuple[int, ...]], Problem | None] = {}
        problems = []
        for day, usual in enumerate(self.diary.problems):
            key = id(usual), tuple(self.blocked[day] if self.blocked else ())
            if usual and key[1] and key not in made:
                closed = tuple(sorted({*usual.closed_slots, *key[1]}))
                is_open = len(closed) < usual.slots
                made[key] = replace(usual, closed_slots=closed) if is_open else None
            problems.append(made.get(key, usual))
        return tuple(problems)

    @cached_property
    def class_minutes(self) -> Ints:
        """`booked_minutes` for every class, in order."""
        problem = self.demand.problem
        usual = self.slot_minutes * nominal_slots(self.demand.length / problem.ticks_per_slot)
        names = [each.name for each in problem.classes]
        return np.array([self.booked_minutes.get(*each) for each in zip(names, usual, strict=True)])


@dataclass(frozen=True, eq=False)
class Practice:
    """Calendars whose diaries have the same classes, in the same order, and as many days.

    Demand belongs to the practice: requests and their windows come from `desk`, whose hours cover
    all the calendars'. A calendar's own diary gives its hours, lengths and no-shows.
    """

    desk: Calendar
    calendars: Mapping[str, Calendar]
    seen_by: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The calendars that may see a class; by default all."""
    usual: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The share of a class whose usual provider each calendar is. The rest have none."""
    other_provider_cost: Mapping[str, float] = field(default_factory=dict)
    """By class, for a visit with another than the usual provider."""
    walk_ins: Sequence[str] = ()
    """The classes whose patients are there when they ask, and so wait from then."""
    rules: tuple[Limits, Sequence[Room]] | None = None
    """The limits, and their room on each day before anything is booked."""

    def __post_init__(self) -> None:
        for name, each in self.calendars.items():
            if [visit.name for visit in each.demand.problem.classes] != self.class_names:
                raise ValueError(f"calendars[{name!r}]: its classes are not the desk's")
            slots = [problem.slots if problem else 0 for problem in each.diary.problems]
            if len(slots) != len(self.desk.starts) or slots != list(map(len, each.starts)):
                raise ValueError(f"calendars[{name!r}].starts: give each slot of each day")

    @classmethod
    def of(cls, problem: "Diary | Practice") -> "Practice":
        """A diary alone is a practice of one calendar, with no rules."""
        if isinstance(problem, Practice):
            return problem
        only = Calendar.of(problem)
        return cls(only, {"": only})

    def changed(self, change: Callable[[Diary], Diary]) -> Self:
        """The practice with every diary changed alike."""
        calendars = {n: replace(c, diary=change(c.diary)) for n, c in self.calendars.items()}
        desk = replace(self.desk, diary=change(self.desk.diary))
        return replace(self, desk=desk, calendars=calendars)

    @cached_property
    def class_names(self) -> list[str]:
        return [each.name for each in self.desk.demand.problem.classes]

    @cached_property
    def may_see(self) -> Flags:
        """(calendars, classes)"""
        allowed = [self.seen_by.get(name, self.calendars) for name in self.class_names]
        return np.array([[calendar in each for each in allowed] for calendar in self.calendars])

    @cached_property
    def usual_shares(self) -> Floats:
        """(classes, calendars + 1); the last column is for NO_USUAL_PROVIDER."""
        stated = [self.usual.get(name, {}) for name in self.class_names]
        shares = np.array([[each.get(name, 0.0) for name in self.calendars] for each in stated])
        shares = np.column_stack([shares, np.maximum(1 - shares.sum(axis=1), 0)])
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    @cached_property
    def other_provider_costs(self) -> Floats:
        return np.array([self.other_provider_cost.get(name, 0.0) for name in self.class_names])

    @cached_property
    def limits(self) -> tuple[Limits, Room]:
        """`rules`, with the days' room stacked."""
        if self.rules:
            return self.rules[0], np.array(self.rules[1], dtype=np.int16)
        room = np.zeros((len(self.desk.starts), 0, MINUTES_A_DAY), dtype=np.int16)
        return no_limits(*self.may_see.shape), room

    def slots_begun(self, day: int, calendar: Calendar) -> Ints:
        """For each of the desk's periods of a day, the calendar's slots that have begun.

        Before the calendar opens, the number is negative: the slots' worth of time still to go.
        """
        desk, own = np.array(self.desk.starts[day]), np.array(calendar.starts[day])
        if not len(desk) or not len(own):
            return np.zeros(len(desk) + 1, dtype=np.int64)
        asked_by = np.append(desk, desk[-1] + self.desk.slot_minutes)
        before = np.minimum(-((own[0] - asked_by) // calendar.slot_minutes), 0)
        return np.asarray(own.searchsorted(asked_by) + before, dtype=np.int64)
