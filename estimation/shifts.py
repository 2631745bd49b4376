"""Find lasting changes of level, in one group or in all at once, by binary segmentation.

Each round scores every day as the start of a new level, for each group alone and for all
together, and cuts at the best if it passes the threshold. Letting the two compete is what
tells "one complaint's visits grew longer" from "all did", and a change of mix is neither.
"""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import TINY, Flags, Floats, ratio
from estimation.series import WEEK, Series, dispersion

_THRESHOLD = 7.0
"""In log likelihood: steady data passes it on about one night in a hundred."""
_LEAST_DAYS = 5
_MOST_CUTS = 40


@dataclass(frozen=True)
class Cut:
    """A new level from `day` on, in one group or (None) in all."""

    day: int
    group: int | None
    before: float
    after: float


@dataclass(frozen=True)
class Segmentation:
    cuts: list[Cut]
    starts: Flags
    """(days, groups): where a new level starts."""
    dispersion: Floats
    """Each group's dispersion, and last that of all together."""


def segment(
    series: Series, *, together: bool = True, alone: bool = True, block_days: int = WEEK
) -> Segmentation:
    """Cut the series where its level changed, in all groups `together` or in one `alone`."""
    days, groups = series.totals.shape
    starts = np.zeros((days, groups), dtype=bool)
    active = max(1, int((series.counts.sum(axis=0) > 0).sum()))
    thresholds = np.append(
        np.full(groups, _THRESHOLD + np.log(active) if alone else np.inf),
        _THRESHOLD if together else np.inf,
    )
    found: list[tuple[int, int]] = []
    while True:
        evidence, noise = _evidence(series, starts, block_days)
        excess = evidence - thresholds
        day, column = (int(i) for i in np.unravel_index(np.argmax(excess), excess.shape))
        if excess[day, column] <= 0 or len(found) == _MOST_CUTS:
            break
        found.append((day, column))
        starts[day, slice(None) if column == groups else column] = True
    cuts = [
        _describe(series, starts, day, None if column == groups else column)
        for day, column in sorted(found)
    ]
    return Segmentation(cuts, starts, noise)


def split_sums(values: Floats, starts: Flags) -> tuple[Floats, Floats]:
    """Return the sums within each cell's segment: before the cell, and from it on."""
    running = np.cumsum(values, axis=0)
    before = running - values
    ends = np.vstack([starts[1:], np.ones_like(starts[:1])])
    at_start = np.maximum.accumulate(np.where(starts, before, 0), axis=0)
    at_end = np.minimum.accumulate(np.where(ends, running, np.inf)[::-1], axis=0)[::-1]
    return before - at_start, at_end - before


def _evidence(series: Series, starts: Flags, block_days: int) -> tuple[Floats, Floats]:
    """Return the log likelihood gained by each possible cut, and the dispersion allowed for."""
    totals_before, totals_after = split_sums(series.totals, starts)
    counts_before, counts_after = split_sums(series.counts, starts)
    counts = counts_before + counts_after
    means = ratio(totals_before + totals_after, counts)
    scores, information = (_with_sum(part) for part in series.scores(means))
    noise = np.array(
        [
            dispersion(score, known, block_days)
            for score, known in zip(scores.T, information.T, strict=True)
        ]
    )

    days_before, days_after = split_sums((series.counts > 0).astype(float), starts)
    possible = (np.minimum(days_before, days_after) >= _LEAST_DAYS) & (series.counts > 0)
    inside = (days_before > 0) & (days_after > 0)
    score, information = Series(totals_after, counts_after, series.family, series.spread).scores(
        means
    )
    score = np.abs(_with_sum(score * inside)) / noise
    information = _with_sum(information * ratio(counts_before, counts) * inside) / noise
    # Bennett's form of score^2 / (2 information): a few rare events do not pass for a shift.
    gain = (information + score) * np.log1p(ratio(score, information)) - score
    return gain * np.column_stack([possible, possible.any(axis=1)]), noise


def _with_sum(values: Floats) -> Floats:
    return np.column_stack([values, values.sum(axis=1)])


def _describe(series: Series, starts: Flags, day: int, group: int | None) -> Cut:
    """Give the levels on the two sides of a cut, both at the later side's mix of groups."""
    totals_before, totals_after = split_sums(series.totals, starts)
    counts_before, counts_after = split_sums(series.counts, starts)
    earlier_counts = counts_before[day - 1] + counts_after[day - 1]
    earlier = ratio(totals_before[day - 1] + totals_after[day - 1], earlier_counts)
    chosen = earlier_counts > TINY
    if group is not None:
        chosen &= np.arange(len(chosen)) == group
    count = max(float(counts_after[day, chosen].sum()), TINY)
    before = float(earlier[chosen] @ counts_after[day, chosen]) / count
    return Cut(day, group, before, float(totals_after[day, chosen].sum()) / count)
