"""Each complaint's share of the requests, overall and within a weekday and channel."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, Integers, ratio
from estimation.day_weights import DayWeights, weigh_days
from estimation.families import CHANCE, RATE
from estimation.series import Series
from estimation.shrinkage import Posterior, shrink

_UNSEEN_REQUESTS = 0.5
_FITTING_ROUNDS = 3
_WEAKEST_PRIOR = 0.5
_AS_GOOD_AS_NONE = 0.25
_BEYOND_LUCK = 1e-3


@dataclass(frozen=True)
class CaseMix:
    overall: Posterior
    shares: Floats
    """(complaints, weekdays, channels); sums to 1 over complaints."""
    memory: DayWeights


def estimate_case_mix(requests: Floats, weekday: Integers, demand: Floats) -> CaseMix:
    """Estimate the shares that split `demand`, from `requests` by (day, complaint, channel)."""
    by_complaint = requests.sum(axis=2)
    everyone = np.broadcast_to(by_complaint.sum(axis=1, keepdims=True), by_complaint.shape)
    on_weekday = (weekday[:, None] == np.arange(7)).astype(float)
    # A complaint with weekdays of its own is watched on those, or the week would look like noise.
    seen, offered = ((part.T @ on_weekday)[:, :, None] for part in (by_complaint, everyone))
    watched = everyone * (_allowed(seen, offered, axis=2) == 1)[:, weekday, 0].T
    watched *= ratio(everyone.sum(axis=0), watched.sum(axis=0))
    memory = weigh_days(Series(by_complaint, watched, CHANCE), alone=True)
    share = (memory.totals + _UNSEEN_REQUESTS) / (memory.counts + _UNSEEN_REQUESTS)
    share /= share.sum()
    variance = CHANCE.variance(share) * memory.dispersion / (memory.counts + 1)

    weights = memory.weights[:, :, None] * on_weekday[:, None, :]
    seen = np.einsum("dgw,dgc->gwc", weights, requests)
    offered = np.einsum("dgw,dc->gwc", weights, requests.sum(axis=1))
    overall = Posterior(share, variance, memory.counts, CHANCE)
    return CaseMix(overall, _shares_within(share, seen, offered, demand), memory)


def _shares_within(share: Floats, seen: Floats, offered: Floats, demand: Floats) -> Floats:
    """Fit a pull towards each channel and each weekday in turn, as in proportional fitting.

    Of the `offered` requests of a (weekday, channel), `seen` were for the complaint.
    """
    allowed = _allowed(seen, offered, axis=1) * _allowed(seen, offered, axis=2)
    pulls = {axis: np.ones_like(seen.sum(axis=axis, keepdims=True)) for axis in (1, 2)}
    level = share.copy()

    def shares() -> Floats:
        pulled = level[:, None, None] * allowed * pulls[1] * pulls[2]
        return ratio(pulled, pulled.sum(axis=0), share[:, None, None])

    def keep_numbers(among: Floats) -> None:
        """Rescale the levels so that the pulls leave each complaint's total unchanged."""
        for _ in range(_FITTING_ROUNDS):
            found = (among * shares()).sum(axis=(1, 2))
            level[:] *= ratio(share * among.sum(axis=(1, 2)), found, 1.0)

    for axis in [1, 2] * _FITTING_ROUNDS:
        keep_numbers(offered)
        expected = (offered * shares()).sum(axis=axis, keepdims=True) / pulls[axis]
        totals = seen.sum(axis=axis, keepdims=True)
        pulls[axis] = shrink(RATE, totals, expected, 1.0, weakest=_WEAKEST_PRIOR).mean
    keep_numbers(demand[None] * (offered > 0))
    return shares()


def _allowed(seen: Floats, offered: Floats, axis: int) -> Floats:
    """Close the weekdays, or channels, that a complaint has kept out of for too long to be luck."""
    seen, offered = seen.sum(axis=axis, keepdims=True), offered.sum(axis=axis, keepdims=True)
    empty = seen < _AS_GOOD_AS_NONE
    taken, everything, count = (
        part.sum(axis=(1, 2), keepdims=True) for part in (offered * ~empty, offered, seen)
    )
    by_luck = ratio(taken, everything, 1.0) ** count
    return np.where(empty & (by_luck < _BEYOND_LUCK) & (taken > 0), _BEYOND_LUCK, 1.0)
