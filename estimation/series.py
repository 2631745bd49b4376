"""Daily totals by group, and how noisy they are."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import TINY, Floats
from estimation.families import Family

WEEK = 7
_LARGEST_STEP = 12.0


@dataclass(frozen=True)
class Series:
    """Totals and counts by (day, group), with a row for every calendar day up to the last.

    A mean is totals / counts: no-shows over outcomes, minutes over visits, requests over days.
    """

    totals: Floats
    counts: Floats
    family: Family
    spread: Floats | float = 1.0
    """By group, what multiplies the family's variance: for amounts, the variation squared."""

    def scores(self, means: Floats) -> tuple[Floats, Floats]:
        """Return each cell's residual from `means` as a score, and that score's variance."""
        unit = self.family.unit(means)
        score = (self.totals - self.counts * means) / unit
        information = self.counts * self.family.variance(means) / unit**2
        return score / self.spread, information / self.spread


def in_blocks(values: Floats, days: int = WEEK) -> Floats:
    """Reshape (all days, ...) to (blocks, days, ...); the last block ends on the last day."""
    padding = np.zeros((-len(values) % days, *values.shape[1:]))
    return np.concatenate([padding, values]).reshape(-1, days, *values.shape[1:])


def dispersion(scores: Floats, information: Floats, block_days: int = WEEK) -> float:
    """Return how many times noisier than its likelihood allows one group is; at least 1.

    Rain or an epidemic moves a whole day or week. Steps between neighbours measure that
    noise, and unlike distances from the mean they are not swollen by a lasting shift.
    """
    daily = step_variance(scores, information)
    blocks = (in_blocks(part, block_days).sum(axis=1) for part in (scores, information))
    return max(1.0, daily, step_variance(*blocks, prior=daily, prior_steps=84 // block_days))


def step_variance(
    scores: Floats, information: Floats, *, prior: float = 1.0, prior_steps: int = 2
) -> float:
    """Return the variance of steps between neighbours, over what the likelihood expects."""
    seen = information > TINY
    levels, variances = scores[seen] / information[seen], 1 / information[seen]
    expected = variances[1:] + variances[:-1]
    # A step between two nearly empty days says little about noise, so it counts for less.
    worth = np.minimum(1.0, 2 / expected)
    steps = worth * np.diff(levels) ** 2 / expected
    # Steps that are shifts are capped. The largest has no say in the cap, or it could hide itself.
    known, others = prior_steps * prior, steps.sum() - steps.max(initial=0)
    usual = (others + known) / (max(worth.sum() - 1, 0) + prior_steps)
    capped = np.minimum(steps, _LARGEST_STEP * usual)
    return float((capped.sum() + known) / (worth.sum() + prior_steps))
