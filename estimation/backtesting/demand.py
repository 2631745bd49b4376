"""Poisson deviance of forecasts of a day's requests in each channel."""

import numpy as np
import pandas as pd
from scipy.special import kl_div
from scipy.stats import gamma

from estimation.backtesting.scorecard import OURS, Round
from estimation.results import CHANNELS, WEEKDAYS, CalendarEstimate

_INTERVAL_DEVIATIONS = 3.29
_LEAST_FORECAST = 0.05
"""For every estimator, so that one request in a new channel is not an infinite loss."""


def score_demand(
    estimate: CalendarEstimate, past: pd.DataFrame, future: pd.DataFrame
) -> Round | None:
    """Score a demand forecast. Both tables are of requests, by counted day and channel."""
    if past.empty or future.empty:
        return None
    weekdays = pd.DatetimeIndex(future.index).day_of_week
    by_weekday = past.groupby(pd.DatetimeIndex(past.index).day_of_week)
    latest = by_weekday.tail(4)

    def by_day(means: pd.DataFrame) -> pd.DataFrame:
        return means.reindex(weekdays).fillna(past.mean())

    ours = pd.DataFrame([estimate.daily_demand[name] for name in WEEKDAYS], columns=CHANNELS)
    forecasts = {
        OURS: by_day(ours),
        "weekday's mean, last 4 weeks": by_day(
            latest.groupby(pd.DatetimeIndex(latest.index).day_of_week).mean()
        ),
        "weekday's mean, all history": by_day(by_weekday.mean()),
    }
    observed = future.to_numpy()
    in_use = (past.any() | future.any()).to_numpy()
    losses = {
        name: 2 * kl_div(observed, mean.to_numpy().clip(_LEAST_FORECAST))[:, in_use].sum(axis=1)
        for name, mean in forecasts.items()
    }
    total, expected = observed.sum(axis=1), forecasts[OURS].to_numpy().sum(axis=1)
    mean = expected.clip(_LEAST_FORECAST)
    doubt = np.array([_doubt(estimate, WEEKDAYS[weekday]) for weekday in weekdays])
    # A gamma curve, cut at the halves, can be narrower than Poisson's as well as wider.
    scale = np.maximum(estimate.demand.overdispersion + doubt / mean, _LEAST_FORECAST)
    requests = gamma(mean / scale, scale=scale)
    cases = {
        "weight": 1.0,
        "forecast": expected,
        "observed": total,
        "level_below": requests.cdf(total - 0.5),
        "level_at": requests.cdf(total + 0.5),
    }
    return Round(pd.DataFrame(losses), pd.DataFrame(cases))


def _doubt(estimate: CalendarEstimate, weekday: str) -> float:
    """Return the variance of a weekday's estimated mean, which adds to that of its days."""
    channels = estimate.demand.by_weekday.get(weekday, {}).values()
    return sum(((each.high - each.low) / _INTERVAL_DEVIATIONS) ** 2 for each in channels)


def daily_requests(visits: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    counts = visits.groupby(["day", "channel"]).size().unstack(fill_value=0)
    return counts.reindex(index=days, columns=CHANNELS, fill_value=0).astype(np.float64)
