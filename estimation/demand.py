"""Requests a day: each channel's level times its weekday's factor.

The two are remembered apart, so that a change of level is followed within days while the
weekly pattern rests on months, and no few odd days can bend it.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import TINY, Flags, Floats, Integers, ratio
from estimation.day_weights import weigh_days
from estimation.families import RATE
from estimation.level import follow_level
from estimation.results import Tuning
from estimation.series import Series, step_variance
from estimation.shifts import Cut, segment, split_sums
from estimation.shrinkage import Posterior, shrink

_DISPERSION_DAYS = 365
_POISSON_DAYS = 5
_LEAST_NOISE = 0.25
"""A full diary varies less than chance would, but never not at all."""


@dataclass(frozen=True)
class DailyRequests:
    requests: Posterior
    """The requests a day, by (weekday, channel)."""
    overdispersion: float
    cuts: list[Cut]
    """The shifts of level, whose groups are the channels."""
    weekday_cuts: list[Cut]
    tuning: Tuning


def estimate_demand(requests: Floats, weekday: Integers, counted: Flags) -> DailyRequests:
    """Estimate daily demand from `requests` by (day, channel). Some counted day must have one."""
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
    found = segment(Series(requests, exposure, RATE))
    past_level = ratio(*(np.add(*split_sums(part, found.starts)) for part in (requests, exposure)))
    noise = _noise(requests, past_level * exposure, on_weekday)
    factors = _weekday_factors(requests, past_level, on_weekday, noise)
    exposure = counted_day * factors.mean[weekday]
    levels = [
        follow_level(*channel)
        for channel in zip(requests.T, exposure.T, past_level.T, found.starts.T, noise, strict=True)
    ]
    level, level_variance, spell_variance = np.array(
        [(each.mean, each.variance, each.spell_variance) for each in levels]
    ).T

    # The factors' variance has the doubt in a level known from all days; add what is beyond that.
    everything = requests.sum(axis=0)
    doubt = np.maximum(level_variance - ratio(noise * level**2, everything), 0)
    variance = level**2 * factors.variance + factors.mean**2 * doubt
    remembered = ratio(noise * level**2, noise * level**2 + doubt * everything, 1.0)
    days = np.outer(on_weekday.sum(axis=0), remembered)
    fitted = (past_level * exposure).sum(axis=1)[-_DISPERSION_DAYS:]
    overdispersion = step_variance(requests.sum(axis=1)[-_DISPERSION_DAYS:] - fitted, fitted)
    # Steps between days miss the spells, which come in all channels at once.
    overdispersion += np.sqrt(spell_variance).sum() ** 2 / max(level.sum(), TINY)
    real = np.array([each.shifts_are_real for each in levels])
    busiest = int(everything.argmax())
    return DailyRequests(
        requests=Posterior(factors.mean * level, variance, days, RATE),
        overdispersion=float(overdispersion),
        cuts=[cut for cut in found.cuts if real[busiest if cut.group is None else cut.group]],
        weekday_cuts=weekday_cuts,
        tuning=levels[busiest].tuning,
    )


def _noise(requests: Floats, expected: Floats, on_weekday: Floats) -> Floats:
    """Return each channel's variance from day to day, over that of Poisson arrivals."""
    days, weekdays = on_weekday.sum(), on_weekday.any(axis=0).sum()
    if days == weekdays:
        return np.ones(requests.shape[1])
    # Each weekday's mean was fitted to these same days, which hides part of their noise.
    residuals = (requests - expected) * np.sqrt(days / (days - weekdays))
    noise = [
        step_variance(*channel, prior_steps=_POISSON_DAYS)
        for channel in zip(residuals.T, expected.T, strict=True)
    ]
    return np.maximum(noise, _LEAST_NOISE)


def _weekday_factors(
    requests: Floats, past_level: Floats, on_weekday: Floats, noise: Floats
) -> Posterior:
    """Shrink each (weekday, channel) to its weekday's factor over all channels, and that to 1."""
    memory = weigh_days(
        Series(
            requests.sum(axis=1, keepdims=True) * on_weekday,
            past_level.sum(axis=1, keepdims=True) * on_weekday,
            RATE,
        ),
        is_pattern=True,
    )
    weights = (memory.weights * on_weekday).T
    totals, expected = weights @ requests, weights @ past_level
    pooled_noise = max(float(ratio(noise @ totals.sum(axis=0), totals.sum())), _LEAST_NOISE)
    weekdays = shrink(RATE, memory.totals, memory.counts, 1.0, 0.0, pooled_noise, distinct=True)
    level_doubt = noise / (totals.sum(axis=0) + 1)
    prior = weekdays.mean[:, None]
    prior_variance = weekdays.variance[:, None] + prior**2 * level_doubt
    found = shrink(RATE, totals, expected, prior, prior_variance, noise)
    # Channels may share a weekday out differently, but their days have already set its total.
    mix = totals.sum(axis=0)
    scale = ratio(weekdays.mean * mix.sum(), found.mean @ mix, 1.0)
    return replace(found, mean=found.mean * scale[:, None])
