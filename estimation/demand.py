"""Requests a day: each channel's level times its weekday's factor.

The two are remembered apart, so that a change of level is followed within days while the
weekly pattern keeps all the history that still fits.
"""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Flags, Floats, Integers, ratio
from estimation.day_weights import Memory, remember
from estimation.families import RATE
from estimation.series import Series, step_variance
from estimation.shifts import Cut, segment, split_sums
from estimation.shrinkage import Posterior, shrink

_DISPERSION_DAYS = 365


@dataclass(frozen=True)
class DailyRequests:
    requests: Posterior
    """(weekdays, channels)."""
    overdispersion: float
    level: Memory
    """Its groups are the channels."""
    weekday_cuts: list[Cut]


def estimate_demand(requests: Floats, weekday: Integers, counted: Flags) -> DailyRequests:
    """`requests` is (days, channels), and has one on at least one counted day."""
    on_weekday = (weekday[:, None] == np.arange(7)) * counted[:, None].astype(float)
    daily = requests.sum(axis=1, keepdims=True)
    weekly = segment(Series(daily * on_weekday, on_weekday, RATE))
    weekday_cuts = [cut for cut in weekly.cuts if cut.group is not None]
    for cut in weekday_cuts:
        on_weekday[: cut.day, cut.group] = 0
    counted_day = on_weekday.sum(axis=1, keepdims=True)
    requests = requests * counted_day

    # The rough factors are softened by a request, so that no counted day has zero exposure.
    usual = (on_weekday.T @ requests + 1) / (on_weekday.sum(axis=0)[:, None] + 1)
    exposure = counted_day * usual[weekday]
    exposure *= counted_day.sum() / exposure.sum(axis=0)
    level = remember(Series(requests, exposure, RATE), together=True, alone=True)
    past_level = ratio(
        np.add(*split_sums(requests, level.starts)), np.add(*split_sums(exposure, level.starts))
    )
    factors = _weekday_factors(requests, past_level, on_weekday, level.dispersion)

    days_now = (level.weights * counted_day * factors.mean[weekday]).sum(axis=0)
    mean = factors.mean * ratio(level.totals, days_now)
    # The factors' variance has the doubt in a level known from all days; add what was forgotten.
    forgotten = np.maximum(
        ratio(np.ones(1), level.totals) - ratio(np.ones(1), requests.sum(axis=0)), 0
    )
    variance = mean**2 * (factors.variance / factors.mean**2 + level.dispersion * forgotten)
    variance = np.where(level.totals > 0, variance, 0)
    days = on_weekday.T @ level.weights
    fitted = (counted_day * past_level * factors.mean[weekday]).sum(axis=1)[-_DISPERSION_DAYS:]
    overdispersion = step_variance(requests.sum(axis=1)[-_DISPERSION_DAYS:] - fitted, fitted)
    return DailyRequests(Posterior(mean, variance, days, RATE), overdispersion, level, weekday_cuts)


def _weekday_factors(
    requests: Floats, past_level: Floats, on_weekday: Floats, noise: Floats
) -> Posterior:
    """Shrink each (weekday, channel) to its weekday's factor over all channels, and that to 1."""
    memory = remember(
        Series(
            requests.sum(axis=1, keepdims=True) * on_weekday,
            past_level.sum(axis=1, keepdims=True) * on_weekday,
            RATE,
        )
    )
    weights = (memory.weights * on_weekday).T
    totals, expected = weights @ requests, weights @ past_level
    pooled_noise = max(float(memory.dispersion.mean()), 1.0)
    weekdays = shrink(RATE, memory.totals, memory.counts, 1.0, 0.0, pooled_noise)
    level_doubt = noise / (totals.sum(axis=0) + 1)
    prior = weekdays.mean[:, None]
    prior_variance = weekdays.variance[:, None] + prior**2 * level_doubt
    return shrink(RATE, totals, expected, prior, prior_variance, noise)
