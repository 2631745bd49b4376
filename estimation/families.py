"""The three kinds of quantity that are estimated, each with its likelihood and conjugate prior.

CHANCE is binomial with a beta prior (no-shows, shares), RATE Poisson with a gamma prior
(requests), and AMOUNT gamma with an inverse gamma prior (minutes, revenue). In each, a mean is
totals / counts, and a prior acts as extra counts that average the prior mean.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, betaln, gammaincinv, gammaln

from estimation.arrays import TINY, Floats

_SUREST_FORECAST = 1e-4


@dataclass(frozen=True)
class Family:
    variance: Callable[[Floats], Floats]
    """The variance of one observation, given the mean."""
    unit: Callable[[Floats], Floats]
    """What a residual is divided by to make it a score, given the mean."""
    loss: Callable[[Floats, Floats, Floats], Floats]
    """The negative log likelihood of (totals, counts, mean), less a constant."""
    prior_counts: Callable[[Floats, Floats], Floats]
    """The counts that a prior of (strength, mean) is worth."""
    evidence: Callable[[Floats, Floats, Floats, Floats], Floats]
    """The log marginal likelihood of (totals, counts, prior totals, prior counts)."""
    quantile: Callable[[Floats, Floats, float], Floats]
    """The quantile of the posterior that has a (mean, variance), at a level."""


def _chance_loss(totals: Floats, counts: Floats, mean: Floats) -> Floats:
    chance = np.clip(mean, _SUREST_FORECAST, 1 - _SUREST_FORECAST)
    return -(totals * np.log(chance) + (counts - totals) * np.log1p(-chance))


def _rate_loss(totals: Floats, counts: Floats, mean: Floats) -> Floats:
    return counts * mean - totals * np.log(mean + _SUREST_FORECAST)


def _amount_loss(totals: Floats, counts: Floats, mean: Floats) -> Floats:
    return totals / (mean + TINY) + counts * np.log(mean + TINY)


def _chance_evidence(totals: Floats, counts: Floats, prior: Floats, weight: Floats) -> Floats:
    against = np.maximum(weight - prior, TINY)
    posterior = betaln(prior + totals, against + np.maximum(counts - totals, 0))
    return np.asarray(posterior - betaln(prior, against))


def _gamma_evidence(shape: Floats, rate: Floats, more_shape: Floats, more_rate: Floats) -> Floats:
    posterior = gammaln(shape + more_shape) - (shape + more_shape) * np.log(rate + more_rate)
    return posterior - gammaln(shape) + shape * np.log(rate)


def _beta_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    size = np.maximum(mean * (1 - mean) / (variance + TINY**2) - 1, 1)
    # One more of the rarer outcome at the far end keeps "never yet seen" from meaning "never".
    hits = np.maximum(mean * size, 0.5 if level > 0.5 else TINY)
    misses = np.maximum((1 - mean) * size, 0.5 if level < 0.5 else TINY)
    return np.asarray(betaincinv(hits, misses, level), dtype=np.float64)


def _gamma_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    scale = variance / (mean + TINY) + TINY
    return gammaincinv(np.maximum(mean / scale, 0.5 if level > 0.5 else TINY), level) * scale


CHANCE = Family(
    variance=lambda mean: np.maximum(mean * (1 - mean), 0),
    unit=np.ones_like,
    loss=_chance_loss,
    prior_counts=lambda strength, mean: strength * np.ones_like(mean),
    evidence=_chance_evidence,
    quantile=_beta_quantile,
)
RATE = Family(
    variance=lambda mean: mean,
    unit=np.ones_like,
    loss=_rate_loss,
    prior_counts=lambda strength, mean: strength / mean,
    evidence=lambda totals, counts, prior, weight: _gamma_evidence(prior, weight, totals, counts),
    quantile=_gamma_quantile,
)
AMOUNT = Family(
    variance=np.square,
    unit=lambda mean: mean + TINY,
    loss=_amount_loss,
    prior_counts=lambda strength, mean: strength * np.ones_like(mean),
    evidence=lambda totals, counts, prior, weight: _gamma_evidence(
        weight + 1, prior, counts, totals
    ),
    quantile=_gamma_quantile,
)
