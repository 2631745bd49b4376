"""How often something is heard, and so how long a silence must be to mean anything."""

from collections.abc import Mapping, Sequence
from math import log
from typing import NamedTuple

import numpy as np

from ingest.presence.clocks import Times

ENOUGH_GAPS = 40  # to trust their quantiles

_ENOUGH_BADGES = 3  # to tell a slow reader from a weak badge
_BRISK, _SLOWEST = 10.0, 65.0  # seconds between a reader's reports
_LONGEST_GAP = 900.0
_LEAST_PATIENCE = 20.0
# A body shadows a worn tag for up to about this long.
_LONGEST_FADE = 150.0
_SHORTEST_ERRAND = (45.0, 90.0)
# One in this many seconds, times the spread of their lengths in seconds.
_ABSENCES = 6000.0 * 180.0


class Rhythm(NamedTuple):
    gap: float  # the usual time between two reads
    lag: float  # the expected time from the last read to leaving, or from coming to the first
    patience: float  # a longer silence is not chance


def zone_paces(badges: Sequence[Mapping[int, Times]], zones: int) -> Times:
    """How many times longer than elsewhere each zone's reader waits between two reports.

    `badges` holds each badge's gaps by zone.
    """
    usual = np.full(zones, np.nan)
    for zone in range(zones):
        heard = [gaps[zone] for gaps in badges if len(gaps.get(zone, ())) > 1]
        if len(heard) >= _ENOUGH_BADGES and sum(map(len, heard)) >= ENOUGH_GAPS:
            short, median = np.quantile(np.concatenate(heard), (0.25, 0.5))
            # A slow reader keeps time; an unused room overhears its neighbours at random.
            if median <= _BRISK or (median <= _SLOWEST and short > 0.6 * median):
                usual[zone] = max(median, 1.0)
    if np.isnan(usual).all():
        return np.ones(zones)
    return np.where(np.isnan(usual), 1.0, usual / np.nanmedian(usual))


def rhythm_of(gaps: Times) -> Rhythm:
    """A badge's rhythm, from the times between its reads in one place, in order."""
    gaps = gaps[(gaps > 0) & (gaps < _LONGEST_GAP)]
    if not len(gaps):
        return Rhythm(0.0, 0.0, _LONGEST_FADE)
    if len(gaps) < ENOUGH_GAPS:
        median = float(np.median(gaps))
        return Rhythm(
            1.2 * median, 0.8 * median, min(max(10 * median, _LONGEST_FADE), _LONGEST_GAP)
        )
    patience = _chance_limit(gaps)
    long = np.r_[True, gaps > patience, True]
    # A fade interrupts steady reading; long gaps in a row are a badge overheard from outside.
    alone = long[1:-1] & ~long[:-2] & ~long[2:]
    fades = gaps[alone & (gaps < np.clip(2 * patience, *_SHORTEST_ERRAND))]
    if len(fades) >= max(2, len(gaps) / 700):  # reads are lost in runs, not one by one
        patience = min(float(fades.max()) + _SHORTEST_ERRAND[0], _LONGEST_FADE)
    patience = max(patience, _LEAST_PATIENCE)
    usual = gaps[gaps <= patience]
    # The mean residual life of a renewal process.
    lag = float(usual @ usual / (2 * usual.sum()))
    return Rhythm(float(usual.mean()), lag, min(patience, _LONGEST_GAP))


def _chance_limit(gaps: Times) -> float:
    """The gap that a real absence explains as well as messages lost one by one do.

    Such losses give the gaps an exponential tail, whose scale is their standard deviation.
    """
    ordered = np.sort(gaps)
    limit = float(ordered[len(gaps) * 97 // 100])
    floor = 3.5 * float(ordered[len(gaps) // 2])
    for _ in range(2):  # the absences themselves must not widen the tail
        usual = gaps[gaps <= limit]
        mean, scale = float(usual.mean()), max(float(usual.std()), 0.01)
        limit = max(mean + scale * max(log(_ABSENCES / (mean * scale)), 3.0), floor)
    return limit
