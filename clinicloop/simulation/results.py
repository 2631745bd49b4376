"""Profit and access over simulated days, and the ordinary desk that earns most."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from itertools import groupby, product
from statistics import fmean, stdev

import numpy as np

from clinicloop.simulation.day import ClinicDay
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.scenario import Scenario
from solver.diary.access import Access, access_of

_TUNING_SEED = 1_000_003  # clear of the seeds on which desks are compared
_HELD_STEP, _DOUBLED_STEP = 0.125, 0.0625


@dataclass(frozen=True)
class Results:
    days: Sequence[ClinicDay]

    @property
    def profit(self) -> float:
        return fmean(day.profit for day in self.days)

    @property
    def seen(self) -> float:
        return fmean(len(day.with_outcome("seen")) for day in self.days)

    @property
    def wait_minutes(self) -> float:
        return fmean(visit.wait_minutes for day in self.days for visit in day.with_outcome("seen"))

    @property
    def overtime_minutes(self) -> float:
        return fmean(day.overtime_minutes for day in self.days)

    def access(self, complaint: str | None = None, *, could_wait: bool = False) -> Access:
        """The access figures; with `could_wait`, of the requests that could take a later day."""
        asked = [
            (day, visit)
            for day in self.days
            for visit in day.visits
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
        return sum(weeks) / len(self.days), error / len(self.days)


def weeks_of(scenario: Scenario, requests: int) -> timedelta:
    """The whole weeks in which about so many requests are made."""
    return timedelta(weeks=math.ceil(requests / sum(map(scenario.expected_requests, range(7)))))


def tuned_first_available(scenario: Scenario, first: date, requests: int = 2500) -> FirstAvailable:
    """The first-available desk whose held and doubled shares earn most, on patients of its own."""
    last = first + weeks_of(scenario, requests)

    def desk(steps: tuple[int, int]) -> FirstAvailable:
        return FirstAvailable(scenario, steps[0] * _HELD_STEP, steps[1] * _DOUBLED_STEP)

    @cache
    def profit(steps: tuple[int, int]) -> float:
        return Results(simulate(scenario, first, last, desk(steps), _TUNING_SEED)).profit

    best = (2, 4)
    while True:
        near = [(best[0] + more[0], best[1] + more[1]) for more in product((0, -1, 1), repeat=2)]
        better = max((steps for steps in near if min(steps) >= 0), key=profit)
        if better == best:
            return desk(best)
        best = better
