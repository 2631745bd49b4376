"""How much longer or shorter all complaints run on each weekday and in each hour."""

from dataclasses import dataclass

import numpy as np

from estimation.amounts import Sample
from estimation.arrays import Floats, Integers, ratio, tally
from estimation.families import AMOUNT
from estimation.history import HOURS, History
from estimation.series import WEEK
from estimation.shrinkage import shrink

_FITTING_ROUNDS = 2
_WEAKEST_PRIOR = 64.0
"""A pace is within about an eighth of the usual until many visits say otherwise."""


@dataclass(frozen=True)
class Pace:
    """Factors on a complaint's mean length, which average 1 over the calendar's visits."""

    by_weekday: Floats
    by_hour: Floats


def estimate_pace(history: History, sample: Sample, weights: Floats, noise: float) -> Pace:
    """Estimate the pace by weekday and hour. `noise` is the squared variation of one visit."""
    complaint = history.complaint[sample.rows]
    groups = (complaint,), (len(history.complaints),)
    means = ratio(tally(*groups, weights * sample.values), tally(*groups, weights))
    relative, weights = ratio(sample.values, means[complaint], 1.0), weights * sample.worth
    weekday = history.weekday[history.day[sample.rows]]
    hour = history.start_hour[sample.rows]

    def factors(kind: Integers, kinds: int, other: Floats) -> Floats:
        totals, counts = (tally((kind,), (kinds,), weights * x) for x in (relative / other, 1.0))
        found = shrink(AMOUNT, totals, counts, 1.0, 0.0, noise, weakest=_WEAKEST_PRIOR).mean
        return np.where(counts > 0, found / ratio(found @ counts, counts.sum(), 1.0), 1.0)

    by_hour = np.ones(HOURS + 1)
    for _ in range(_FITTING_ROUNDS):
        by_weekday = factors(weekday, WEEK, by_hour[hour])
        by_hour = factors(hour, HOURS + 1, by_weekday[weekday])
    return Pace(by_weekday, by_hour[:HOURS])
