"""The requests that an export hides, because it picks its rows by the day of the visit.

An export of the past lacks what was asked in its last days for later ones, and of the days
before its first it has only the long leads. Each lead's rate is therefore taken over the days of
asking on which that lead could have been seen, and stands in on the days when it could not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimation.arrays import Flags, Floats, Integers, ratio, tally
from estimation.history import History
from estimation.series import WEEK

_LEAD_HALF_LIFE = 28.0
"""Short, since a new way of booking changes the lead times at once."""
_LEAST_EXPOSURE = 0.2
_PRESENT_SHARE = 0.25
"""With less than this share of the rows expected there, a part of the diary was not exported."""
_CUT_OFF_SHARE = 0.7
"""A diary whose last week is still this full was cut off there."""


@dataclass(frozen=True)
class Coverage:
    """The days that an export covers. Arrays by day run `margin` past the history's ends."""

    history: History
    lead: Integers
    """Each request's lead; 0 if unknown, so that it counts on the day of its visit."""
    margin: int
    asking: Floats
    """Each day's usual part of a week's requests; 0 where they are not counted."""
    visible: Flags
    """The days whose appointments are in the records."""

    @property
    def asked(self) -> Integers:
        return self.history.requests.day - self.lead + self.margin

    @cached_property
    def due(self) -> Floats:
        """Each day's usual part of a week's visits: a lead cannot end on a closed weekday."""
        return _weekly_shares(self.history.requests.day + self.margin, len(self.visible))

    @cached_property
    def in_a_week(self) -> Floats:
        """By lead, the exposure of one whole week of asking."""
        due = _weekly_shares(self.history.requests.day + self.margin, self.margin + WEEK)
        return np.correlate(due, _weekly_shares(self.asked, WEEK))

    def weights(self, half_life: float) -> Floats:
        """Return the requests a week that each row stands for."""
        age = self.history.days + self.margin - 1 - np.arange(len(self.visible))
        counts = self.visible * 0.5 ** (np.maximum(age, 0) / half_life)
        exposure = np.correlate(counts * self.due, self.asking[: len(counts) - self.margin])
        exposure = ratio(exposure, self.in_a_week)
        exposure = np.maximum(exposure, _LEAST_EXPOSURE * exposure.max())
        return ratio(counts[self.history.requests.day + self.margin], exposure[self.lead])

    def rates(self) -> Floats:
        """Return requests a week by (complaint, lead)."""
        return tally(
            (self.history.requests.complaint, self.lead),
            (len(self.history.complaints), self.margin + 1),
            self.weights(_LEAD_HALF_LIFE) * (self.asking[self.asked] > 0),
        )

    def completed(self) -> Floats:
        """Return requests by (day of asking, complaint): those seen, and those to be expected."""
        requests, days = self.history.requests, self.history.days
        asked = self.asked - self.margin
        rows = (asked >= 0) & (asked < days) & self.visible[requests.day + self.margin]
        found = tally((asked[rows], requests.complaint[rows]), self.history.by_day_and_complaint)
        hidden = (self.due * ~self.visible)[self.margin :]
        hidden = sliding_window_view(hidden, self.margin + 1)[:days]
        some = np.flatnonzero(hidden.any(axis=1))
        rates = ratio(self.rates(), self.in_a_week)
        found[some] += self.asking[some + self.margin, None] * (hidden[some] @ rates.T)
        return found


def export_coverage(history: History, counted: Flags, lost: Flags) -> Coverage:
    """Infer what an export covers, given the `counted` days of asking and `lost` days of visits."""
    requests = history.requests
    lead = np.nan_to_num(requests.lead).astype(np.intp)
    margin = int(max(lead.max(), requests.day.max() - history.days + 1))
    day, asked = requests.day + margin, requests.day - lead + margin
    days = np.arange(history.days + 2 * margin)
    end = margin + history.days
    usual = _weekly_shares(asked, len(days))
    asking = usual * np.pad(counted, margin)
    visible = np.pad(~lost, margin) & (days <= history.day.max() + margin)
    # The requests that were both made and due within the history are in any export.
    by_lead = Coverage(history, lead, margin, asking, visible).rates().sum(axis=0)

    expected = np.convolve(asking, by_lead)[: len(days)]
    due = np.bincount(day, minlength=len(days))
    next_week = slice(end, end + WEEK)
    if day.max() >= end and due[next_week].sum() >= _PRESENT_SHARE * expected[next_week].sum():
        last_week = slice(max(end, day.max() + 1 - WEEK), day.max() + 1)
        cut_off = due[last_week].sum() >= _CUT_OFF_SHARE * expected[last_week].sum() > 0
        visible[history.day.max() + margin : last_week.stop if cut_off else None] = True

    earlier = usual * (days < margin)
    if (asked < margin).sum() >= _PRESENT_SHARE * np.convolve(earlier, by_lead)[margin:end].sum():
        asking += earlier * (days >= asked.min())
    return Coverage(history, lead, margin, asking, visible)


def _weekly_shares(days: Integers, length: int) -> Floats:
    """Return each weekday's share of `days`, repeated over the first `length` days."""
    return np.resize(tally((days % WEEK,), (WEEK,)) / len(days), length)
