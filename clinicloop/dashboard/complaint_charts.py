"""A complaint's estimates and visits, binned for drawing."""

import math
from collections.abc import Sequence
from datetime import timedelta
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from clinicloop.dashboard import wording
from clinicloop.dashboard.charts import Chart, Series
from clinicloop.dashboard.observed import Attendance
from estimation import CalendarEstimate, ComplaintEstimate

NO_SHOW_WEEKS = 52

_MOST_LENGTH_BARS = 30
_LENGTHS_SHOWN = 0.995
# Weeks are pooled until a point rests on about this many appointments, or too few points remain.
_APPOINTMENTS_A_POINT = 40
_FEWEST_POINTS = 6
_Z_90 = NormalDist().inv_cdf(0.95)


class DemandMap(NamedTuple):
    hours: list[int]
    by_hour: dict[str, list[float]]
    """Each weekday's requests in those hours; there are no hours if request times are unknown."""
    by_channel: dict[str, dict[str, float]]


def length_chart(complaint: ComplaintEstimate) -> Chart:
    """A chart of visits' lengths, in percent. The last bar takes the whole tail."""
    fitted, observed = np.array(complaint.minutes), np.array(complaint.observed_minutes)
    longest = int(np.searchsorted(fitted.cumsum(), _LENGTHS_SHOWN)) + 1
    width = math.ceil(longest / _MOST_LENGTH_BARS)
    starts = range(0, longest + width, width)

    def binned(weights: np.ndarray) -> list[float]:
        bins = np.minimum(np.arange(len(weights)) // width, len(starts) - 1)
        return [*map(float, np.bincount(bins, 100 * weights / weights.sum(), len(starts)))]

    series = [Series("Estimate", binned(fitted), "line", "main")]
    if observed.any():
        series.insert(0, Series("Measured visits", binned(observed), "bars", "soft"))
    labels = [f"{s}" if width == 1 else f"{s}\N{EN DASH}{s + width - 1}" for s in starts[:-1]]
    median, long = np.searchsorted(fitted.cumsum(), [0.5, 0.9])
    summary = f"Half of visits end within {median} minutes, and nine in ten within {long}."
    return Chart(summary, "Minutes", "Share of visits", [*labels, f"{starts[-1]}+"], series, "%", 1)


def no_show_chart(days: Sequence[Attendance], estimated: float) -> Chart | None:
    if not days:
        return None
    last = max(each.day for each in days)
    weeks = (last - min(each.day for each in days)).days // 7 + 1
    wanted = math.ceil(_APPOINTMENTS_A_POINT * weeks / sum(each.appointments for each in days))
    pooled = max(1, min(wanted, weeks // _FEWEST_POINTS))
    counts = np.zeros((math.ceil(weeks / pooled), 2), dtype=int)
    for each in days:
        counts[-1 - (last - each.day).days // (7 * pooled)] += each.missed, each.appointments
    points = [wilson_percent(int(missed), int(total)) for missed, total in counts]
    rate, low, high = ([point and point[part] for point in points] for part in range(3))
    ends = [last - timedelta(weeks=pooled * back) for back in reversed(range(len(counts)))]
    missed, total = counts.sum(axis=0)
    return Chart(
        f"{missed:,} of {wording.counted(total, 'appointment')} missed in "
        f"{wording.counted(weeks, 'week')}.",
        "Week ending" if pooled == 1 else f"{pooled} weeks ending",
        "No-shows",
        [wording.day(end, "axis") for end in ends],
        [
            Series("Measured", rate, "line", "main", low, high),
            Series("Current estimate", [100 * estimated] * len(ends), "dashes", "second"),
        ],
        "%",
        1,
    )


def wilson_percent(missed: int, total: int) -> tuple[float, float, float] | None:
    """A rate and its 90% score interval, which stays honest at none or all missed."""
    if not total:
        return None
    centre = missed + _Z_90**2 / 2
    reach = _Z_90 * math.sqrt(missed * (total - missed) / total + _Z_90**2 / 4)
    scale = 100 / (total + _Z_90**2)
    return 100 * missed / total, max(scale * (centre - reach), 0), scale * (centre + reach)


def demand_map(estimate: CalendarEstimate, complaint: ComplaintEstimate) -> DemandMap:
    """The complaint's requests on each weekday, spread over the hours as the calendar's are."""
    hourly = np.zeros((len(complaint.daily_demand), 24))
    for row, (weekday, channels) in zip(hourly, complaint.daily_demand.items(), strict=True):
        for channel, shares in estimate.demand.time_of_day.get(weekday, {}).items():
            if shares:
                row += channels.get(channel, 0) * np.reshape(shares, (24, -1)).sum(axis=1)
    busy = np.flatnonzero(hourly.max(axis=0, initial=0) > 0.02 * hourly.max(initial=0))
    hours = list(range(busy[0], busy[-1] + 1)) if len(busy) else []
    by_hour = dict(zip(complaint.daily_demand, hourly[:, hours].tolist(), strict=True))
    return DemandMap(hours, by_hour, complaint.daily_demand)
