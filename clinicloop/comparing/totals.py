"""What happened in a simulated run, summed over samples that are close to independent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.compiled import Floats, Ints
from solver.diary.booking import NEVER
from solver.diary.simulation import Lived, Run, Simulator
from solver.simulation.day import ABSENT, TURNED_AWAY
from solver.simulation.requests import DECLINED

SAMPLES = 12
NOT_COUNTED = -1


@dataclass(frozen=True)
class Totals:
    """Each quantity's amount a week, in each sample."""

    weekly: dict[str, Floats]

    def __add__(self, other: Self) -> Self:
        """Two calendars as one clinic. They must have as many samples."""
        return type(self)({name: own + other.weekly[name] for name, own in self.weekly.items()})

    def __sub__(self, other: Self) -> Self:
        return type(self)({name: own - other.weekly[name] for name, own in self.weekly.items()})

    @classmethod
    def joined(cls, runs: Sequence[Self]) -> Self:
        """The samples of several runs that are equally long."""
        return cls({name: np.hstack([r.weekly[name] for r in runs]) for name in runs[0].weekly})

    @classmethod
    def averaged(cls, runs: Sequence[Self]) -> Self:
        """The same samples, lived several times."""
        return cls({name: np.mean([r.weekly[name] for r in runs], 0) for name in runs[0].weekly})

    @classmethod
    def of_lists(cls, weekly: Mapping[str, Sequence[float]]) -> Self:
        return cls({name: np.array(samples) for name, samples in weekly.items()})

    def to_lists(self) -> dict[str, list[float]]:
        return {name: samples.tolist() for name, samples in self.weekly.items()}

    def mean(self, name: str) -> float:
        return float(self.weekly[name].mean())


def in_blocks(run: Run) -> Ints:
    """Each day's sample. Neighbouring days share a backlog, so a sample is a long stretch."""
    counted = np.arange(run.days - run.settled)
    samples = min(SAMPLES, len(counted) // 7)
    return np.append(np.full(run.settled, NOT_COUNTED), counted * samples // len(counted))


def totals_of(
    simulator: Simulator,
    run: Run,
    lived: Lived,
    tick_minutes: float,
    sample_of_day: Ints,
    counted_on: Ints | None = None,
) -> Totals:
    """A request counts on the day of its visit, or on the first day wanted if it is declined.

    `counted_on` gives each a day of its own instead, so that a patient whom two desks book in
    different weeks stays in one sample.
    """
    requests, given = run.requests, lived.given
    booked = given.day != DECLINED
    due = booked & (given.cancelled_on == NEVER)
    seen = due & (lived.wait >= 0)
    revenue = seen * simulator.forecast.demand.revenue[requests.visit_class]
    visit_day = np.where(booked, given.day, requests.first)
    samples = int(sample_of_day.max()) + 1

    def summed(days: Ints, amounts: np.ndarray) -> Floats:
        sample = np.append(sample_of_day, NOT_COUNTED)[np.minimum(days, len(sample_of_day))]
        return np.bincount(sample + 1, amounts, samples + 1)[1:].astype(float)

    of_requests = {
        "booked": booked,
        "days_to_visit": booked * (given.day - requests.first),
        "seen": seen,
        "wait_minutes": seen * lived.wait * tick_minutes,
        "declined": ~booked,
        "turned_away": due & (lived.wait == TURNED_AWAY),
        "no_shows": due & (lived.wait == ABSENT),
        "revenue": revenue,
    }
    own_day, days = visit_day if counted_on is None else counted_on, np.arange(run.days)
    sums = {name: summed(own_day, amounts) for name, amounts in of_requests.items()}
    sums["overtime_minutes"] = summed(days, lived.overtime * tick_minutes)
    sums["profit"] = summed(days, lived.profit) - summed(visit_day, revenue) + sums["revenue"]
    # Samples differ a little in their open days, which is no chance and must not look like it.
    open_days = summed(days, np.resize(simulator.forecast.capacity > 0, run.days))
    share, weeks = open_days / open_days.sum(), (sample_of_day != NOT_COUNTED).sum() / 7
    return Totals(
        {name: (s.sum() + samples * (s - share * s.sum())) / weeks for name, s in sums.items()}
    )
