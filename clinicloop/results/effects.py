"""The effect of going live on one figure, told apart from demand, the season and chance.

It is a regression over weeks, on the share of each week's bookings that were made since going live.
What the regression leaves has three parts: each week's own luck, spells that last a few weeks, and
the slow movement of seasons and trends. A short history cannot say how large the last two are, so
the regression is fitted at many sizes, and the fits are averaged by how well each explains it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular

from clinicloop.common.chance import Gap
from solver.compiled import Floats, Ints

# Variances, as multiples of that of a week's own luck, each with how likely it is beforehand.
_SPELLS = {0.0: 0.6, 0.7: 0.25, 4.0: 0.1, 30.0: 0.05}
_SEASONS = {0.0: 0.35, 0.3: 0.3, 1.5: 0.2, 8.0: 0.1, 50.0: 0.05}
_MINOR_TERM = 100.0  # for each unit of a minor term, squared
_SHARED = (0.4, 0.9, 1.0)  # the part of spells and seasons that all calendars have in common
_SPELL_WEEKS, _HALF_YEAR = 1.5, 26.09
_LEAST_SPARE_PERIODS = 3
# A lasting change of demand need not act as one busy week does. So this much of the allowance for
# causes counts as a standard error.
_DOUBT_OF_ALLOWANCE = 0.25


@dataclass(frozen=True)
class Periods:
    """A figure in each period of each cohort, which is the calendars that went live on one day."""

    cohort: Ints
    week: Floats
    """The period's middle, in weeks from any fixed day."""
    size: Floats
    """The number of days or patients over which `value` is a mean."""
    value: Floats
    exposure: Floats
    """The share of its bookings that were made since its cohort went live."""
    causes: Floats
    """A column for each other thing that moves the figure, such as demand."""
    minor_terms: Floats
    """Further columns, whose effects are held near zero unless the periods show otherwise."""

    def followed_by(self, more: "Periods") -> "Periods":
        pairs = zip(vars(self).values(), vars(more).values(), strict=True)
        return Periods(*map(np.concatenate, pairs))


class Regression:
    def __init__(self, periods: Periods) -> None:
        self.periods, self._usual_size = periods, periods.size.mean()
        self._varies = np.ptp(periods.causes, axis=0) > 1e-9
        self._spare = len(periods.value) - self._design(periods).shape[1]
        shared = _SHARED if np.ptp(periods.cohort) else _SHARED[:1]
        sizes = list(product(_SPELLS, _SEASONS, shared))
        self._sizes = np.array(sizes)
        self._prior = np.array([_SPELLS[spell] * _SEASONS[season] for spell, season, _ in sizes])

    @property
    def is_possible(self) -> bool:
        return bool(self._spare >= _LEAST_SPARE_PERIODS)

    def effect(self) -> Gap:
        """The change in the figure once every booking has been made since going live."""
        (products, _, variance), weights = self._fits, self._weights()
        inverse = np.linalg.inv(products[:, :-1, :-1])
        effects = (inverse @ products[:, :-1, -1:])[:, 0, 0]
        plain = products.shape[1] - 1 - self._varies.sum()  # the columns before the causes
        without = np.linalg.solve(products[:, :plain, :plain], products[:, :plain, -1:])[:, 0, 0]
        doubt, mean = _DOUBT_OF_ALLOWANCE * (without - effects), weights @ effects
        spread = weights @ (variance * inverse[:, 0, 0] + (effects - mean) ** 2 + doubt**2)
        return Gap.of(float(mean), float(np.sqrt(spread)), self._spare + 1)

    def error_after(self, more: Periods) -> float:
        """The effect's likely standard error once there are `more` periods, of any `value`."""
        *_, variance = self._fits
        products, _ = self._products(self.periods.followed_by(more))
        variances = variance * np.linalg.inv(products[:, :-1, :-1])[:, 0, 0]
        # Further weeks also rule out the large sizes that the weeks so far speak against.
        sharper = self._weights(1 + more.size.sum() / self.periods.size.sum())
        return float(np.sqrt(min(self._weights() @ variances, sharper @ variances)))

    def _weights(self, times_the_evidence: float = 1.0) -> Floats:
        _, likelihood, _ = self._fits
        weights = self._prior * np.exp(times_the_evidence * (likelihood - likelihood.max()))
        return np.asarray(weights / weights.sum())

    @cached_property
    def _fits(self) -> tuple[Floats, Floats, Floats]:
        """For each of the sizes: `_products`, the log likelihood, and a week's own variance."""
        products, log_volume = self._products(self.periods)
        normal, moments = products[:, :-1, :-1], products[:, :-1, -1:]
        explained = (moments * np.linalg.solve(normal, moments)).sum(axis=(1, 2))
        left = np.maximum(products[:, -1, -1] - explained, 1e-12)
        # The restricted likelihood, with the variance of a week's luck integrated out.
        likelihood = -(log_volume + np.linalg.slogdet(normal)[1] + self._spare * np.log(left)) / 2
        return products, likelihood, left / self._spare

    def _design(self, periods: Periods) -> Floats:
        levels = periods.cohort[:, None] == np.unique(periods.cohort)
        return np.column_stack([periods.exposure, levels, periods.causes[:, self._varies]])

    def _products(self, periods: Periods) -> tuple[Floats, Floats]:
        """For each of the sizes, the weighted products of the design's columns and the values,
        and the log determinant of the covariance that weights them.
        """
        apart = np.abs(periods.week[:, None] - periods.week)
        centred = (periods.week - self.periods.week.mean()) / _HALF_YEAR
        trend, yearly = np.outer(centred, centred), np.cos(np.pi * apart / _HALF_YEAR)
        slow = (trend + yearly + np.exp(-apart / _HALF_YEAR)) / 2
        spells, seasons, shared = self._sizes.T[..., None, None]
        covariance = spells * np.exp(-apart / _SPELL_WEEKS) + seasons * slow
        covariance *= np.where(periods.cohort[:, None] == periods.cohort, 1, shared)
        covariance += np.diag(self._usual_size / periods.size)
        covariance += _MINOR_TERM * periods.minor_terms @ periods.minor_terms.T
        columns = np.column_stack([self._design(periods), periods.value])
        root = np.linalg.cholesky(covariance)
        whitened = np.array([solve_triangular(each, columns, lower=True) for each in root])
        products = whitened.mT @ whitened
        # Where a cause changed just as the advice began, this gives a wide interval and no error.
        products += np.diag([1e-12] * (columns.shape[1] - 1) + [0])
        return products, 2 * np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
