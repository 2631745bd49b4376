"""The requests that a practice expects, and the work that they will bring to each calendar's days.

The split is static: a request is shared among the open days of its window in proportion to their
hours, with less for each one past its target, and less for another than the usual provider.
Policies do not book that way. The split only tells a day that many requests can reach, such as
the first after a closure, from one that few can.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solver.compiled import Floats
from solver.diary.practice import Practice
from solver.diary.problem import Diary, Patients
from solver.problem import Problem
from solver.simulation.requests import Demand

_LATER_DAY = 0.7  # the share of a day past the target, against the open day before it
# A cost of this share of a visit's worth makes a day too late, and a provider e times less likely.
_NOTICEABLE_COST = 0.15
_TINY = 1e-12

SHARED, URGENT, EARLIEST, DUE = WORK_COLUMNS = range(4)
"""The work of the static split; the part of it that has few other days; the work if each request
took its first open day; and if each took its last day before the delay costs much."""


class ComingWork(NamedTuple):
    """Work that is still to be asked of a calendar's day, in ticks, by WORK_COLUMNS."""

    by_lead: Floats  # (leads, columns) on a day that long before; the last row holds for longer
    by_now: Floats  # (slots + 1, columns) on the day itself


def open_ticks(problem: Problem | None) -> int:
    if problem is None:
        return 0
    return problem.providers * (problem.day_ticks - int(problem.break_ticks_before[-1]))


def place_ticks(problem: Problem) -> float:
    """The ticks of one place in a slot, which is the least that any visit takes of the day."""
    return problem.ticks_per_slot * problem.providers / problem.booking_limit


def in_class_order(diary: Diary) -> list[Patients]:
    return [diary.patients[each.name] for each in diary.any_problem.classes]


def _comes(diary: Diary) -> Floats:
    """Each class's show probability when booked a day ahead."""
    return np.array([1 - each.no_show[:2][-1] for each in in_class_order(diary)])


def _work(diary: Diary, demand: Demand) -> Floats:
    return np.asarray(np.maximum(demand.work * _comes(diary), place_ticks(demand.problem)))


class Forecast:
    """A practice's requests as arrays. A kind is one window of one class."""

    def __init__(self, practice: Diary | Practice) -> None:
        self.practice = practice = Practice.of(practice)
        desk, calendars = practice.desk, list(practice.calendars.values())
        self.demand, self.patients = desk.demand, in_class_order(desk.diary)
        kinds = [(k, window) for k, each in enumerate(self.patients) for window in each.windows]
        self.visit_class = np.array([k for k, _ in kinds])
        self.first = np.array([window.first for _, window in kinds])
        self.last = np.array([window.last for _, window in kinds])
        self.reach = int(self.last.max()) + 1
        self.open_minutes = np.array(
            [[open_ticks(day) * each.tick_minutes for day in each.problems] for each in calendars]
        ).T  # (days, calendars)
        self.capacity = self.open_minutes.sum(axis=1) / desk.tick_minutes
        self.work = _work(desk.diary, self.demand)
        demand = self.demand
        self._worth = demand.revenue * demand.show * _comes(desk.diary) + demand.decline_cost
        self.tick_worth = round(max(demand.mean(self._worth), 0) / demand.mean(self.work), 4)
        self.expected = self._expected(np.array([window.share for _, window in kinds]))
        asked = sum(each.sum(axis=0) for each in self.expected) @ self.work[self.visit_class]
        self.load = float(asked / max(self.capacity.sum(), _TINY))

    def tick_worths(self) -> list[float]:
        """What a tick of each calendar's time earns, when a typical request takes it."""
        a_minute = self.tick_worth / self.practice.desk.tick_minutes
        return [round(a_minute * c.tick_minutes, 4) for c in self.practice.calendars.values()]

    def _hours_in(self, day: int) -> Floats:
        """The minutes open to each kind on the days of its window, as (kinds, reach, calendars)."""
        lead = np.arange(self.reach)
        within = (self.first[:, None] <= lead) & (lead <= self.last[:, None])
        hours = within[:, :, None] * self.open_minutes[(day + lead) % len(self.capacity)]
        return np.asarray(hours * self.practice.may_see.T[self.visit_class, None])

    def _expected(self, share: Floats) -> list[Floats]:
        """Each day's expected requests, as (periods, kinds). Nobody asks for a closed window."""
        expected, desk = [], self.practice.desk
        for number, day in enumerate(desk.diary.days):
            by_class = np.zeros((len(desk.starts[number]) + 1, len(self.patients)))
            for name, counts in day.requests.items():
                by_class[: len(counts), self.demand.problem.class_index(name)] = counts
            possible = share * self._hours_in(number).any(axis=(1, 2))
            of_class = np.bincount(self.visit_class, possible)[self.visit_class]
            expected.append(by_class[:, self.visit_class] * possible / np.maximum(of_class, _TINY))
        return expected

    def _splits(self) -> Iterator[Floats]:
        """Where each day's requests go, as shares of shape (kinds, reach, calendars, columns)."""
        of_kind, lead = self.visit_class, np.arange(self.reach)
        noticeable = _NOTICEABLE_COST * np.maximum(self._worth, _TINY)
        target = self.first + np.array([each.target_days for each in self.patients])[of_kind]
        delay_cost = np.array([each.delay_cost for each in self.patients])
        last_cheap = target + (noticeable / np.maximum(delay_cost, _TINY))[of_kind]
        calendars, usual = len(self.practice.calendars), self.practice.usual_shares[of_kind]
        is_other = np.vstack([1 - np.eye(calendars), np.zeros(calendars)])
        reluctance = np.minimum(self.practice.other_provider_costs / noticeable, 30)[of_kind]
        liking = np.exp(-reluctance[:, None, None] * is_other)  # (kinds, usual, calendars)
        for day in range(len(self.capacity)):
            hours = self._hours_in(day)
            is_open = hours > 0
            days_late = ((lead > target[:, None]) & is_open.any(axis=2)).cumsum(axis=1)
            hours *= (_LATER_DAY**days_late)[:, :, None]
            totals = np.maximum(np.einsum("kuc,kc->ku", liking, hours.sum(axis=1)), _TINY**2)
            shared = hours * np.einsum("ku,kuc->kc", usual / totals, liking)[:, None]
            of_calendar, opened = shared.sum(axis=1, keepdims=True), is_open.cumsum(axis=1)
            cheap = (is_open & (lead <= last_cheap[:, None])[:, :, None]).sum(axis=1, keepdims=True)
            urgent = shared * shared.sum(axis=2, keepdims=True)
            earliest = of_calendar * is_open * (opened == 1)
            due = of_calendar * is_open * (opened == np.maximum(cheap, 1))
            yield np.stack([shared, urgent, earliest, due], axis=3)

    def coming_work(self) -> list[list[ComingWork]]:
        """The work still to come, by day and calendar."""
        practice, days, lead = self.practice, len(self.capacity), np.arange(self.reach)
        calendars = list(practice.calendars.values())
        work = np.array([_work(c.diary, c.demand) for c in calendars]).T[self.visit_class]
        asked = np.zeros((days, self.reach + 1, len(calendars), len(WORK_COLUMNS)))
        today: list[list[Floats]] = []
        for day, (expected, split) in enumerate(zip(self.expected, self._splits(), strict=True)):
            ticks = work[:, None, :, None] * split
            asked[(day + lead) % days, lead] = np.tensordot(expected.sum(axis=0), ticks, 1)
            today.append([])
            for number, calendar in enumerate(calendars):
                by_now = np.zeros((len(calendar.starts[day]) + 1, len(WORK_COLUMNS)))
                now = np.maximum(practice.slots_begun(day, calendar), 0)
                np.add.at(by_now, now, expected @ ticks[:, 0, number])
                today[day].append(_still_to_come(by_now[::-1])[::-1].copy())
        return [
            [ComingWork(_still_to_come(asked[day, :, n]), now) for n, now in enumerate(today[day])]
            for day in range(days)
        ]


def _still_to_come(latest_first: Floats) -> Floats:
    """The work of all later periods, and half of the present one's."""
    # Rounded, so that dates which are alike get the very same policy.
    return np.asarray((latest_first.cumsum(axis=0) - latest_first / 2).round(2) + 0.0)
