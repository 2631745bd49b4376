"""The minutes for which each complaint is booked: its usual length, and how often it is another."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats
from estimation.history import History
from estimation.survival import LONGEST_MINUTES

_HALF_LIFE = 60.0
_SCALES_IN_ONE = 8  # so a length is known to an eighth of the usual one


@dataclass(frozen=True)
class BookedLengths:
    usual: Floats
    """By complaint, the commonest booked minutes of late; NaN if no record has any."""
    scales: list[list[tuple[float, float]]]
    """By complaint, booked lengths over the usual one, each with its share of the bookings."""
    scale: Floats
    """Each past appointment's booked length over its complaint's usual one."""


def estimate_booked(history: History) -> BookedLengths:
    """Estimate the booked lengths. A record that gives none was booked for the usual one."""
    requests = history.requests
    minutes = requests.booked_minutes.round()
    is_given = (minutes >= 1) & (minutes <= LONGEST_MINUTES)
    weights = requests.recency(_HALF_LIFE, history.days)
    usual, scale = np.full(len(history.complaints), np.nan), np.ones(len(minutes))
    scales: list[list[tuple[float, float]]] = [[] for _ in usual]
    for code in np.unique(requests.complaint[is_given]):
        own = requests.complaint == code
        given, booked = own & is_given, own & (is_given | ~requests.declined)
        usual[code] = np.bincount(minutes[given].astype(np.intp), weights[given]).argmax()
        scale[given] = minutes[given] / usual[code]
        steps = np.maximum(np.rint(_SCALES_IN_ONE * scale[booked]), 1).astype(np.intp)
        totals, sums = (np.bincount(steps, weights[booked] * each) for each in (1, scale[booked]))
        scales[code] = [
            (round(float(sums[n] / totals[n]), 4), round(float(totals[n] / totals.sum()), 6))
            for n in np.flatnonzero(totals)
        ]
    return BookedLengths(usual, scales, scale[requests.day < history.days])
