"""Each complaint's share of the requests, overall and within a weekday and channel."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, Integers, ratio
from estimation.day_weights import Memory, remember
from estimation.families import CHANCE, RATE
from estimation.series import Series
from estimation.shrinkage import Posterior, shrink

_UNSEEN_REQUESTS = 0.5
_FITTING_ROUNDS = 3
_WEAKEST_PRIOR = 0.5
"""Weak enough for a complaint that is seen on one weekday only."""


@dataclass(frozen=True)
class CaseMix:
    overall: Posterior
    shares: Floats
    """(complaints, weekdays, channels); sums to 1 over complaints."""
    memory: Memory


def estimate_case_mix(requests: Floats, weekday: Integers) -> CaseMix:
    """`requests` is (days, complaints, channels)."""
    by_complaint = requests.sum(axis=2)
    everyone = np.broadcast_to(by_complaint.sum(axis=1, keepdims=True), by_complaint.shape)
    memory = remember(Series(by_complaint, everyone, CHANCE), alone=True)
    share = (memory.totals + _UNSEEN_REQUESTS) / (memory.counts + _UNSEEN_REQUESTS)
    share /= share.sum()
    variance = CHANCE.variance(share) * memory.dispersion / (memory.counts + 1)

    on_weekday = (weekday[:, None] == np.arange(7)).astype(float)
    weights = memory.weights[:, :, None] * on_weekday[:, None, :]
    seen = np.einsum("dgw,dgc->gwc", weights, requests)
    offered = np.einsum("dgw,dc->gwc", weights, requests.sum(axis=1))
    overall = Posterior(share, variance, memory.counts, CHANCE)
    return CaseMix(overall, _shares_within(share, seen, offered), memory)


def _shares_within(share: Floats, seen: Floats, offered: Floats) -> Floats:
    """Fit a pull towards each channel and each weekday in turn, as in proportional fitting.

    Of the `offered` requests of a (weekday, channel), `seen` were for the complaint.
    """
    pulls = {axis: np.ones_like(seen.sum(axis=axis, keepdims=True)) for axis in (1, 2)}

    level = share.copy()

    def shares() -> Floats:
        pulled = level[:, None, None] * pulls[1] * pulls[2]
        return ratio(pulled, pulled.sum(axis=0))

    for axis in [1, 2] * _FITTING_ROUNDS:
        expected = (offered * shares()).sum(axis=axis, keepdims=True) / pulls[axis]
        totals = seen.sum(axis=axis, keepdims=True)
        pulls[axis] = shrink(RATE, totals, expected, 1.0, weakest=_WEAKEST_PRIOR).mean
        # The pulls move a complaint's requests about, and must leave their number alone.
        level *= ratio(share * offered.sum(axis=(1, 2)), (offered * shares()).sum(axis=(1, 2)), 1.0)
    return shares()
