"""Random numbers addressed by position, which is what makes them common to all policies."""

import hashlib

import numpy as np

from solver.compiled import Floats, routine


def stream(*labels: object) -> int:
    """The key of a stream of random numbers; other labels give an independent stream."""
    text = "/".join(map(str, labels))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7])


@routine
def uniform(key: int, day: int, position: int) -> float:
    """A number in [0, 1) that depends on the arguments alone, by SplitMix64's mixing function."""
    bits = np.uint64(key) + np.uint64(day) * np.uint64(0xD1B54A32D192ED03)
    bits += np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@routine
def pick(cumulative: Floats, draw: float) -> int:
    """The first position whose cumulative probability exceeds `draw`; the length if none does."""
    low, size = 0, len(cumulative)
    while size > 1:
        half = size // 2
        low += half * (cumulative[low + half - 1] <= draw)
        size -= half
    return low + int(cumulative[low] <= draw)
