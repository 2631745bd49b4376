"""Setting a reader's clock right by the times at which its messages arrived.

A message's lag is its arrival less its stamp. The least lag of a minute's messages is the clock's
error plus next to no delay, provided that they came live; and they did if it holds steady from
minute to minute. The lag of a backlog or of replayed history falls by a minute each minute.
"""

import numpy as np
from numpy.typing import NDArray

from ingest.records import EARLIEST_PLAUSIBLE

Times = NDArray[np.float64]

FURTHEST_AHEAD = 5 * 365 * 86400.0
LARGEST_SKEW = 26 * 3600.0  # a wrong time zone; anything older is history

_STEADY = 3.0
_NEGLIGIBLE = 2.0
_LONGEST_BACKLOG = 3 * 3600.0


def plausible(stamp: float, arrival: float) -> bool:
    return EARLIEST_PLAUSIBLE <= stamp <= arrival + FURTHEST_AHEAD


def may_be_skew(stamp: float, arrival: float) -> bool:
    return not plausible(stamp, arrival) or abs(arrival - stamp) <= LARGEST_SKEW


def true_times(stamps: Times, arrivals: Times) -> Times:
    """Correct one reader's stamps. NaN where a stamp is absurd and nothing says when it was."""
    lags = arrivals - stamps
    absurd = (stamps < EARLIEST_PLAUSIBLE) | (lags < -FURTHEST_AHEAD)
    times = np.where(absurd, np.nan, stamps)
    for suspects in (absurd, ~absurd & (np.abs(lags) <= LARGEST_SKEW)):
        chosen = np.flatnonzero(suspects)
        if len(chosen):
            errors = _clock_errors(stamps[chosen], arrivals[chosen])
            wrong = np.abs(errors) > _NEGLIGIBLE
            times[chosen[wrong]] = stamps[chosen[wrong]] + errors[wrong]
    return times


def _clock_errors(stamps: Times, arrivals: Times) -> Times:
    """The clock's error at each message; NaN where the arrivals tell nothing."""
    order = np.lexsort((stamps, arrivals))
    minutes, lags = stamps[order] // 60, (arrivals - stamps)[order]
    opens = np.r_[True, minutes[1:] != minutes[:-1]]
    least = np.minimum.reduceat(lags, np.flatnonzero(opens))
    errors = np.empty(len(stamps))
    errors[order] = _by_minute(least, minutes[opens])[np.cumsum(opens) - 1]
    return errors


def _by_minute(least: Times, minutes: Times) -> Times:
    agrees = np.abs(np.diff(least)) <= _STEADY
    middles = 1 + np.flatnonzero(agrees[:-1] & agrees[1:] & (minutes[2:] - minutes[:-2] >= 2))
    if not len(middles):
        return np.full(len(least), np.nan)
    steady = np.minimum.reduce([least[middles - 1], least[middles], least[middles + 1]])
    # Each minute takes the error of the steady stretch before or after it, whichever leaves it
    # the shorter delay. No message arrives before it is sent.
    following = np.searchsorted(middles, np.arange(len(least)))
    choices = steady[np.clip([following - 1, following], 0, len(steady) - 1)]
    delays = least - choices
    delays[(delays < -_STEADY) | (delays > _LONGEST_BACKLOG)] = np.inf
    best = np.where(np.abs(delays[0]) < np.abs(delays[1]), choices[0], choices[1])
    return np.where(np.isfinite(delays).any(axis=0), best, np.nan)
