"""The requests that a diary expects, and the work that they will bring to each day.

The split is static: a request is shared among the open days of its window in proportion to their
hours, with less for each one past its target. Policies do not book that way. The split only
tells a day that many requests can reach, such as the first after a closure, from one that few can.
"""

from typing import NamedTuple

import numpy as np

from solver.compiled import Floats
from solver.diary.problem import Diary
from solver.problem import Problem
from solver.simulation.requests import Demand

_LATER_DAY = 0.7  # the share of a day past the target, against the open day before it


class ComingWork(NamedTuple):
    """Work that is still to be asked of a day, in ticks; the second column has few other days."""

    by_lead: Floats  # (leads, 2) on a day that long before; the last row stands for longer
    by_now: Floats  # (slots + 1, 2) on the day itself


def open_ticks(problem: Problem | None) -> int:
    if problem is None:
        return 0
    return problem.providers * (problem.day_ticks - int(problem.break_ticks_before[-1]))


def place_ticks(problem: Problem) -> float:
    """However short a visit, it takes one of its slot's places, and so this much of the day."""
    return problem.ticks_per_slot * problem.providers / problem.booking_limit


class Forecast:
    """A diary's requests as arrays. A kind is one window of one class."""

    def __init__(self, diary: Diary) -> None:
        self.diary = diary
        self.demand = Demand(diary.any_problem)
        self.patients = [diary.patients[each.name] for each in self.demand.problem.classes]
        kinds = [(k, window) for k, each in enumerate(self.patients) for window in each.windows]
        self.visit_class = np.array([k for k, _ in kinds])
        self.first = np.array([window.first for _, window in kinds])
        self.last = np.array([window.last for _, window in kinds])
        self.reach = int(self.last.max()) + 1
        self.capacity = np.array([open_ticks(problem) for problem in diary.problems])
        self.slots = np.array([problem.slots if problem else 0 for problem in diary.problems])
        comes = np.array(
            [1 - each.no_show[min(1, len(each.no_show) - 1)] for each in self.patients]
        )
        self.work = np.maximum(self.demand.work * comes, place_ticks(self.demand.problem))
        worth = self.demand.revenue * self.demand.show * comes + self.demand.decline_cost
        self.tick_worth = round(max(self.demand.mean(worth), 0) / self.demand.mean(self.work), 4)
        self.expected = self._expected(np.array([window.share for _, window in kinds]))
        asked = sum(each.sum(axis=0) for each in self.expected) @ self.work[self.visit_class]
        self.load = float(asked / self.capacity.sum())

    def _hours_in(self, day: int) -> Floats:
        """(kinds, reach): the open ticks on each day of each kind's window."""
        lead = np.arange(self.reach)
        within = (self.first[:, None] <= lead) & (lead <= self.last[:, None])
        return np.asarray(within * self.capacity[(day + lead) % len(self.capacity)], dtype=float)

    def _expected(self, share: Floats) -> list[Floats]:
        """For each day, (slots + 1, kinds). Nobody asks for a window that is closed throughout."""
        expected = []
        for number, day in enumerate(self.diary.days):
            by_class = np.zeros((self.slots[number] + 1, len(self.patients)))
            for name, counts in day.requests.items():
                by_class[: len(counts), self.demand.problem.class_index(name)] = counts
            possible = share * self._hours_in(number).any(axis=1)
            of_class = np.bincount(self.visit_class, possible)[self.visit_class]
            expected.append(by_class[:, self.visit_class] * possible / np.maximum(of_class, 1e-12))
        return expected

    def splits(self) -> list[Floats]:
        """For each day of asking, (kinds, reach): the share that goes to each lead."""
        target = np.array([each.target_days for each in self.patients])[self.visit_class]
        is_late = np.arange(self.reach) > (self.first + target)[:, None]
        splits = []
        for day in range(len(self.capacity)):
            hours = self._hours_in(day)
            hours *= _LATER_DAY ** (is_late * (hours > 0)).cumsum(axis=1)
            splits.append(hours / np.maximum(hours.sum(axis=1, keepdims=True), 1e-12))
        return splits

    def coming_work(self) -> list[ComingWork]:
        days, work = len(self.capacity), self.work[self.visit_class]
        asked = np.zeros((days, self.reach + 1, 2))
        today = []
        for day, (expected, split) in enumerate(zip(self.expected, self.splits(), strict=True)):
            ticks = work[:, None, None] * np.stack([split, split**2], axis=2)
            lead = np.arange(self.reach)
            asked[(day + lead) % days, lead] = np.tensordot(expected.sum(axis=0), ticks, 1)
            today.append(_still_to_come((expected @ ticks[:, 0])[::-1])[::-1].copy())
        return [ComingWork(_still_to_come(asked[day]), today[day]) for day in range(days)]


def _still_to_come(latest_first: Floats) -> Floats:
    """Of all later periods, and half of the present one."""
    # Rounded, so that dates which are alike get the very same policy.
    return np.asarray((latest_first.cumsum(axis=0) - latest_first / 2).round(2) + 0.0)
