"""When requests come, and what becomes of them: time of day, days ahead, cancellations."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Flags, Floats, Integers, ratio, tally
from estimation.day_weights import weigh_days
from estimation.families import AMOUNT, CHANCE, RATE
from estimation.history import History
from estimation.results import CHANNELS, MOST_DAYS_AHEAD, TIME_BIN_MINUTES, Figure
from estimation.series import Series
from estimation.shrinkage import Posterior, shrink
from estimation.survival import rounded_shares

_BINS = 24 * 60 // TIME_BIN_MINUTES
_LATE_NOTICE_HOURS = 24
_ADVANCE, _CALL_IN, _WALK_IN = range(len(CHANNELS))


@dataclass(frozen=True)
class TimeOfDay:
    """How one channel's requests are spread over the day."""

    by_weekday: list[list[float]]
    """Seven lists of shares by half hour; each is empty if no times are known."""
    sample_size: float


def estimate_time_of_day(history: History, channel: int) -> TimeOfDay:
    minute = _request_minutes(history)
    rows = (history.channel == channel) & (minute >= 0) & (minute < 24 * 60)
    if not rows.any():
        return TimeOfDay([[] for _ in range(7)], 0.0)
    half_hour = (minute[rows] // TIME_BIN_MINUTES).astype(np.intp)
    weights = _weights(history, rows, half_hour)
    seen = tally((history.weekday[history.day[rows]], half_hour), (7, _BINS), weights)
    pooled = seen.sum(axis=0) / seen.sum()
    profiles = pooled * shrink(RATE, seen, seen.sum(axis=1, keepdims=True) * pooled, 1.0).mean
    return TimeOfDay([rounded_shares(profile) for profile in profiles], float(seen.sum()))


def lacks_request_times(history: History) -> bool:
    """Tell whether some same-day channel is in use with no time of request on any record."""
    return any(
        (history.channel == channel).any()
        and np.isnan(history.request_minute[history.channel == channel]).all()
        for channel in (_CALL_IN, _WALK_IN)
    )


def estimate_days_ahead(history: History) -> tuple[list[float], Figure] | None:
    """Return advance requests' shares by days ahead and their mean; None if never recorded."""
    rows = (history.channel == _ADVANCE) & (history.lead_days >= 0)
    if not rows.any():
        return None
    lead_days = history.lead_days[rows]
    capped = np.minimum(lead_days, MOST_DAYS_AHEAD).astype(np.intp)
    weights = _weights(history, rows, np.log2(capped + 1).astype(np.intp))
    mean = np.average(lead_days, weights=weights, keepdims=True)
    squares = weights @ (lead_days - mean) ** 2 + mean**2
    size = np.array([weights.sum()])
    figure = Posterior(mean, squares / size**2, size, AMOUNT).figure(0)
    return rounded_shares(np.bincount(capped, weights).astype(float)), figure


def cancelled_shares(history: History) -> dict[str, float]:
    """Return the share of each channel's bookings that are cancelled."""
    booked = ~history.ended("declined")
    shares = _shares(history, booked, history.ended("cancelled"), history.channel, len(CHANNELS))
    return dict(zip(CHANNELS, shares, strict=True))


def late_cancelled_share(history: History) -> float:
    late = history.ended("cancelled") & (history.cancel_notice_hours < _LATE_NOTICE_HOURS)
    return _shares(history, ~history.ended("declined"), late, np.zeros_like(history.day), 1)[0]


def declined_share(history: History) -> float:
    everyone = np.ones(len(history.day), dtype=bool)
    return _shares(history, everyone, history.ended("declined"), np.zeros_like(history.day), 1)[0]


def _shares(history: History, among: Flags, hit: Flags, group: Integers, size: int) -> list[float]:
    if not hit.any():
        return [0.0] * size
    cells = (history.day, group), (history.days, size)
    memory = weigh_days(Series(tally(*cells, hit), tally(*cells, among), CHANCE), alone=True)
    return [round(float(share), 6) for share in ratio(memory.totals, memory.counts + 1)]


def _request_minutes(history: History) -> Floats:
    """Return the minute of the visit's day that each request belongs to, or NaN."""
    asked = np.where(history.lead_days >= 1, np.nan, history.request_minute)
    # A walk-in with no recorded arrival came about when the visit started.
    walked_in = (history.channel == _WALK_IN) & np.isnan(asked)
    return np.where((history.channel == _ADVANCE) | walked_in, history.start_minute, asked)


def _weights(history: History, rows: Flags, kind: Integers) -> Floats:
    """Return each row's weight, at the half-life that best forecasts the mix of `kind`."""
    day = history.day[rows]
    _, kind = np.unique(kind, return_inverse=True)
    seen = tally((day, kind), (history.days, int(kind.max()) + 1))
    everyone = np.broadcast_to(seen.sum(axis=1, keepdims=True), seen.shape)
    return np.asarray(weigh_days(Series(seen, everyone, CHANCE)).weights[day, 0])
