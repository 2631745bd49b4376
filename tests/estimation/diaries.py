"""Simulated requests that are asked on one day for another, with known true values."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from estimation import CalendarEstimate
from tests.estimation.clinics import FIRST_DAY

CURVES = {
    "flat": lambda lead: np.ones(np.shape(lead)),
    "steep": lambda lead: 1 - 0.85 * np.exp(-lead / 1.5),
    "slow": lambda lead: 1 - 0.7 * np.exp(-lead / 25),
}


@dataclass(frozen=True)
class Kind:
    per_day: float
    first: int
    last: int
    no_show: float = 0.2
    walk_in: bool = False


@dataclass(frozen=True)
class Diary:
    """Open Monday to Friday. Each request gets any day of its window, or the next open one."""

    kinds: dict[str, Kind] = field(
        default_factory=lambda: {
            "injury": Kind(4, 0, 0, 0.0, walk_in=True),
            "cough": Kind(12, 0, 2, 0.15),
            "check-up": Kind(18, 1, 21, 0.3),
            "review": Kind(6, 175, 189),
        }
    )
    weekday_factors: tuple[float, ...] = (1.2, 1.05, 0.95, 0.9, 0.9, 0, 0)
    curve: Callable = CURVES["steep"]
    hazard: Callable = lambda to_go: np.zeros(len(to_go))
    holidays: tuple[int, ...] = ()
    rush_share: float = 0.0

    def weekly(self, name: str) -> float:
        return self.kinds[name].per_day * sum(self.weekday_factors)

    def requests(self, days: int, seed: int = 0, start: int = -196) -> pd.DataFrame:
        """Return what was asked from `start` to before `days`, with its eventual outcome."""
        random = np.random.default_rng(seed)
        offsets = np.arange(start, days)
        busyness = np.array(self.weekday_factors, dtype=float)[offsets % 7]
        for holiday in self.holidays:
            busyness[holiday - start + 1] += self.rush_share * busyness[holiday - start]
            busyness[holiday - start] = 0
        kinds = pd.DataFrame([vars(kind) for kind in self.kinds.values()], index=list(self.kinds))
        counts = random.poisson(np.outer(busyness, kinds["per_day"])).ravel()
        asked = np.repeat(np.repeat(offsets, len(kinds)), counts)
        rows = kinds.iloc[np.repeat(np.tile(range(len(kinds)), len(offsets)), counts)]
        first, last = (asked + rows[end].to_numpy() for end in ("first", "last"))
        day = random.integers(first, last + 1)
        while (closed := (day % 7 >= 5) | np.isin(day, self.holidays)).any():
            day += closed
        lead = day - asked
        missed = random.random(len(day)) < rows["no_show"].to_numpy() * self.curve(lead)
        to_go = np.arange(lead.max() + 1)
        drops = (random.random((len(day), len(to_go))) < self.hazard(to_go)) & (
            to_go < lead[:, None]
        )
        cancelled = drops.any(axis=1)
        return pd.DataFrame(
            {
                "day": dates(day),
                "complaint": rows.index,
                "channel": np.select(
                    [rows["walk_in"], lead == 0], ["walk_in", "call_in"], "advance"
                ),
                "outcome": np.select([cancelled, missed], ["cancelled", "noshow"], "fulfilled"),
                "requested_on": dates(asked),
                "request_minute": random.uniform(480, 1020, len(day)),
                "wanted_from": dates(first),
                "wanted_until": dates(last),
                "cancelled_on": dates(day - (drops * to_go).max(axis=1)).where(cancelled),
            }
        )


def dates(offsets):
    return pd.Timestamp(FIRST_DAY) + pd.to_timedelta(offsets, unit="D")


def exported(requests: pd.DataFrame, first: int = 0, before: int = 10_000) -> pd.DataFrame:
    """Pick rows by the day of the visit, as an export does."""
    return requests[requests["day"].between(dates(first), dates(before - 1))]


def weekly_asked(found: CalendarEstimate) -> float:
    return sum(sum(each.asked.values()) for each in found.complaints.values())


def windows_of(found: CalendarEstimate, name: str) -> dict[tuple[int, int], float]:
    return {(w.first, w.last): w.share for w in found.complaints[name].windows if not w.walk_in}
