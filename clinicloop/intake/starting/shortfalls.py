"""Whether bookings are missing from somewhere by more than chance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# The surprise that it takes, by how many rules of the kind are tried on one export. Chance gives
# the first less than once in 150,000 tries, the second once in 600, and the third once in 20.
TELLING = 12.0
TELLING_IF_FEW = 6.5
TELLING_IF_LIKELY = 3.0

Flags = NDArray[np.bool_]
Numbers = NDArray[np.int64]


def surprise(seen: float, expected: float) -> float:
    """How unlikely so few are. Chernoff's bound on a Poisson count's chance is exp(-surprise)."""
    if seen >= expected:
        return 0
    return expected - seen + (seen * math.log(seen / expected) if seen else 0)


class Shortfall(NamedTuple):
    seen: int
    expected: float  # at the rate outside
    surprise: float
    by_chance: float  # if the same bookings were spread evenly


def shortfall(is_own: Flags, inside: Flags, outside: Flags, strata: Numbers) -> Shortfall:
    """Compare how often bookings are a visit type's own, inside and outside a part of the diary.

    Only bookings of one stratum, such as one calendar, are compared with each other.
    """
    own_in, all_in, own_out, all_out = (
        np.bincount(strata[flags], minlength=strata.max(initial=0) + 1)
        for flags in (is_own & inside, inside, is_own & outside, outside)
    )
    by_chance = all_in @ ((own_in + own_out) / np.maximum(all_in + all_out, 1))
    seen = int(own_in.sum())
    expected = float(all_in @ (own_out / np.maximum(all_out, 1)))
    return Shortfall(seen, expected, surprise(seen, float(by_chance)), float(by_chance))
