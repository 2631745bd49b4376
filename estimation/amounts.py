"""The mean of something that each visit has, minutes or revenue, by complaint and diagnosis.

A complaint's prior is what its diagnoses lead one to expect, the sum of each one's probability
times its mean; where the calendar records no diagnoses, it is the mean of all visits. How
complaints differ is learnt from every visit since a complaint's own last shift. Only their drift
forgets, so a rare complaint keeps its character when the whole calendar changes.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Flags, Floats, Integers, ratio, tally
from estimation.day_weights import DayWeights, weigh_days
from estimation.diagnoses import Diagnoses
from estimation.families import AMOUNT
from estimation.history import History
from estimation.series import Series
from estimation.shrinkage import Posterior, shrink

_LEAST_SPREAD = 0.02**2
_LEAST_UNSHARED = 1e-3
_DEFAULT_SPREAD_VISITS = 3.0
_POOLED_SPREAD_VISITS = 10.0
_STATED_VISITS = 2.0
_TRIAL_PRIORS = (1.0, 10.0)


@dataclass(frozen=True)
class Sample:
    """The amounts of the appointments that `rows` picks out of a history."""

    rows: Flags
    values: Floats
    worth: Floats
    """How much of a whole observation each one is."""
    doubt: Floats
    """The variance of each value that is only an expectation."""


@dataclass(frozen=True)
class Amounts:
    by_complaint: Posterior
    spread: Floats
    """By complaint, the squared coefficient of variation of one visit."""
    by_diagnosis: Floats
    """(complaints, diagnoses) means."""


def spreads(
    complaint: Integers, sample: Sample, weights: Floats, size: int, prior: float
) -> Floats:
    """Return each complaint's squared variation, shrunk to the pooled one, and that to `prior`."""
    counts = tally((complaint,), (size,), weights)
    means = ratio(tally((complaint,), (size,), weights * sample.values), counts)[complaint]
    relative = ratio((sample.values - means) ** 2 + sample.doubt, means**2)
    squares = tally((complaint,), (size,), weights * relative)
    freedom = np.maximum(counts - 1, 0)
    pooled = (squares.sum() + _DEFAULT_SPREAD_VISITS * prior) / (
        freedom.sum() + _DEFAULT_SPREAD_VISITS
    )
    shrunk = (squares + _POOLED_SPREAD_VISITS * pooled) / (freedom + _POOLED_SPREAD_VISITS)
    return np.asarray(np.maximum(shrunk, _LEAST_SPREAD))


def weigh_amounts(history: History, sample: Sample, prior_spread: float) -> DayWeights:
    day, complaint = history.day[sample.rows], history.complaint[sample.rows]
    shape = history.by_day_and_complaint
    series = Series(
        tally((day, complaint), shape, sample.values),
        tally((day, complaint), shape),
        AMOUNT,
        spreads(complaint, sample, np.ones(len(day)), shape[1], prior_spread),
    )
    return weigh_days(series, together=True, alone=True, prior_counts=_TRIAL_PRIORS)


def estimate_amounts(
    history: History,
    sample: Sample,
    memory: DayWeights,
    diagnoses: Diagnoses | None,
    default: float,
    prior_spread: float,
    stated: Floats | float = np.nan,
) -> Amounts:
    """Return the means; with an empty sample, every one is `default`.

    A complaint's `stated` mean, unless it is NaN, takes the place of its prior and counts
    for a few visits.
    """
    complaint, size = history.complaint[sample.rows], len(history.complaints)
    cells = history.day[sample.rows], complaint
    spread = spreads(complaint, sample, memory.lasting_weights[cells], size, prior_spread)
    weights = np.ones(len(complaint))
    for cut in memory.cuts:
        weights[(complaint == cut.group) & (cells[0] < cut.day)] = 0
    means, counts = _means(complaint, sample, weights, size)
    pooled = float(ratio(means @ counts, counts.sum(), default))
    prior = np.full(size, pooled)
    prior_variance = pooled**2 * spread / (counts.sum() + 1)
    by_diagnosis = np.empty((size, 0))
    if diagnoses is not None:
        by_diagnosis = _by_diagnosis(history, sample, weights, pooled, spread)
        prior = (diagnoses.chances.mean * by_diagnosis).sum(axis=1)
        # This prior is partly the complaint's own visits, which must not count twice.
        prior_variance = prior**2 * spread / (counts + 1)
    noise = spread * memory.dispersion
    lasting = shrink(
        AMOUNT, means * counts, counts, prior, prior_variance, noise, distinct=diagnoses is None
    )
    is_stated = ~np.isnan(stated)
    told = (means * counts + _STATED_VISITS * stated) / (counts + _STATED_VISITS)
    lasting = replace(
        lasting,
        mean=np.where(is_stated, told, lasting.mean),
        variance=np.where(is_stated, told**2 * noise / (counts + _STATED_VISITS), lasting.variance),
    )
    recent_means, recent_counts = _means(complaint, sample, memory.weights[cells], size)
    drift = _drift(ratio(recent_means, means, 1.0), recent_counts, counts, noise)
    only_stated = is_stated & (counts == 0)
    drift = replace(drift, mean=np.where(only_stated, 1.0, drift.mean))
    by_diagnosis = np.where(only_stated[:, None], told[:, None], by_diagnosis)
    by_complaint = replace(
        lasting,
        mean=lasting.mean * drift.mean,
        variance=lasting.variance * drift.mean**2 + drift.variance * lasting.mean**2,
        sample_size=recent_counts,
    )
    return Amounts(by_complaint, spread, by_diagnosis * drift.mean[:, None])


def _means(
    complaint: Integers, sample: Sample, weights: Floats, size: int
) -> tuple[Floats, Floats]:
    """Return each complaint's weighted mean, and how many whole observations it rests on."""
    totals, visits, worth = (
        tally((complaint,), (size,), weights * part) for part in (sample.values, 1.0, sample.worth)
    )
    return ratio(totals, visits), worth


def _drift(change: Floats, recent: Floats, lasting: Floats, noise: Floats) -> Posterior:
    """Shrink each complaint's `change`, its recent mean over its lasting one, to that of all."""
    # The recent visits are among the lasting ones, so the two means share most of their error.
    unshared = np.maximum(1 - ratio(recent, lasting), _LEAST_UNSHARED)
    pooled = float(ratio(change @ recent, recent.sum(), 1.0))
    doubt = float(ratio(recent @ (noise * unshared), recent.sum() ** 2))
    counts = recent / unshared
    return shrink(AMOUNT, change * counts, counts, pooled, doubt, noise)


def _by_diagnosis(
    history: History, sample: Sample, weights: Floats, pooled: float, spread: Floats
) -> Floats:
    """Shrink each (complaint, diagnosis) to its diagnosis, and that to the pooled mean."""
    diagnosis = history.diagnosis[sample.rows]
    known = diagnosis >= 0
    cells = (history.complaint[sample.rows][known], diagnosis[known])
    shape = len(history.complaints), len(history.diagnoses)
    totals = tally(cells, shape, (weights * sample.values)[known])
    counts = tally(cells, shape, weights[known])
    means = ratio(totals, counts)[cells]
    squares = weights[known] @ ratio((sample.values[known] - means) ** 2, means**2)
    freedom = np.maximum(counts - 1, 0).sum()
    noise = max((squares + float(spread.mean())) / (freedom + 1), _LEAST_SPREAD)
    diagnosis_means = shrink(
        AMOUNT, totals.sum(axis=0), counts.sum(axis=0), pooled, 0.0, noise, distinct=True
    )
    return shrink(AMOUNT, totals, counts, diagnosis_means.mean, 0.0, noise).mean
