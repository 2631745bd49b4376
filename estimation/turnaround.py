"""The providers' time that a visit takes beside its length: turnaround, and stepping out.

A gap between two consultations tells of turnaround only if somebody was ready and waiting when
it opened. Records do not say which of k providers saw whom, but while all are busy the n-th
consultation to begin follows the (n - k)-th to end, and the mean gap is the same in any pairing.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from estimation.arrays import Flags, Floats, Integers
from estimation.history import History

_DAY_APART = 3 * 24 * 60
"""Days are laid on one line, too far apart to touch."""
_TO_GET_READY = 2.0
_SURELY_ARRIVED = 15.0
"""Minutes after the appointment time, for a patient whose arrival is not on record."""
_LONGEST_PAUSE = 30.0
"""Anything longer is a break."""
_CLOCKS_DIFFER = 1.0
_NEARBY_VISITS = 3
_UNTIMED_MARGIN, _UNTIMED_WAIT = 15.0, 45.0


class ProviderTime(NamedTuple):
    gaps: Floats
    gap_days: Integers
    stepped_out: Floats
    """By appointment, the minutes within a consultation that its length leaves out, or NaN."""


def provider_time(history: History, providers: int) -> ProviderTime:
    times, origin = history.times, history.day * float(_DAY_APART)
    timed = history.ended("fulfilled") & times.shows_provider & ~history.censored
    timed &= times.end > times.begin
    if not timed.any():
        return ProviderTime(np.empty(0), history.day[:0], np.full(len(timed), np.nan))
    rows = np.flatnonzero(timed)[(origin + times.begin)[timed].argsort()]
    begins, ends = (origin + times.begin)[rows], np.sort((origin + times.end)[rows])
    turn = np.arange(len(rows))
    under_way = turn + 1 - ends.searchsorted(begins + _CLOCKS_DIFFER)

    # A pool with somebody away is a smaller pool.
    on_duty = maximum_filter1d(under_way, 2 * _NEARBY_VISITS * providers + 1).clip(1, providers)
    freed = np.where(turn >= on_duty, ends[(turn - on_duty).clip(0)], -np.inf)
    arrived = np.where(
        np.isnan(times.arrival), history.start_minute + _SURELY_ARRIVED, times.arrival
    )
    ready = np.fmin(np.fmax(arrived + _TO_GET_READY, history.start_minute), times.begin)
    gaps = begins - freed
    telling = np.sort((origin + ready)[rows]) < freed
    telling &= (gaps > -_CLOCKS_DIFFER) & (gaps <= _LONGEST_PAUSE)
    telling &= ~_near_untimed_visit(history, timed, freed)

    # Time spent with another patient is in that patient's length already.
    crowded = begins[under_way > providers]
    alone = crowded.searchsorted(origin + times.begin) == crowded.searchsorted(origin + times.end)
    away = (times.end - times.begin - history.minutes).clip(0)
    away = np.where(timed & alone & (away <= _LONGEST_PAUSE), away, np.nan)
    return ProviderTime(gaps[telling].clip(0), history.day[rows][telling], away)


def _near_untimed_visit(history: History, timed: Flags, moments: Floats) -> Flags:
    """Flag the moments at which a gap may hide a whole consultation that nobody timed."""
    times, rows = history.times, history.ended("fulfilled", "unknown") & ~timed
    due = np.fmax(times.arrival, history.start_minute)
    first = np.where(np.isnan(times.begin), due, times.begin)
    last = first + np.nan_to_num(history.minutes) + _UNTIMED_WAIT * np.isnan(times.begin)
    opens, closes = (
        np.sort((history.day * float(_DAY_APART) + edge)[rows & ~np.isnan(first)])
        for edge in (first - _UNTIMED_MARGIN, last + _UNTIMED_MARGIN)
    )
    return np.asarray(opens.searchsorted(moments) > closes.searchsorted(moments))
