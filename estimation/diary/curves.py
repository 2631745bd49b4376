"""Smooth curves over a number of days, as sums of shapes whose weights have unit normal priors."""

import numpy as np

from estimation.arrays import Floats

_SETTLING_DAYS = np.array([1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0])


def fading_shapes(last_day: int) -> Floats:
    """Return (days, shapes): one for day 0 alone, and some that fade from 1 at their own pace."""
    days = np.arange(last_day + 1)[:, None]
    return np.column_stack([days == 0, np.exp(-days / _SETTLING_DAYS)])
