"""How often something is heard, and so how long a silence must be to mean anything."""

from math import log
from typing import NamedTuple

import numpy as np

from ingest.presence.clocks import Times

ENOUGH_GAPS = 40  # to trust their quantiles

_LONGEST_GAP = 1200.0
_LEAST_PATIENCE = 20.0
# A body shadows a worn tag for up to about this long.
_LONGEST_FADE = 150.0
_SHORTEST_ERRAND = 45.0


class Rhythm(NamedTuple):
    gap: float  # the usual time between two reads
    lag: float  # the expected time from the last read to leaving, or from coming to the first
    patience: float  # a longer silence is not chance


def rhythm_of(gaps: Times) -> Rhythm:
    """From the times between one badge's reads in one place."""
    gaps = gaps[gaps < _LONGEST_GAP]
    if not len(gaps):
        return Rhythm(0.0, 0.0, _LONGEST_FADE)
    if len(gaps) < ENOUGH_GAPS:
        patience = max(10 * float(np.median(gaps)), _LONGEST_FADE)
    else:
        patience = chance_limit(gaps)
        fades = gaps[(gaps > patience) & (gaps < _SHORTEST_ERRAND)]
        if len(fades) >= max(2, len(gaps) / 500):  # reads are lost in runs, not one by one
            patience = min(4 * float(fades.max()), _LONGEST_FADE)
        patience = max(patience, _LEAST_PATIENCE)
    usual = gaps[gaps <= patience]
    # The mean residual life of a renewal process.
    lag = float(usual @ usual / (2 * usual.sum()))
    return Rhythm(float(usual.mean()), lag, min(patience, _LONGEST_GAP))


def chance_limit(gaps: Times) -> float:
    """What one gap in 10,000 would exceed, if messages were lost independently."""
    ordered = np.sort(gaps)
    common, rare = ordered[len(gaps) * 3 // 4], ordered[len(gaps) * 19 // 20]
    return float(max(rare + (rare - common) * log(500) / log(5), 3.5 * common))
