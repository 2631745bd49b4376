"""Visit lengths by complaint: screen them, complete the censored ones, and fit a distribution."""

from dataclasses import dataclass

import numpy as np

from estimation.amounts import Amounts, Sample, estimate_amounts, spreads, weigh_amounts
from estimation.arrays import Flags, Floats, Integers, ratio, tally
from estimation.booked import BookedLengths, estimate_booked
from estimation.day_weights import DayWeights
from estimation.defaults import ComplaintDefaults, Defaults
from estimation.diagnoses import Diagnoses
from estimation.history import History
from estimation.pace import Pace, estimate_pace
from estimation.survival import (
    LONGEST_MINUTES,
    SHORTEST_MINUTES,
    Observed,
    complete,
    fit_shapes,
    to_minutes,
)

_ALWAYS_PLAUSIBLE_MINUTES = 120
_ENOUGH_TO_JUDGE = 5
_COMPLETION_ROUNDS = 8


@dataclass(frozen=True)
class Lengths:
    means: Amounts
    pace: Pace
    booked: BookedLengths
    minutes: list[list[float]]
    """By complaint, the chance of each nearest minute."""
    observed_minutes: list[list[int]]
    memory: DayWeights
    whole: int
    censored: int
    implausible: int
    assumed: Flags
    """By complaint: nothing is measured, and a stated, booked or default length stands in."""


def plausible_lengths(
    complaint: Integers, minutes: Floats, default: float, stated: Floats
) -> Flags:
    """Tell visits from forgotten badges, by how far they lie beyond their complaint's usual.

    The limit is four upper-side deviations in log minutes: at least 4 times the median and two
    hours, at most 15 times the median and eight hours.
    """
    positive = minutes >= SHORTEST_MINUTES

    def limit(sample: Floats, otherwise: float) -> float:
        if len(sample) < _ENOUGH_TO_JUDGE:
            return otherwise
        median, upper_quartile = np.quantile(sample, [0.5, 0.75])
        return float(median * np.clip((upper_quartile / median) ** (4 / 0.674), 4, 15))

    limits = np.full(len(minutes), limit(minutes[positive], 4 * default))
    for code in np.unique(complaint):
        own = complaint == code
        limits[own] = limit(minutes[own & positive], np.fmax(limits[own][0], 4 * stated[code]))
    limits = np.clip(limits, _ALWAYS_PLAUSIBLE_MINUTES, LONGEST_MINUTES)
    return np.asarray(positive & (minutes <= limits))


def estimate_lengths(
    history: History, diagnoses: Diagnoses | None, defaults: Defaults, slot_minutes: int
) -> Lengths:
    """Fit lengths as of the usual booking. One twice as long counts at half its length."""
    booked = estimate_booked(history)
    default = defaults.mean_minutes or slot_minutes
    stated, minutes = _stated_minutes(history, booked, defaults), history.minutes / booked.scale
    timed = history.ended("fulfilled", "unknown") & ~np.isnan(history.minutes)
    timed &= ~history.censored | (history.minutes >= SHORTEST_MINUTES)
    rows = timed.copy()
    rows[timed] = plausible_lengths(history.complaint[timed], minutes[timed], default, stated)
    observed = Observed(history.complaint[rows], minutes[rows], history.censored[rows])
    size, spread = len(history.complaints), defaults.length_variation**2

    sample = _completed(observed, rows, np.ones(rows.sum()), size, default, spread)
    memory = weigh_amounts(history, sample, spread)
    weights = memory.lasting_weights[history.day[rows], observed.complaint]
    sample = _completed(observed, rows, weights, size, default, spread)
    means = estimate_amounts(history, sample, memory, diagnoses, default, spread, stated)
    found = means.by_complaint
    shapes = fit_shapes(observed, weights, found.mean, means.spread)
    visits = tally((observed.complaint,), (size,), weights * sample.worth)
    noise = ratio((means.spread * memory.dispersion) @ visits, visits.sum(), spread)
    return Lengths(
        means=means,
        pace=estimate_pace(history, sample, weights, float(noise)),
        booked=booked,
        minutes=[to_minutes(*fitted) for fitted in zip(shapes, found.mean, visits, strict=True)],
        observed_minutes=_histograms(observed, history.day[rows], memory),
        memory=memory,
        whole=int((~observed.censored).sum()),
        censored=int(observed.censored.sum()),
        implausible=int(timed.sum() - rows.sum()),
        assumed=(tally((observed.complaint,), (size,)) == 0) & (~np.isnan(stated) | ~rows.any()),
    )


def _stated_minutes(history: History, booked: BookedLengths, defaults: Defaults) -> Floats:
    """Return each complaint's length in the settings, else its usual booked length, else NaN."""
    stated = [defaults.complaints.get(name, ComplaintDefaults()) for name in history.complaints]
    return np.array([each.minutes or own for each, own in zip(stated, booked.usual, strict=True)])


def _completed(
    observed: Observed, rows: Flags, weights: Floats, size: int, default: float, prior_spread: float
) -> Sample:
    """Replace each lower bound by its expected length, refitting the prior in turn (EM)."""
    minutes, whole = observed.minutes, ~observed.censored
    sample = Sample(rows, minutes, whole.astype(float), np.zeros_like(minutes))
    if whole.all():
        return sample
    groups = (observed.complaint,), (size,)
    for _ in range(_COMPLETION_ROUNDS):
        # The default counts for one visit, so that lower bounds alone cannot run away upwards.
        told = weights * sample.worth
        pooled = (weights @ sample.values / weights.sum() * told.sum() + default) / (told.sum() + 1)
        own = ratio(tally(*groups, weights * sample.values), tally(*groups, weights))
        counts = tally(*groups, told)
        mean = (own * counts + pooled) / (counts + 1)
        spread = spreads(observed.complaint, sample, weights, size, prior_spread)
        values, doubt, worth = complete(observed, fit_shapes(observed, weights, mean, spread))
        sample = Sample(rows, values, worth, doubt)
    return sample


def _histograms(observed: Observed, day: Integers, memory: DayWeights) -> list[list[int]]:
    days = np.arange(len(memory.starts))[:, None]
    since = np.where(memory.starts, days, 0).max(axis=0)
    shown = ~observed.censored & (day >= since[observed.complaint])
    nearest = np.floor(observed.minutes + 0.5).astype(np.intp)
    return [
        np.bincount(nearest[shown & (observed.complaint == code)]).tolist()
        for code in range(len(since))
    ]
