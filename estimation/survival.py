"""Distributions of visit length from whole and censored visits, on a grid of log minutes.

The estimate is Kaplan-Meier's with a lognormal prior worth a few visits (Susarla and Van Ryzin
1976): with much data it takes any shape, and where the data runs out the prior gives the tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from estimation.arrays import Flags, Floats, Integers, tally

SHORTEST_MINUTES = 0.1
LONGEST_MINUTES = 480
_STEP = 0.01
_LOG_EDGES = np.arange(np.log(SHORTEST_MINUTES), np.log(LONGEST_MINUTES) + _STEP, _STEP)
_CENTRES = np.exp(_LOG_EDGES[:-1] + _STEP / 2)
_SHAPE_PRIOR_VISITS = 10.0
_NEGLIGIBLE_TAIL = 1e-5
_WIDEST_STRETCH = float(_LOG_EDGES[-1] - _LOG_EDGES[0])
_BISECTIONS = 24


@dataclass(frozen=True)
class Observed:
    """Visits of a known or partly known length."""

    complaint: Integers
    minutes: Floats
    censored: Flags

    @property
    def cell(self) -> Integers:
        cells = np.searchsorted(_LOG_EDGES, np.log(self.minutes), side="right") - 1
        return np.clip(cells, 0, len(_CENTRES) - 1)


def fit_shapes(observed: Observed, weights: Floats, mean: Floats, spread: Floats) -> Floats:
    """Return (complaints, grid) probabilities, given each prior's mean and squared variation."""
    cells = (observed.complaint, observed.cell), (len(mean), len(_CENTRES))
    ended = tally(*cells, weights * ~observed.censored) + _SHAPE_PRIOR_VISITS * _lognormal(
        mean, spread
    )
    ended += 1e-12  # Keeps every hazard defined, far out in the tail.
    hazard = ended / _from_here_on(ended + tally(*cells, weights * observed.censored))
    hazard[:, -1] = 1
    surviving = np.cumprod(1 - hazard, axis=1)
    return -np.diff(surviving, axis=1, prepend=1.0)


def complete(observed: Observed, shapes: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each visit's expected length, the variance left in it, and how much it tells.

    A whole visit tells 1. A censored one tells the share of lengths that it rules out.
    """
    where = observed.complaint, observed.cell
    beyond = _from_here_on(shapes)[where]
    first, second = (
        _from_here_on(shapes * _CENTRES**power)[where] / np.maximum(beyond, 1e-300)
        for power in (1, 2)
    )
    censored = observed.censored
    return (
        np.where(censored, np.maximum(first, observed.minutes), observed.minutes),
        np.where(censored, np.maximum(second - first**2, 0), 0.0),
        np.where(censored, np.maximum(1 - beyond, 0), 1.0),
    )


def to_minutes(shape: Floats, mean: float, sample_size: float) -> list[float]:
    """Smooth one shape, stretch it to `mean`, and return the chance of each nearest minute."""
    reached = np.cumsum(shape)
    quartiles = _LOG_EDGES[np.searchsorted(reached, [0.25, 0.75])]
    # Silverman's rule, in log minutes so that long visits are smoothed more than short ones.
    bandwidth = 0.9 * (quartiles[1] - quartiles[0]) / 1.34 * (sample_size + 10) ** -0.2
    smooth = gaussian_filter1d(shape, max(bandwidth / _STEP, 0.1))
    cumulative = np.cumsum([0.0, *smooth]) / smooth.sum()
    # Smoothing widens the distribution, so draw it back together by as much.
    centre, variance = _log_moments(shape)
    log_edges = centre + (_LOG_EDGES - centre) * np.sqrt(variance / _log_moments(smooth)[1])
    whole_minutes = np.arange(LONGEST_MINUTES + 1)
    log_ends = np.log(whole_minutes + 0.5)
    low, high = -_WIDEST_STRETCH, _WIDEST_STRETCH
    for _ in range(_BISECTIONS):
        stretch = (low + high) / 2
        reached = np.interp(log_ends - stretch, log_edges, cumulative)
        reached[-1] = 1
        chances = np.diff(reached, prepend=0.0)
        low, high = (stretch, high) if chances @ whole_minutes < mean else (low, stretch)
    chances = chances[: int(np.searchsorted(reached, 1 - _NEGLIGIBLE_TAIL)) + 1]
    return rounded_shares(chances)


def rounded_shares(weights: Floats) -> list[float]:
    """Return weights as shares of 7 decimals that still sum to 1."""
    reached = np.round(np.cumsum(weights) / weights.sum(), 7)
    return [float(share) for share in np.diff(reached, prepend=0.0).round(7)]


def _log_moments(shape: Floats) -> tuple[float, float]:
    """Return the mean and variance of log minutes."""
    logs = np.log(_CENTRES)
    mean = float(np.average(logs, weights=shape))
    return mean, float(np.average((logs - mean) ** 2, weights=shape)) + _STEP**2 / 12


def _lognormal(mean: Floats, spread: Floats) -> Floats:
    log_variance = np.log1p(spread)[:, None]
    centre = np.log(mean)[:, None] - log_variance / 2
    return -np.diff(ndtr((centre - _LOG_EDGES) / np.sqrt(log_variance)), axis=1)


def _from_here_on(values: Floats) -> Floats:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
