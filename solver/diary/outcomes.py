"""What became of each request, real or simulated, in one flat table that every figure comes from.

To report one more thing, give `Visits` a column, and give `Visits.amounts` a line for its sum.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from solver.compiled import Flags, Floats, Ints
from solver.diary.access import Access, access_of
from solver.diary.booking import NEVER
from solver.diary.practice import NO_USUAL_PROVIDER
from solver.diary.simulation import Lived, Run, Simulator
from solver.simulation.day import ABSENT, TURNED_AWAY
from solver.simulation.requests import DECLINED


class Outcome(IntEnum):
    """How a request ended. Each is counted under its name in lower case."""

    DECLINED, CANCELLED, NO_SHOWS, TURNED_AWAY, SEEN, UNKNOWN = range(6)


class Summary(NamedTuple):
    """The figures of some visits. The waits are 0 where nobody was timed."""

    total: dict[str, float]
    """The sums of `Visits.amounts`."""
    access: Access
    mean_wait: float
    wait_p90: float


@dataclass(frozen=True)
class Visits:
    """One row for each request. A number that is unknown, or does not apply, is NaN."""

    calendar: Ints
    day: Ints
    """The day on which it counts: that of the visit, or the first day wanted if it is declined."""
    outcome: Ints
    days_to_visit: Floats
    """From the first day wanted."""
    target_days: Floats
    wait: Floats
    """Of a patient who was seen: in minutes if real, and in the desk's ticks if simulated."""
    revenue: Floats
    with_usual_provider: Floats
    """1 or 0, for a patient who was seen and has one."""

    @classmethod
    def simulated(cls, simulator: Simulator, run: Run, lived: Lived) -> Self:
        requests, given, wait = run.requests, lived.given, lived.wait
        declined = given.day == DECLINED
        outcome = np.select(
            [declined, given.cancelled_on != NEVER, wait == ABSENT, wait == TURNED_AWAY],
            [Outcome.DECLINED, Outcome.CANCELLED, Outcome.NO_SHOWS, Outcome.TURNED_AWAY],
            Outcome.SEEN,
        )
        seen = outcome == Outcome.SEEN
        return cls(
            calendar=simulator.counted_for(requests, given),
            day=np.where(declined, requests.first, given.day),
            outcome=outcome,
            days_to_visit=np.where(declined, np.nan, given.day - requests.first),
            target_days=simulator.by_class.target_days[requests.visit_class].astype(float),
            wait=np.where(seen, wait * simulator.desk_ticks[given.calendar], np.nan),
            revenue=seen * simulator.forecast.demand.revenue[requests.visit_class],
            with_usual_provider=np.where(
                seen & (requests.usual != NO_USUAL_PROVIDER),
                requests.usual == given.calendar,
                np.nan,
            ),
        )

    def only(self, rows: Flags) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def amounts(self) -> dict[str, np.ndarray]:
        """What each row adds to each total. A mean is one total over another."""
        dated, timed = ~np.isnan(self.days_to_visit), ~np.isnan(self.wait)
        return {each.name.lower(): self.outcome == each.value for each in Outcome} | {
            "booked": self.outcome != Outcome.DECLINED.value,
            "dated": dated,
            "days_to_visit": np.where(dated, self.days_to_visit, 0),
            "timed": timed,
            "wait": np.where(timed, self.wait, 0),
            "revenue": self.revenue,
            "has_usual_provider": ~np.isnan(self.with_usual_provider),
            "with_usual_provider": self.with_usual_provider == 1,
        }

    def totals_by(self, group: Ints, groups: int, **more: np.ndarray) -> dict[str, Floats]:
        """The sums of `amounts`, and of any `more`, in each of the rows' numbered groups."""
        amounts = self.amounts() | more
        return {name: np.bincount(group, a, groups).astype(float) for name, a in amounts.items()}

    def summary(self) -> Summary:
        total = {name: float(each.sum()) for name, each in self.amounts().items()}
        booked, waits = self.outcome != Outcome.DECLINED, self.wait[~np.isnan(self.wait)]
        return Summary(
            total,
            access_of(self.days_to_visit[booked], self.target_days[booked], int(total["declined"])),
            mean_wait=total["wait"] / max(total["timed"], 1),
            wait_p90=float(np.quantile(waits, 0.9, method="inverted_cdf")) if len(waits) else 0.0,
        )
