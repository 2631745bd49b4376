"""Decide how much each past day counts, by what would have forecast best.

A day's weight halves every `half_life` days, and days before a shift count for nothing. Where
a level wanders and comes back, a `recent_share` of the weight goes to the last week or two.
Each pair is tried at the end of every past week and scored on the fortnight that followed.
The pairs are blended by their likelihood: picking the best would jump with each night's luck.
A noisy series may be hedged: its shifts and its best pair are then often luck too, so up to half
of the weight goes to a plain half-life that knows of neither.
A pattern, such as the week's, changes slowly but surely: its short memories are not tried, and
the plain half-life starts ahead.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from estimation.arrays import TINY, Flags, Floats, ratio
from estimation.results import Tuning
from estimation.series import Series, in_blocks
from estimation.shifts import Cut, segment

_RECENT_HALF_LIFE = 7.0
_HALF_LIVES = np.array([np.inf, 448, 224, 112, 56, 28, 14, _RECENT_HALF_LIFE])
_RECENT_SHARES = np.array([0.0, 0.25, 0.5, 0.75])
_BURDEN_OF_PROOF = 1.5
"""The log score by which forgetting starts behind, since among so many one would win by luck."""
_LEAST_KEPT = 5.0
_MONTH = 28
_PLAIN_HALF_LIFE = 56.0
_HEDGE_BY_DISPERSION = (1.3, 1.7), (0.0, 0.5)


@dataclass(frozen=True)
class Forgetting:
    belief: Floats
    """By (recent share, half-life), how likely each is to forecast best; sums to 1."""
    hedge: float = 0.0

    @property
    def likeliest(self) -> tuple[float, float]:
        """The recent share and the half-life that are likeliest to forecast best."""
        share, half_life = np.unravel_index(np.argmax(self.belief), self.belief.shape)
        return float(_RECENT_SHARES[share]), float(_HALF_LIVES[half_life])

    def weights(self, counts: Floats, starts: Flags) -> Floats:
        """Return (days, groups) weights, under which counts sum to effective sample sizes."""
        days = np.arange(len(counts))[:, None]
        current = days >= np.where(starts, days, 0).max(axis=0)
        daily = (counts * current).sum(axis=1)
        if not daily.any():
            return np.ones_like(counts)
        decays = np.exp2(np.minimum(days - np.flatnonzero(daily)[-1], 0) / _HALF_LIVES)
        blend = (1 - _RECENT_SHARES) @ self.belief
        blend[-1] += 1 - blend.sum()
        weights: Floats = (decays @ (blend / (daily @ decays)))[:, None] * daily.sum() * current
        plain = np.exp2((days - len(days)) / _PLAIN_HALF_LIFE)
        weights += self.hedge * (plain * daily.sum() / (plain * counts).sum() - weights)

        first, second = (weights * counts).sum(axis=0), (weights**2 * counts).sum(axis=0)
        weights *= np.minimum(first.sum() / second.sum(), ratio(first, second, np.inf))
        # A group unseen since the last shift keeps a little of its past, and so its character.
        everything = counts.sum(axis=0)
        lacking = np.minimum(_LEAST_KEPT, everything) - (weights * counts).sum(axis=0)
        return weights + ratio(np.maximum(lacking, 0), everything)


_NO_FORGETTING = Forgetting(np.outer(_RECENT_SHARES == 0, np.isinf(_HALF_LIVES)).astype(float))


@dataclass(frozen=True)
class DayWeights:
    """A series' day weights, by (day, group), and its weighted sums, by group."""

    weights: Floats
    lasting_weights: Floats
    """The weights with nothing forgotten but what came before a shift."""
    totals: Floats
    counts: Floats
    dispersion: Floats
    starts: Flags
    cuts: list[Cut]
    forgetting: Forgetting

    def tuning(self, prior_weight: float | None = None) -> Tuning:
        recent_share, half_life = self.forgetting.likeliest
        return Tuning(
            half_life_days=half_life if np.isfinite(half_life) else None,
            recent_share=recent_share,
            prior_weight=None if prior_weight is None else round(prior_weight, 1),
        )


def weigh_days(
    series: Series,
    *,
    together: bool = False,
    alone: bool = False,
    prior_counts: tuple[float, ...] = (0.0,),
    hedged: bool = False,
    is_pattern: bool = False,
) -> DayWeights:
    """Weigh a series' days, after looking for shifts in all groups `together` or one `alone`.

    Trial forecasts are shrunk to the pooled mean by whichever of `prior_counts` suits them best.
    """
    found = segment(series, together=together, alone=alone)
    noise = found.dispersion
    forgetting = _choose(series, found.starts, prior_counts, noise, is_pattern)
    if forgetting.likeliest[0] > 0 and found.cuts:
        # A level that wanders has good and bad months; a shift must stand out even from those.
        found = segment(series, together=together, alone=alone, block_days=_MONTH)
        forgetting = _choose(series, found.starts, prior_counts, noise, is_pattern)
    if hedged:
        forgetting = replace(forgetting, hedge=float(np.interp(noise[-1], *_HEDGE_BY_DISPERSION)))
    weights = forgetting.weights(series.counts, found.starts)
    return DayWeights(
        weights=weights,
        lasting_weights=_NO_FORGETTING.weights(series.counts, found.starts),
        totals=(weights * series.totals).sum(axis=0),
        counts=(weights * series.counts).sum(axis=0),
        dispersion=noise[:-1],
        starts=found.starts,
        cuts=found.cuts,
        forgetting=forgetting,
    )


def _choose(
    series: Series, starts: Flags, prior_counts: tuple[float, ...], noise: Floats, is_pattern: bool
) -> Forgetting:
    losses = np.min(list(_losses(series, starts, prior_counts)), axis=0) / noise[-1]
    if is_pattern:
        losses[1:] = losses[:, _HALF_LIVES < _PLAIN_HALF_LIFE] = np.inf
        losses[:, _HALF_LIVES > _PLAIN_HALF_LIFE] += _BURDEN_OF_PROOF
    else:
        losses[1:] += _BURDEN_OF_PROOF
        losses[:, 1:] += _BURDEN_OF_PROOF
    return Forgetting(softmax(-losses))


def _losses(series: Series, starts: Flags, prior_counts: tuple[float, ...]) -> Iterator[Floats]:
    """Yield for each prior the loss of past forecasts, by (recent share, half-life)."""
    daily_starts = in_blocks(starts.astype(float))
    unbroken = daily_starts.sum(axis=1) == 0
    since_start = np.cumsum(daily_starts, axis=1) == daily_starts.sum(axis=1, keepdims=True)
    daily_totals, daily_counts = in_blocks(series.totals), in_blocks(series.counts)
    both = np.dstack([daily_totals * since_start, daily_counts * since_start])
    totals, counts = np.split(_running_sums(both, np.tile(unbroken, 2)), 2, axis=2)
    pooled = ratio(totals.sum(axis=2, keepdims=True), counts.sum(axis=2, keepdims=True))

    scored = counts[0] > TINY
    later_totals = _next_fortnight(daily_totals.sum(axis=1), unbroken) / series.spread
    later_counts = _next_fortnight(daily_counts.sum(axis=1), unbroken) / series.spread
    scored &= later_counts > 0
    totals, counts, pooled = (
        part[:, scored] for part in np.broadcast_arrays(totals, counts, pooled)
    )
    shares = _RECENT_SHARES[:, None, None]
    for prior in prior_counts:
        forecasts = ratio(totals + prior * pooled, counts + prior)
        # Where a long gap has left a short memory empty, it falls back on the longest.
        forecasts = np.where(counts > TINY, forecasts, forecasts[:1])
        blended = (1 - shares) * forecasts + shares * forecasts[-1]
        yield series.family.loss(later_totals[scored], later_counts[scored], blended).sum(axis=2)


def _running_sums(daily: Floats, unbroken: Flags) -> Floats:
    """Return (half-lives, weeks, groups): what is remembered at the end of each week."""
    within_week = 0.5 ** (np.arange(6, -1, -1) / _HALF_LIVES[:, None])
    sums: Floats = within_week @ daily
    kept = 0.5 ** (7 / _HALF_LIVES[:, None]) * unbroken[:, None]
    for week in range(1, len(daily)):
        sums[week] += kept[week] * sums[week - 1]
    return sums.swapaxes(0, 1)


def _next_fortnight(weekly: Floats, unbroken: Flags) -> Floats:
    """Return the mean of the two weeks after each, as far as no shift comes between."""
    later = np.zeros_like(weekly)
    later[:-1] += weekly[1:] * unbroken[1:]
    later[:-2] += weekly[2:] * unbroken[2:] * unbroken[1:-1]
    return later / 2
