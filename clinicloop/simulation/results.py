"""Profit and access over simulated days, and the ordinary desk that earns most."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from itertools import groupby, product
from statistics import fmean, stdev

import numpy as np

from clinicloop.simulation.day import ClinicDay, Visit
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.scenario import Scenario
from solver.diary.access import Access, access_of

_TUNING_SEED = 1_000_003  # clear of the seeds on which desks are compared
_HELD_STEP, _DOUBLED_STEP = 0.125, 0.0625
_USUAL_DAYS = (0, 1, 3, 7, 14, 28)


@dataclass(frozen=True)
class Results:
    """Figures of some calendars' days. Those for a day are the whole clinic's, on an open date."""

    days: Sequence[ClinicDay]

    @property
    def dates(self) -> int:
        return len({day.day for day in self.days})

    @property
    def profit(self) -> float:
        return math.fsum(day.profit for day in self.days) / self.dates

    @property
    def seen(self) -> float:
        return sum(len(day.with_outcome("seen")) for day in self.days) / self.dates

    @property
    def revenue(self) -> float:
        seen = (visit for day in self.days for visit in day.with_outcome("seen"))
        return math.fsum(visit.patient.revenue for visit in seen) / self.dates

    @property
    def wait_minutes(self) -> float:
        return fmean(visit.wait_minutes for day in self.days for visit in day.with_outcome("seen"))

    @property
    def overtime_minutes(self) -> float:
        return math.fsum(day.overtime_minutes for day in self.days) / self.dates

    @property
    def continuity(self) -> float:
        """Of the patients seen who have a usual provider, the share who saw that one."""
        return fmean(
            not day.is_with_another(visit)
            for day, visit in self._visits()
            if visit.outcome == "seen" and visit.patient.request.usual_calendar
        )

    @property
    def days_ahead(self) -> float:
        """The mean days from asking to the date booked."""
        return fmean(
            (day.day - visit.patient.request.asked_on).days
            for day, visit in self._visits()
            if visit.outcome != "declined"
        )

    @property
    def rules_broken(self) -> int:
        """The requests that were offered a slot that breaks a rule."""
        return sum(bool(visit.rules_broken) for _, visit in self._visits())

    def _visits(self) -> Iterator[tuple[ClinicDay, Visit]]:
        return ((day, visit) for day in self.days for visit in day.visits)

    def access(self, complaint: str | None = None, *, could_wait: bool = False) -> Access:
        """The access figures; with `could_wait`, of the requests that could take a later day."""
        asked = [
            (day, visit)
            for day, visit in self._visits()
            if complaint in (None, visit.patient.request.complaint)
            and (visit.patient.could_take_another_day or not could_wait)
        ]
        booked = [(d.days_to(v), d.target_days(v)) for d, v in asked if v.outcome != "declined"]
        days, targets = np.array(booked, dtype=np.int64).reshape(-1, 2).T
        return access_of(days, targets, len(asked) - len(booked))

    def lead_over(self, other: "Results") -> tuple[float, float]:
        """The lead in profit a day, and its standard error by weeks, since days share a diary."""
        pairs = zip(self.days, other.days, strict=True)
        weeks = [
            sum(own.profit - theirs.profit for own, theirs in week)
            for _, week in groupby(pairs, lambda pair: pair[0].day.isocalendar().week)
        ]
        error = stdev(weeks) * math.sqrt(len(weeks)) if len(weeks) > 1 else math.nan
        return sum(weeks) / self.dates, error / self.dates


def weeks_of(scenario: Scenario, requests: int) -> timedelta:
    """The whole weeks in which about so many requests are made."""
    return timedelta(weeks=math.ceil(requests / sum(map(scenario.expected_requests, range(7)))))


def tuned_first_available(scenario: Scenario, first: date, requests: int = 2500) -> FirstAvailable:
    """The first-available desk that earns most on patients of its own, by climbing a grid.

    It tunes the held and doubled shares and, in a group, the days of waiting for a usual provider.
    """
    last = first + weeks_of(scenario, requests)

    def desk(steps: tuple[int, int, int]) -> FirstAvailable:
        held, doubled, usual = steps
        return FirstAvailable(
            scenario, held * _HELD_STEP, doubled * _DOUBLED_STEP, _USUAL_DAYS[usual]
        )

    @cache
    def profit(steps: tuple[int, int, int]) -> float:
        return Results(simulate(scenario, first, last, desk(steps), _TUNING_SEED)).profit

    best = (2, 4, 3 if scenario.group else 0)
    while True:
        held, doubled, usual = best
        near = [(held + a, doubled + b, usual) for a, b in product((0, -1, 1), repeat=2)]
        near += [(held, doubled, usual + more) for more in (-1, 1) if scenario.group]
        on_grid = (steps for steps in near if min(steps) >= 0 and steps[2] < len(_USUAL_DAYS))
        better = max(on_grid, key=profit)
        if better == best:
            return desk(best)
        best = better
