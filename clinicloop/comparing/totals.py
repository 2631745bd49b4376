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
    def added(cls, parts: Sequence[Self]) -> Self:
        return sum(parts[1:], parts[0])

    @classmethod
    def averaged(cls, runs: Sequence[Self]) -> Self:
        """The mean of several runs of the same samples."""
        return cls({name: np.mean([r.weekly[name] for r in runs], 0) for name in runs[0].weekly})

    @classmethod
    def of_lists(cls, weekly: Mapping[str, Sequence[float]]) -> Self:
        return cls({name: np.array(samples) for name, samples in weekly.items()})

    def floored(self) -> Self:
        """With no amount below zero but the profit. A change from other draws can overshoot."""
        short = {name: min(self.mean(name), 0) * (name != "profit") for name in self.weekly}
        return type(self)({name: own - short[name] for name, own in self.weekly.items()})

    def to_lists(self) -> dict[str, list[float]]:
        return {name: samples.tolist() for name, samples in self.weekly.items()}

    def mean(self, name: str) -> float:
        return float(self.weekly[name].mean())


def in_blocks(run: Run) -> Ints:
    """Each day's sample. Neighbouring days share a backlog, so a sample is a long stretch."""
    counted = np.arange(run.days - run.settled)
    samples = min(SAMPLES, len(counted) // 7)
    return np.append(np.full(run.settled, NOT_COUNTED), counted * samples // len(counted))


def totals_by_calendar(
    simulator: Simulator,
    run: Run,
    lived: Lived,
    sample_of_day: Ints,
    counted_on: tuple[Ints, Ints] | None = None,
) -> list[Totals]:
    """Sum each calendar's visits and days in each sample, as amounts a week.

    `counted_on` gives each request another day and calendar to count on than its visit's. A patient
    whom two desks book in different weeks, or with different providers, then stays in one sample.
    """
    visits, samples = Visits.simulated(simulator, run, lived), int(sample_of_day.max()) + 1
    calendars, tick_minutes = simulator.days.calendars, simulator.practice.desk.tick_minutes
    cells = (samples + 1) * calendars

    def cell_of(days: Ints, calendar: Ints) -> Ints:
        """The first row of cells takes the days that are in no sample."""
        sample: Ints = np.append(sample_of_day + 1, 0).take(days, mode="clip")
        return sample * calendars + calendar

    def by_day(amounts: np.ndarray) -> Floats:
        days, calendar = np.indices((run.days, calendars)).reshape(2, -1)
        return np.bincount(cell_of(days, calendar), amounts.ravel(), cells).astype(float)

    own = cell_of(*counted_on or (visits.day, visits.calendar))
    sums = visits.totals_by(own, cells)
    sums["wait_minutes"] = sums.pop("wait") * tick_minutes
    sums["continuity"] = 100 * sums.pop("with_usual_provider")
    sums["overtime_minutes"] = by_day(lived.overtime * simulator.desk_ticks * tick_minutes)
    # Revenue moves with its patient to where they count.
    earned = np.bincount(cell_of(visits.day, visits.calendar), visits.revenue, cells)
    sums["profit"] = by_day(lived.profit) + sums["revenue"] - earned
    # Samples differ a little in their open days, which is no chance and must not look like it.
    is_open = np.resize(simulator.forecast.capacity > 0, run.days)
    open_days = np.bincount(sample_of_day + 1, is_open)[1:]
    share, weeks = open_days / open_days.sum(), (sample_of_day != NOT_COUNTED).sum() / 7

    def weekly(amounts: Floats) -> Floats:
        return np.asarray((amounts.sum() + samples * (amounts - share * amounts.sum())) / weeks)

    return [
        Totals({name: weekly(each[calendars + n :: calendars]) for name, each in sums.items()})
        for n in range(calendars)
    ]
