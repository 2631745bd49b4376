"""Tuning the starting weights to one problem."""

from functools import partial

import numpy as np

from solver.approximate.learning import COPIES, Adam, gather_evidence, gradient, pooled
from solver.approximate.lookahead import DayModel, Lookahead
from solver.approximate.network import starting_weights
from solver.compiled import Singles, on_all_cores
from solver.simulation.chance import stream
from solver.simulation.day import daily_profits, standard_error

_ROUNDS = 40
_PIECES = 4
_REQUESTS_PER_PIECE = 3000
_WARM_SHARE = 0.15
_RATE = 5e-4


def train(model: DayModel, seed: int, effort: float, warm: Singles | None) -> Lookahead:
    """The best of the tuned, the starting and no weights, on days of their own."""
    start = starting_weights() if warm is None else warm
    effort *= 1 if warm is None else _WARM_SHARE
    tuned = _tune(model, start, seed, round(_ROUNDS * effort))
    policies = [Lookahead(model, weights) for weights in (tuned, starting_weights(), None)]
    days = model.demand.days_with(20_000 * effort, 16, 2000)
    key = stream(seed, "selection")
    profits = [daily_profits(model.demand, policy, key, days, 8) for policy in policies]
    leads = [(each - profits[0]).mean() - standard_error(each - profits[0]) for each in profits]
    return policies[int(np.argmax(leads))]


def _tune(model: DayModel, start: Singles, seed: int, rounds: int) -> Singles:
    optimiser = Adam(start)
    days = model.demand.days_with(_REQUESTS_PER_PIECE / COPIES, 1, 1000)
    for number in range(rounds):
        policy = Lookahead(model, optimiser.weights)
        keys = [stream(seed, "training", number, piece) for piece in range(_PIECES)]
        evidence = pooled(on_all_cores(partial(gather_evidence, policy, days=days), keys))
        for part in range(4):
            rows = np.arange(part, len(evidence.luck), 4)
            optimiser.step(
                gradient(optimiser.weights, evidence, rows), _RATE * (1 - number / rounds)
            )
    return optimiser.weights
