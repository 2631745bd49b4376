"""Windows guessed from lead times, without taking the desk's backlog for the patients' wish.

A patient is taken to want a visit today, soon, or in a planned month. The windows have fixed
edges, so a booking anywhere inside one gives the same window again. A backlog grows through
every month on its way, while a planned review stands apart: only a gap makes a lead planned.
"""

import numpy as np
import pandas as pd

from estimation.arrays import Floats, Integers
from estimation.requests import RequestTable

_FORTNIGHT, _MONTH = 14, 28
_SOON_ENDS = np.array([7, 14, _MONTH])
_OVER_A_WEEKEND = 3
_SAME_DAY_SHARE = 0.25
"""A complaint that was once seen on the day this often is wanted on the day."""
_LEAST_IN_A_MONTH = 20
_LONGEST_BACKLOG = 4 * _MONTH
_IN_USE_SHARE = 0.01


def guess_windows(requests: RequestTable, within_days: int) -> Floats:
    """Guess each request's first and last day wanted; with no lead, 1 and `within_days`."""
    ends = np.tile([1.0, within_days], (len(requests.lead), 1))
    rows = np.flatnonzero(~np.isnan(requests.lead) & ~requests.walk_in)
    lead = requests.first_tried[rows]
    fortnight = (np.maximum(requests.day - requests.lead, 0)[rows] // _FORTNIGHT).astype(np.intp)
    shortest = pd.Series(lead[lead > 0]).groupby(fortnight[lead > 0]).quantile(0.05)
    # A backlog that comes at once shows only in the next fortnight's shortest leads.
    backlog = np.fmax(*(shortest.reindex(fortnight + later).to_numpy() for later in (0, 1)))
    beyond = (np.maximum(lead - np.fmin(backlog, _LONGEST_BACKLOG), 0) // _MONTH).astype(np.intp)
    for code in np.unique(requests.complaint[rows]):
        own = requests.complaint[rows] == code
        ends[rows[own]] = _of_one_complaint(lead[own], fortnight[own] // 2, beyond[own])
    return ends


def _of_one_complaint(lead: Floats, month: Integers, beyond: Integers) -> Floats:
    """Guess one complaint's windows. `beyond` is the months by which a lead passed the backlog."""
    ends = np.zeros((len(lead), 2))
    # The best month counts, so that a desk which stops keeping room cannot hide the demand.
    shares = np.bincount(month, lead == 0) / np.maximum(np.bincount(month), _LEAST_IN_A_MONTH)
    urgent = max(shares.max(), (lead == 0).mean()) >= _SAME_DAY_SHARE
    today = lead <= (_OVER_A_WEEKEND if urgent else 0)
    if today.any():
        ends[today, 1] = np.quantile(lead[today], 0.95, method="higher")

    in_use = np.bincount(beyond, ~today) > _IN_USE_SHARE * (~today).sum()
    run = np.cumsum([0, *~in_use[:-1]])[beyond]
    for number in np.unique(run[~today]):
        rows = ~today & (run == number)
        shortest, longest = np.quantile(lead[rows], [0.1, 0.9], method="lower")
        if number == 0 or shortest <= _MONTH:
            ends[rows] = 1, _SOON_ENDS[np.searchsorted(_SOON_ENDS[:-1], longest)]
        else:
            ends[rows] = (shortest - 1) // _MONTH * _MONTH + np.array([1, _MONTH])
    return ends
