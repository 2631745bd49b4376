"""Requests by the day on which they are made, and the rush that follows a holiday."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, Integers, ratio, tally
from estimation.case_mix import estimate_case_mix
from estimation.counted_days import CountedDays
from estimation.demand import estimate_demand
from estimation.diary.truncation import export_coverage
from estimation.history import History
from estimation.results import USUAL_RUSH_SHARE
from estimation.series import WEEK

_MIX_HALF_LIFE = 180.0
_LONGEST_HOLIDAY = 3
"""In open days. A longer gap that the settings do not explain is a hole in the records."""
_RUSH_DOUBT = 0.3
_NEIGHBOURING_DAYS = 28


@dataclass(frozen=True)
class RequestRates:
    by_weekday: Floats
    """(complaints, weekdays) requests made on an ordinary day."""
    weights: Floats
    """What each request counts for in today's mix."""
    rush_share: float | None
    """The share of a holiday's requests made on the next open day; None if none was seen."""


def estimate_asking(
    history: History, days: CountedDays, open_weekdays: list[int], by_visit_day: Floats
) -> RequestRates:
    """Estimate requests by day of asking. Without lead times, use the demand `by_visit_day`."""
    requests = history.requests
    usually_open = np.isin(history.weekday, open_weekdays)
    ordinary = days.counted & usually_open
    if not ordinary.any() or not (requests.lead > 0).any():
        return _from_visit_days(history, open_weekdays, by_visit_day)

    # Each closure has the number of the open day that ends it, and so has the weekend before.
    spell: Integers = np.cumsum(ordinary) - ordinary
    closed = usually_open & ~ordinary
    length = np.bincount(spell, closed)[spell]
    lost = days.ignored | (days.missing & (length > _LONGEST_HOLIDAY))
    counted = ~closed & (length == 0)
    if not (counted & ordinary).any():
        counted = ordinary
    coverage = export_coverage(history, counted, lost)
    asked = coverage.completed()
    daily = asked.sum(axis=1)
    if not daily[counted & ordinary].any():
        return _from_visit_days(history, open_weekdays, by_visit_day)

    demand = estimate_demand(daily[:, None], history.weekday, counted & ordinary)
    usual = ratio(*(tally((history.weekday,), (WEEK,), counted * part) for part in (daily, 1.0)))
    level = demand.requests.mean[:, 0]
    # Weekends are not shrunk towards open days: they keep their own proportion to them.
    seen = np.unique(history.weekday[counted & ordinary])
    level = np.where(
        np.isin(np.arange(WEEK), open_weekdays),
        level,
        usual * level[seen].sum() / usual[seen].sum(),
    )
    mix = estimate_case_mix((asked * counted[:, None])[:, :, None], history.weekday, level[:, None])

    with_visits = tally((history.day,), (history.days,), history.ended("fulfilled")) > 0
    holiday = closed & (length <= _LONGEST_HOLIDAY)
    holiday &= np.bincount(spell, closed & (lost | with_visits))[spell] == 0
    rushes = [
        (np.flatnonzero(holiday & (spell == spell[day])), int(day))
        for day in np.flatnonzero(ordinary & np.isin(spell, spell[holiday]))
    ]
    expected = level[history.weekday]
    nearby = np.ones(2 * _NEIGHBOURING_DAYS + 1)
    around = (np.convolve(part * counted, nearby) for part in (daily, expected))
    expected *= ratio(*around)[_NEIGHBOURING_DAYS:-_NEIGHBOURING_DAYS]
    return RequestRates(
        by_weekday=level * mix.shares[:, :, 0],
        weights=coverage.weights(_MIX_HALF_LIFE),
        rush_share=_rush_share(rushes, daily, expected, max(demand.overdispersion, 1.0)),
    )


def _from_visit_days(history: History, open_weekdays: list[int], demand: Floats) -> RequestRates:
    """Guess the days of asking from `demand` by (complaint, weekday of the visit, channel)."""
    # Same-day requests keep their weekday, and advance ones are spread over the open days.
    is_open = np.isin(np.arange(WEEK), open_weekdays)
    advance = (demand[:, :, 0] @ is_open)[:, None] / max(len(open_weekdays), 1)
    by_weekday = (advance + demand[:, :, 1:].sum(axis=2)) * is_open
    return RequestRates(by_weekday, history.requests.recency(_MIX_HALF_LIFE, history.days), None)


def _rush_share(
    rushes: list[tuple[Integers, int]], daily: Floats, expected: Floats, overdispersion: float
) -> float | None:
    """Regress each excess after a holiday on what the holiday would have brought."""
    if not rushes:
        return None
    put_off = np.array([expected[holiday].sum() for holiday, _ in rushes])
    after = [day for _, day in rushes]
    worth = ratio(put_off, overdispersion * (expected[after] + USUAL_RUSH_SHARE * put_off))
    prior = _RUSH_DOUBT**-2
    excess = daily[after] - expected[after]
    share = (worth @ excess + prior * USUAL_RUSH_SHARE) / (worth @ put_off + prior)
    return round(float(np.clip(share, 0, 1)), 4)
