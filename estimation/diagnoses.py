"""The probability of each diagnosis given the complaint (the thesis's chapter 5)."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Flags, Integers, ratio, tally
from estimation.day_weights import DayWeights, weigh_days
from estimation.families import CHANCE
from estimation.history import History
from estimation.series import Series
from estimation.shrinkage import Posterior, shrink

_WATCHED_PAIRS = 30
_MOST_LISTED = 12
_LEAST_LISTED_CHANCE = 0.005


@dataclass(frozen=True)
class Diagnoses:
    """Each diagnosis's probability given the complaint, in arrays of (complaints, diagnoses)."""

    chances: Posterior
    listed: Flags
    """The pairs that get a row of their own; the rest of a complaint's join OTHER."""
    memory: DayWeights


def estimate_diagnoses(history: History) -> Diagnoses | None:
    """Estimate each diagnosis's probability by complaint; None if no visit has a diagnosis."""
    kept = (history.diagnosis >= 0) & history.ended("fulfilled", "unknown")
    if not kept.any():
        return None
    day, complaint, diagnosis = history.day[kept], history.complaint[kept], history.diagnosis[kept]
    diagnosed_daily = tally((day, complaint), history.by_day_and_complaint)
    shape = len(history.complaints), len(history.diagnoses)
    watched = _commonest_pairs(complaint, diagnosis, shape)
    pair_days = [
        np.bincount(day[(complaint == row) & (diagnosis == column)], minlength=history.days)
        for row, column in zip(*watched, strict=True)
    ]
    series = Series(np.array(pair_days, dtype=float).T, diagnosed_daily[:, watched[0]], CHANCE)
    memory = weigh_days(series, alone=True)
    # A shift in any of a complaint's diagnoses dates them all, since they sum to 1.
    starts = memory.starts @ (watched[0][:, None] == np.arange(shape[0]))
    weights = memory.forgetting.weights(diagnosed_daily, starts)[day, complaint]

    seen = tally((complaint, diagnosis), shape, weights)
    diagnosed = seen.sum(axis=1, keepdims=True)
    pooled = seen.sum(axis=0) / seen.sum()
    doubt = CHANCE.variance(pooled) / seen.sum()
    found = shrink(CHANCE, seen, diagnosed, pooled, doubt, distinct=True)
    mean = ratio(found.mean, found.mean.sum(axis=1, keepdims=True))
    rank = np.argsort(np.argsort(-mean, axis=1, kind="stable"), axis=1)
    listed = (rank < _MOST_LISTED) & (mean >= _LEAST_LISTED_CHANCE)
    listed &= (seen > 0) | (diagnosed == 0)
    listed[:, -1] = False
    return Diagnoses(replace(found, mean=mean), listed, memory)


def _commonest_pairs(
    complaint: Integers, diagnosis: Integers, shape: tuple[int, int]
) -> tuple[Integers, ...]:
    counts = tally((complaint, diagnosis), shape).ravel()
    commonest = np.argsort(-counts, kind="stable")[:_WATCHED_PAIRS]
    return np.unravel_index(commonest[counts[commonest] > 0], shape)
