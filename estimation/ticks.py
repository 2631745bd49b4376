"""Put a distribution of minutes on whole ticks without moving its mean."""

from collections.abc import Sequence

import numpy as np

_NEGLIGIBLE_TAIL = 1e-4
_BISECTIONS = 50


def on_ticks(
    minutes: Sequence[float], tick_minutes: float, longest: int | None = None
) -> list[float]:
    """Return the probabilities of visits of 1, 2, ... ticks.

    A length between two ticks is split between them in the proportion that keeps its mean.
    No visit can take less than one tick or more than `longest`; what those limits add or take
    is given back by sliding the other lengths. A mean outside the limits ends on the limit.
    """
    if tick_minutes <= 0:
        raise ValueError(f"tick_minutes must be above 0, not {tick_minutes}")
    if longest is not None and longest < 1:
        raise ValueError(f"longest must be at least 1 tick, not {longest}")
    mass = np.asarray(minutes, dtype=float) / sum(minutes)
    ticks = np.arange(len(mass)) / tick_minutes
    mean = float(mass @ ticks)
    tail_start = ticks[np.searchsorted(np.cumsum(mass), 1 - _NEGLIGIBLE_TAIL)]
    last = int(np.ceil(max(tail_start, mean, 1)))
    if longest is not None:
        last = min(last, longest)
    if mean <= 1:
        return [1.0]

    low, high = -float(ticks[-1]), float(last)
    for _ in range(_BISECTIONS):
        slide = (low + high) / 2
        if mass @ np.clip(ticks + slide, 1, last) < mean:
            low = slide
        else:
            high = slide
    placed = np.clip(ticks + high, 1, last)
    below = np.floor(placed).astype(int)
    upper_share = placed - below
    lengths = np.bincount(below, mass * (1 - upper_share), last + 2)
    lengths += np.bincount(below + 1, mass * upper_share, last + 2)
    lengths[lengths < 1e-12] = 0
    return [float(share) for share in np.trim_zeros(lengths[1:], "b") / lengths.sum()]
