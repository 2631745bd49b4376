"""Each complaint's share of the requests, overall and within a weekday and channel."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, ratio, tally
from estimation.families import CHANCE, RATE
from estimation.history import History
from estimation.memory import Memory, remember
from estimation.results import CHANNELS
from estimation.series import Series
from estimation.shrinkage import Posterior, shrink

_UNSEEN_REQUESTS = 0.5


@dataclass(frozen=True)
class CaseMix:
    overall: Posterior
    shares: Floats
    """(complaints, weekdays, channels); sums to 1 over complaints."""
    memory: Memory


def estimate_case_mix(history: History) -> CaseMix:
    requests = tally(
        (history.day, history.complaint, history.channel),
        (*history.by_day_and_complaint, len(CHANNELS)),
    )
    by_complaint = requests.sum(axis=2)
    everyone = np.broadcast_to(by_complaint.sum(axis=1, keepdims=True), by_complaint.shape)
    memory = remember(Series(by_complaint, everyone, CHANCE), alone=True)
    share = (memory.totals + _UNSEEN_REQUESTS) / (memory.counts + _UNSEEN_REQUESTS)
    share /= share.sum()
    variance = CHANCE.variance(share) * memory.dispersion / (memory.counts + 1)

    on_weekday = (history.weekday[:, None] == np.arange(7)).astype(float)
    weights = memory.weights[:, :, None] * on_weekday[:, None, :]
    seen = np.einsum("dgw,dgc->gwc", weights, requests)
    expected = share[:, None, None] * np.einsum("dgw,dc->gwc", weights, requests.sum(axis=1))
    channel_pull = _pull(seen.sum(axis=1), expected.sum(axis=1))[:, None, :]
    weekday_pull = _pull(seen.sum(axis=2), (expected * channel_pull).sum(axis=2))[:, :, None]
    shares = share[:, None, None] * channel_pull * weekday_pull
    return CaseMix(
        Posterior(share, variance, memory.counts, CHANCE), ratio(shares, shares.sum(axis=0)), memory
    )


def _pull(seen: Floats, expected: Floats) -> Floats:
    """Return how many times more often than expected a pairing occurs, shrunk to 1."""
    return shrink(RATE, seen, expected, 1.0).mean
