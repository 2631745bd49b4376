"""How the waiting room behaves: when patients give up, and who of one slot is called first.

Few records say when a patient left. But whoever left had less patience than the wait that their
turn would have taken, and whoever was seen had more. The share who left, as a rising function of
that wait, is the distribution of patience (current status data; Ayer and others 1955).
"""

import numpy as np
from scipy.optimize import isotonic_regression

from estimation.arrays import Floats
from estimation.history import CAME, History

_LONGEST_WAIT = 240
_LEAST_CASES = 10


def share_given_up(history: History) -> list[float]:
    """Return the share of patients who leave rather than wait each whole minute past being due.

    The list ends at the longest wait that enough patients have met.
    """
    due = np.fmax(history.times.arrival, history.start_minute)
    left = history.ended("left")
    waits = np.where(left, _missed_turns(history, due), history.times.begin) - due
    known = history.ended(*CAME) & history.times.has_appointment & (waits <= _LONGEST_WAIT)
    if known.sum() < _LEAST_CASES:
        return []
    minutes = np.ceil(waits[known].clip(0)).astype(np.intp)
    met, gone = np.bincount(minutes), np.bincount(minutes, left[known])
    seen = np.flatnonzero(met)
    shares = isotonic_regression(gone[seen] / met[seen], weights=met[seen]).x
    every = np.arange(np.sort(minutes)[-_LEAST_CASES] + 1)
    return [float(share) for share in np.interp(every, seen, shares).round(4)]


def _missed_turns(history: History, due: Floats) -> Floats:
    """Return when each patient who left would have been called, or infinity if nothing tells.

    That is when a later appointment was called instead, or else when the earlier ones were done.
    """
    times, start = history.times, history.start_minute
    turns = np.full(len(due), np.inf)
    left, timed = history.ended("left"), history.ended("fulfilled") & np.isfinite(times.begin)
    for day in np.intersect1d(history.day[left], history.day[timed]):
        gone, seen = (np.flatnonzero(rows & (history.day == day)) for rows in (left, timed))
        is_later = start[seen] > start[gone, None]
        instead = np.where(
            is_later & (times.begin[seen] >= due[gone, None]), times.begin[seen], np.inf
        )
        done = np.where(is_later, -np.inf, np.fmax(times.end, times.begin)[seen]).max(axis=1)
        turns[gone] = np.minimum(instead.min(axis=1), np.where(done > due[gone], done, np.inf))
    return turns


def calls_in_order_booked(history: History) -> bool:
    """Say whether, of two who wait for a slot, the first to book goes before the first to come."""
    times = history.times
    rows = np.flatnonzero(history.ended("fulfilled") & np.isfinite(times.begin))
    rows = rows[np.lexsort((times.begin[rows], history.start_minute[rows], history.day[rows]))]
    first, second = rows[:-1], rows[1:]
    both_waited = (
        (history.day[first] == history.day[second])
        & (history.start_minute[first] == history.start_minute[second])
        & (times.arrival[second] < times.begin[first])
    )
    asked = np.nan_to_num(history.request_minute) - 24 * 60 * history.lead_days
    booked_sooner = asked[second] - asked[first]
    came_sooner = times.arrival[second] - times.arrival[first]
    telling = both_waited & (booked_sooner * came_sooner < 0)
    return bool(telling.sum() >= _LEAST_CASES and np.mean(booked_sooner[telling] > 0) > 0.5)
