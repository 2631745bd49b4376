"""What a forecast takes to be true of a day: its hours, and how long everything in it takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clinicloop.common.complaints import OTHER

Floats = NDArray[np.float64]

_TAIL_FROM = 0.995
# Past the longest times seen, each doubling of the excess leaves this share still going on.
_TAIL_SURVIVORS = 1 / 16
_TAIL_DOUBLINGS = np.arange(1, 25)
_LEAST_TAIL_MINUTES = 2.0


class Minutes:
    """A distribution of minutes. It is kept as a cumulative hazard, which makes "given that it has
    lasted this long" an addition. Its tail is heavy, so that nothing observed is impossible.
    """

    def __init__(self, minutes: ArrayLike, shares: ArrayLike) -> None:
        """`shares` of all cases take at most `minutes`. Both rise, and the shares start at 0."""
        minutes, shares = np.asarray(minutes, dtype=float), np.asarray(shares, dtype=float)
        last, middle = np.interp([_TAIL_FROM, 0.5], shares, minutes)
        body = shares < min(_TAIL_FROM, shares[-1])
        minutes = np.append(minutes[body], last)
        hazards = -np.log1p(-np.append(shares[body], min(_TAIL_FROM, shares[-1])))
        excess = max(last - middle, _LEAST_TAIL_MINUTES) * (2.0**_TAIL_DOUBLINGS - 1)
        self._minutes = np.append(minutes, last + excess)
        self._hazards = np.append(hazards, hazards[-1] - np.log(_TAIL_SURVIVORS) * _TAIL_DOUBLINGS)

    @classmethod
    def of_whole_minutes(cls, chances: Sequence[float]) -> Self:
        """The distribution in which `chances[i]` is the chance of i minutes, to the nearest."""
        edges = np.maximum(np.arange(len(chances) + 1) - 0.5, 0)
        return cls(edges, np.cumsum([0.0, *chances]) / sum(chances))

    @classmethod
    def of_quantiles(cls, minutes: Sequence[float]) -> Self:
        """The distribution with each of the rising `minutes` in the middle of an equal share."""
        shares = (np.arange(len(minutes)) + 0.5) / len(minutes)
        return cls([minutes[0], *minutes], [0.0, *shares])

    def chance_beyond(self, minutes: float) -> float:
        return float(np.exp(-self._hazard(minutes)))

    def draw(self, luck: Floats, beyond: float = -np.inf) -> Floats:
        """A time over `beyond` for each of `luck`, which is exponential with mean 1."""
        drawn: Floats = np.interp(luck + self._hazard(beyond), self._hazards, self._minutes)
        return np.maximum(drawn, beyond)

    def _hazard(self, minutes: float) -> float:
        """The cumulative hazard just short of `minutes`, so that exactly so many are possible."""
        return float(np.interp(minutes - 1e-6, self._minutes, self._hazards, left=0.0))


@dataclass(frozen=True, eq=False)
class Beliefs:
    """A day's hours, staff and durations. Mappings are by complaint, with OTHER for the rest."""

    sessions: tuple[tuple[datetime, datetime], ...]  # in the clinic's zone
    providers: int
    lengths: Mapping[str, Minutes]
    no_shows: Mapping[str, Sequence[float]]  # by days from asking; the last, or more or unknown
    lateness: Minutes  # from the appointment to the arrival
    turnaround: Minutes  # from the end of a consultation until the provider can begin another
    ready_minutes: float  # from the arrival until the patient can be seen
    most_minutes_early: float  # that a consultation begins before its appointment
    pace_by_hour: Sequence[float] = (1.0,) * 24
    patience: Minutes | None = None  # from being due until giving up; None if nobody does
    calls_in_order_booked: bool = False  # among those of one slot; otherwise in order of arrival
    usual_minutes: Mapping[str, float] = field(default_factory=dict)  # booked, for those lengths

    def scale(self, complaint: str, booked_minutes: float | None) -> float:
        """How many times its complaint's length a visit takes, for the time that it is booked."""
        usual = self.usual_minutes.get(complaint) or self.usual_minutes.get(OTHER)
        return booked_minutes / usual if booked_minutes and usual else 1.0

    def length(self, complaint: str) -> Minutes:
        return self.lengths.get(complaint) or self.lengths[OTHER]

    def no_show(self, complaint: str, lead: int | None) -> float:
        by_days = self.no_shows.get(complaint) or self.no_shows[OTHER]
        return by_days[-1 if lead is None else min(max(lead, 0), len(by_days) - 1)]
