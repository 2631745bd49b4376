"""Refit at each origin on the days before it, and score the days that follow."""

from collections.abc import Callable, Collection, Sequence
from datetime import date, timedelta
from typing import Literal

import pandas as pd

from estimation.backtesting.demand import daily_requests, score_demand
from estimation.backtesting.lengths import score_lengths
from estimation.backtesting.no_shows import calibrate_no_shows, score_no_shows
from estimation.backtesting.scorecard import (
    Backtest,
    Calibration,
    Comparison,
    Round,
    calibrate_quantiles,
    compare,
)
from estimation.calendars import estimate
from estimation.columns import check_columns
from estimation.counted_days import missing_days
from estimation.defaults import Defaults

Every = Literal["month", "week"]

_DAYS_SCORED = {"month": 28, "week": 7}
_FREQUENCY = {"month": "MS", "week": "W-MON"}
_ENOUGH_MONTHS = 3


def backtest(
    visits: pd.DataFrame,
    *,
    through: date,
    open_days: Collection[date],
    slot_minutes: int,
    defaults: Defaults | None = None,
    since: date | None = None,
    every: Every | None = None,
) -> Backtest:
    """Score forecasts made on the first of each month, or each Monday, from `since` on.

    A monthly forecast is scored on the next 28 days and a weekly one on the next 7, and the
    first needs as many days before it. By default forecasts are monthly if that gives three.
    The other arguments are those of `estimate`.
    """
    visits = check_columns(visits)
    visits = visits.assign(
        day=pd.to_datetime(visits["day"]), complaint=visits["complaint"].fillna("unspecified")
    )
    visits = visits[visits["day"] <= pd.Timestamp(through)]
    if every is None:
        every = "month" if len(_origins(visits, since, "month")) >= _ENOUGH_MONTHS else "week"
    origins = _origins(visits, since, every)
    requests = _counted_requests(visits, open_days, through)
    no_shows, lengths, demand = [], [], []
    for origin in origins:
        end = origin + timedelta(days=_DAYS_SCORED[every])
        past = visits[visits["day"] < origin]
        future = visits[(visits["day"] >= origin) & (visits["day"] < end)]
        eve = origin.date() - timedelta(days=1)
        found = estimate(
            past, through=eve, open_days=open_days, slot_minutes=slot_minutes, defaults=defaults
        )
        no_shows.append(score_no_shows(found, past, future))
        lengths.append(score_lengths(found, past, future))
        later = requests[(requests.index >= origin) & (requests.index < end)]
        demand.append(score_demand(found, _counted_requests(past, open_days, eve), later))
    return Backtest(
        origins=[origin.date() for origin in origins],
        days_scored=_DAYS_SCORED[every],
        no_shows=_pool(no_shows, calibrate_no_shows),
        lengths=_pool(lengths, lambda cases: calibrate_quantiles(cases, "minutes")),
        demand=_pool(demand, lambda cases: calibrate_quantiles(cases, "requests")),
    )


def _origins(visits: pd.DataFrame, since: date | None, every: Every) -> list[pd.Timestamp]:
    """Return the origins that have something to score."""
    if visits.empty:
        return []
    days = pd.DatetimeIndex(visits["day"].unique()).sort_values()
    span = timedelta(days=_DAYS_SCORED[every])
    origins = pd.date_range(days[0] + span, days[-1], freq=_FREQUENCY[every])
    origins = origins[days[days.searchsorted(origins)] < origins + span]
    return [origin for origin in origins if since is None or origin.date() >= since]


def _counted_requests(
    visits: pd.DataFrame, open_days: Collection[date], through: date
) -> pd.DataFrame:
    """Return requests by channel on the open days that are not missing from the data."""
    days = pd.DatetimeIndex(sorted({day for day in open_days if day <= through}))
    requests = daily_requests(visits, days[days >= visits["day"].min()])
    weekday = pd.DatetimeIndex(requests.index).day_of_week.to_numpy()
    return requests[~missing_days(requests.sum(axis=1).to_numpy(), weekday)]


def _pool(
    rounds: Sequence[Round | None], calibrate: Callable[[pd.DataFrame], list[Calibration]]
) -> Comparison | None:
    scored = [each for each in rounds if each is not None]
    if not scored:
        return None
    return compare(scored, calibrate(pd.concat([each.cases for each in scored], ignore_index=True)))
