"""Which of one badge's reads were made in the zone where the badge was.

The zones are the states of a hidden Markov model. A read is evidence for its own zone, the more so
the louder it is beside its neighbours. A move costs the more, the less time there was for it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from ingest.presence.clocks import Times

Indices = NDArray[np.intp]

# Evidence and costs are log odds.
_LOUDEST, _FAINTEST, _UNMEASURED = 6.0, 0.3, 4.0
_DB_PER_UNIT = 3.0
_NEIGHBOURS = 9
_USUAL_STAY = 600.0
_LONGEST_FLAPPING = 120.0


class Leg(NamedTuple):
    """Positions of the first and the last read of a stretch in one zone."""

    first: int
    last: int
    zone: int


def legs_of(times: Times, zones: Indices, rssi: Times) -> list[Leg]:
    """A badge's legs in time order. Two overlap where both zones heard the badge by turns."""
    evidence = _evidence(rssi)
    path = _likeliest_path(times, zones, evidence)
    moves = np.flatnonzero(np.diff(zones[path])) + 1
    legs = [Leg(part[0], part[-1], zones[part[0]]) for part in np.split(path, moves)]
    if len(legs) == 1:
        return legs
    taken = np.zeros(len(times), dtype=bool)
    kept = []
    for leg in sorted(legs, key=lambda leg: leg.first - leg.last):
        inside = slice(leg.first, leg.last + 1)
        if taken[inside].mean() <= 0.5:  # else it is the other half of a longer leg's flapping
            leg = _widened(leg, times, zones, evidence)
            taken[leg.first : leg.last + 1] = True
            kept.append(leg)
    return sorted(kept)


def _evidence(rssi: Times) -> Times:
    measured = ~np.isnan(rssi)
    loudest = maximum_filter1d(np.where(measured, rssi, -np.inf), _NEIGHBOURS)
    evidence = np.maximum(_LOUDEST + (rssi - loudest) / _DB_PER_UNIT, _FAINTEST)
    return np.where(measured, evidence, _UNMEASURED)


def _likeliest_path(times: Times, zones: Indices, evidence: Times) -> Indices:
    """Viterbi's algorithm. A read raises one zone's score only, so each takes constant time."""
    costs = np.log1p(_USUAL_STAY / np.maximum(np.diff(times, prepend=times[0]), 1.0))
    scores = [-np.inf] * (zones.max() + 1)
    latest = [-1] * len(scores)
    best_score, best = float(costs[0]), -1
    before = []
    steps = zip(zones.tolist(), evidence.tolist(), costs.tolist(), strict=True)
    for position, (zone, gain, cost) in enumerate(steps):
        if scores[zone] >= best_score - cost:
            before.append(latest[zone])
            scores[zone] += gain
        else:
            before.append(best)
            scores[zone] = best_score - cost + gain
        latest[zone] = position
        if best < 0 or scores[zone] > best_score:
            best_score, best = scores[zone], position
    path = []
    while best >= 0:
        path.append(best)
        best = before[best]
    return np.array(path[::-1], dtype=np.intp)


def _widened(leg: Leg, times: Times, zones: Indices, evidence: Times) -> Leg:
    """Extend a leg over the reads at either end, while its zone outweighs the others."""

    def reach(outward: Indices) -> int:
        weights = evidence[outward]
        balance = np.cumsum(np.where(zones[outward] == leg.zone, weights, -weights / 2))
        return int(balance.argmax()) + 1 if len(outward) and balance.max() > _LOUDEST else 0

    since, until = np.searchsorted(
        times, (times[leg.first] - _LONGEST_FLAPPING, times[leg.last] + _LONGEST_FLAPPING)
    )
    return leg._replace(
        first=leg.first - reach(np.arange(leg.first - 1, since - 1, -1)),
        last=leg.last + reach(np.arange(leg.last + 1, until)),
    )
