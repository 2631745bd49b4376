"""Pull thin estimates towards a prior mean, as far as the data says that groups are alike.

Each strength of prior is scored by its marginal likelihood, which is the log score of
forecasting every observation from those before it. The posterior averages over strengths,
so doubt about how much to shrink widens the intervals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from estimation.arrays import TINY, Floats
from estimation.families import Family
from estimation.results import Figure

_STRENGTHS = np.exp2(np.arange(-1, 13, dtype=np.float64))
_EXCEPTION_SHARE = 0.05
"""The chance that a group is unlike the rest, and so has the weakest prior whatever theirs."""


@dataclass(frozen=True)
class Posterior:
    """The estimated mean of each group, with its uncertainty, in arrays of one shape."""

    mean: Floats
    variance: Floats
    sample_size: Floats
    family: Family
    prior_weight: float | None = None

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The ends of the central 90% interval."""
        low, high = (self.family.quantile(self.mean, self.variance, end) for end in (0.05, 0.95))
        return np.minimum(low, self.mean), np.maximum(high, self.mean)

    def figure(self, *index: int) -> Figure:
        low, high = self.bounds
        return Figure(
            value=round(float(self.mean[index]), 6),
            low=round(float(low[index]), 6),
            high=round(float(high[index]), 6),
            sample_size=round(float(self.sample_size[index]), 1),
        )


def shrink(
    family: Family,
    totals: Floats,
    counts: Floats,
    prior_mean: Floats | float,
    prior_variance: Floats | float = 0.0,
    dispersion: Floats | float = 1.0,
    *,
    distinct: bool = False,
    weakest: float = 4.0,
) -> Posterior:
    """Return each group's posterior mean; all arguments broadcast to the shape of `totals`.

    `prior_variance` is the doubt about `prior_mean` itself, and `dispersion` multiplies the
    family's variance. `distinct` groups are expected to differ until the data says otherwise.
    No prior is weaker than `weakest`, which for a rate is a number of events.
    """
    centre = np.full(totals.shape, np.maximum(prior_mean, TINY), dtype=np.float64)
    tried = _STRENGTHS[weakest <= _STRENGTHS]
    strengths: Floats = tried.reshape(-1, *[1] * totals.ndim)
    prior_counts = family.prior_counts(strengths, centre)
    seen_totals, seen_counts = totals / dispersion, counts / dispersion
    evidence = family.evidence(seen_totals, seen_counts, prior_counts * centre, prior_counts)
    weights, typical_strength = _strength_weights(evidence, tried, distinct)

    all_counts = seen_counts + prior_counts
    means = (seen_totals + prior_counts * centre) / all_counts
    variances = (family.variance(means) + prior_counts * prior_variance) / all_counts
    mean = (weights * means).sum(axis=0)
    variance = (weights * (variances + (means - mean) ** 2)).sum(axis=0)
    prior_weight = typical_strength * float(np.mean(dispersion))
    return Posterior(mean, variance, np.broadcast_to(counts, totals.shape), family, prior_weight)


def _strength_weights(evidence: Floats, strengths: Floats, distinct: bool) -> tuple[Floats, float]:
    """Return each group's posterior over the strengths, and the typical strength."""
    ordinary = evidence + np.log1p(-_EXCEPTION_SHARE)
    either = np.logaddexp(ordinary, evidence[0] + np.log(_EXCEPTION_SHARE))
    # A few groups cannot prove that they are all alike, so stronger priors start less likely.
    # For distinct groups, every variance between them starts equally likely.
    doubt = np.log(strengths) * (1.0 if distinct else 0.25)
    common = softmax(either.reshape(len(either), -1).sum(axis=1) - doubt)
    weights = common.reshape(-1, *[1] * (evidence.ndim - 1)) * np.exp(ordinary - either)
    weights[0] += 1 - weights.sum(axis=0)
    return weights, float(np.exp(common @ np.log(strengths)))
