"""How soon patients are seen, by the same rules for a simulated diary and a real one."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from solver.compiled import Flags, Ints


@dataclass(frozen=True)
class Access:
    """Days count from the first day wanted, and are None where nobody was booked."""

    days_to_visit: float | None
    days_to_visit_median: int | None
    days_to_visit_p90: int | None
    within_target: float | None  # of all requests, declined ones too
    declined_share: float | None


def access_of(days: np.ndarray, target_days: np.ndarray, declined: int) -> Access:
    """From each booking's days to its visit, and the number of requests that got no slot.

    Bookings whose days are NaN are taken to be like the rest. A decline misses every target.
    """
    requests, known = len(days) + declined, days[~np.isnan(days)]
    declined_share = declined / requests if requests else None
    if not len(known):
        return Access(None, None, None, 0.0 if declined_share == 1 else None, declined_share)
    median, p90 = np.quantile(known, [0.5, 0.9], method="inverted_cdf")
    within = int((days <= target_days).sum()) * len(days) / (len(known) * requests)
    return Access(float(known.mean()), int(median), int(p90), within, declined_share)


def third_next_available(free_by_day: Iterable[Ints], span: int) -> int | None:
    """Days to the third opening for a visit of `span` slots, with nobody double booked.

    Each day, from today on, gives the providers who are free in each of its slots.
    """
    openings = 0
    for days, free in enumerate(free_by_day):
        free = free.copy()
        for slot in np.flatnonzero(_fits(free, span)):
            taken = max(int(free[slot : slot + span].min()), 0)
            free[slot : slot + span] -= taken
            openings += taken
        if openings >= 3:
            return days
    return None


def _fits(free: Ints, span: int) -> Flags:
    if len(free) < span:
        return np.zeros(0, dtype=bool)
    return np.asarray(sliding_window_view(free, span).min(axis=1) > 0)
