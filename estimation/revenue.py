"""Revenue by complaint, without the amounts that were mistyped.

Honest revenue is skewed, so trimming its tail would bias the mean. But an honest tail is
unbroken, and a slipped decimal point stands alone: only amounts beyond a wide gap are left out.
"""

from dataclasses import dataclass

import numpy as np

from estimation.amounts import Amounts, Sample, estimate_amounts, weigh_amounts
from estimation.arrays import TINY, Flags, Floats, Integers
from estimation.day_weights import DayWeights
from estimation.diagnoses import Diagnoses
from estimation.history import History

_VARIATION = 0.3
_GAP_BELOW_ONE = 8.0
_GAP_BELOW_SEVERAL = 30.0
"""Wider, since several large amounts may be a dear procedure."""
_MOST_MISTYPED, _MOST_MISTYPED_SHARE = 3, 0.01
_ENOUGH_TO_JUDGE = 3


@dataclass(frozen=True)
class Revenue:
    means: Amounts
    memory: DayWeights
    implausible: int


def estimate_revenue(history: History, diagnoses: Diagnoses | None) -> Revenue | None:
    """Estimate revenue by complaint, refunds aside; None if no visit earned anything."""
    earned = history.ended("fulfilled") & (history.revenue >= 0)
    rows = earned.copy()
    rows[earned] = _plausible(history.complaint[earned], history.revenue[earned])
    values = history.revenue[rows]
    if values.sum() < TINY:
        return None
    sample = Sample(rows, values, np.ones_like(values), np.zeros_like(values))
    memory = weigh_amounts(history, sample, _VARIATION**2)
    means = estimate_amounts(history, sample, memory, diagnoses, 0.0, _VARIATION**2)
    return Revenue(means, memory, int(earned.sum() - rows.sum()))


def _plausible(complaint: Integers, amounts: Floats) -> Flags:
    """Flag the amounts that are not mistyped. A rare complaint is judged among all visits."""
    limits = np.full(len(amounts), np.inf)
    paid = amounts > 0
    for code in np.unique(complaint[paid]):
        own = complaint == code
        enough = (own & paid).sum() >= _ENOUGH_TO_JUDGE
        limits[own] = _highest_honest(amounts[paid & own if enough else paid])
    return amounts <= limits


def _highest_honest(amounts: Floats) -> float:
    falling = np.sort(amounts)[::-1]
    most = max(_MOST_MISTYPED, int(_MOST_MISTYPED_SHARE * len(falling)))
    most = min(most, (len(falling) - 1) // 2)
    gaps = np.where(np.arange(most) == 0, _GAP_BELOW_ONE, _GAP_BELOW_SEVERAL)
    beyond = np.flatnonzero(falling[:most] / gaps > falling[1 : most + 1])
    return float(falling[beyond[-1] + 1]) if len(beyond) else np.inf
