"""What happened in a simulated run, summed over samples that are close to independent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.compiled import Floats, Ints
from solver.diary.outcomes import Visits
from solver.diary.simulation import Lived, Run, Simulator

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
    def averaged(cls, runs: Sequence[Self]) -> Self:
        """The mean of several runs of the same samples."""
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
    """Sum a run's visits and days in each sample, as amounts a week.

    `counted_on` gives each request another day to count on than that of its visit, so that a
    patient whom two desks book in different weeks stays in one sample.
    """
    visits, samples = Visits.simulated(simulator, run, lived), int(sample_of_day.max()) + 1

    def sample_of(days: Ints) -> Ints:
        """Counted from 1, with 0 for a day that is in no sample."""
        return np.append(sample_of_day + 1, 0).take(days, mode="clip")

    def summed(days: Ints, amounts: np.ndarray) -> Floats:
        return np.bincount(sample_of(days), amounts, samples + 1)[1:].astype(float)

    own, days = sample_of(visits.day if counted_on is None else counted_on), np.arange(run.days)
    sums = {name: each[1:] for name, each in visits.totals_by(own, samples + 1).items()}
    sums["wait_minutes"] = sums.pop("wait") * tick_minutes
    sums["overtime_minutes"] = summed(days, lived.overtime @ simulator.desk_ticks * tick_minutes)
    # Revenue moves with its patient to the day on which they count.
    moved = sums["revenue"] - summed(visits.day, visits.revenue)
    sums["profit"] = summed(days, lived.profit.sum(axis=1)) + moved
    # Samples differ a little in their open days, which is no chance and must not look like it.
    open_days = summed(days, np.resize(simulator.forecast.capacity > 0, run.days))
    share, weeks = open_days / open_days.sum(), (sample_of_day != NOT_COUNTED).sum() / 7
    return Totals(
        {name: (s.sum() + samples * (s - share * s.sum())) / weeks for name, s in sums.items()}
    )
