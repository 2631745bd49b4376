"""Which days say anything about demand: not the closed ones, nor those missing from the data."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import lambertw

from estimation.arrays import Flags, Floats, Integers, ratio, tally
from estimation.history import History

_UNBELIEVABLE_REQUESTS = 6.0
"""Where this many are expected, none come one time in 400."""
_DAYS_TO_BELIEVE_NONE = 3


@dataclass(frozen=True)
class CountedDays:
    """Which of a history's calendar days count towards demand, and why the others do not."""

    counted: Flags
    missing: Flags
    """The days that are open by the settings, but too empty to be true."""
    ignored: Flags
    """The days whose records were left out of the table."""


def count_days(
    history: History, open_days: Collection[date], ignored_days: Collection[date]
) -> CountedDays:
    """Count the open days, less each run of empty ones that chance cannot explain."""
    ignored = history.on_dates(ignored_days)
    is_open = history.on_dates(open_days) & ~ignored
    requests = tally((history.day,), (history.days,))[is_open]
    missing = np.zeros_like(is_open)
    missing[is_open] = missing_days(requests, history.weekday[is_open])
    return CountedDays(is_open & ~missing, missing & bool(len(history.day)), ignored)


def missing_days(requests: Floats, weekday: Integers) -> Flags:
    """Of a run of open days, flag those whose emptiness chance cannot explain."""
    empty = requests == 0
    if empty.all():
        return np.asarray(empty)
    run = np.cumsum(~empty)
    expected_in_run = np.bincount(run, _usual(requests, weekday) * empty)
    return np.asarray(empty & (expected_in_run[run] > _UNBELIEVABLE_REQUESTS))


def _usual(requests: Floats, weekday: Integers) -> Floats:
    """Return each day's expected requests, judged only from its weekday's days that have some."""
    busy_days = tally((weekday,), (7,), requests > 0)
    never_busy = np.where(
        tally((weekday,), (7,)) < _DAYS_TO_BELIEVE_NONE, requests[requests > 0].mean(), 1.0
    )
    mean = np.maximum(ratio(tally((weekday,), (7,), requests), busy_days, never_busy), 1 + 1e-6)
    # The Poisson rate whose mean, given at least one, is `mean`.
    rate: Floats = mean + lambertw(-mean * np.exp(-mean), k=0).real
    return rate[weekday]
