"""Tuning the starting weights to one problem."""

from functools import partial

import numpy as np

from solver.approximate.fallback import Fallback
from solver.approximate.learning import COPIES, Adam, gather_evidence, gradient, pooled
from solver.approximate.lookahead import DayModel, Lookahead
from solver.approximate.network import starting_weights
from solver.compiled import Singles, on_all_cores
from solver.simulation.chance import stream
from solver.simulation.counting_rules import COUNTING_RULES
from solver.simulation.day import daily_profits, standard_error

_ROUNDS = 40
_PIECES = 4
_REQUESTS_PER_PIECE = 3000
_ERRORS_TO_WIN = 2
_WARM_SHARE = 0.125
# Trials are less noisy the fewer requests a day has, so a short day can take longer steps.
_RATE_TIMES_REQUESTS = 0.03
_RATES = (5e-4, 5e-3)


def train(model: DayModel, seed: int, effort: float, warm: Singles | None) -> Lookahead | Fallback:
    """The best of the tuned weights, the starting ones and the baselines, on days of their own."""
    start = starting_weights() if warm is None else warm
    effort *= 1 if warm is None else _WARM_SHARE
    tuned = _tune(model, start, seed, round(_ROUNDS * effort))
    learned = [Lookahead(model, weights) for weights in (tuned, starting_weights(), None)]
    rules = [make(model.demand, effort) for make in COUNTING_RULES.values()]
    policies: list[Lookahead | Fallback] = [*learned, *(Fallback(learned[0], r) for r in rules)]
    days = model.demand.days_with(20_000 * effort, 32, 2000)
    key = stream(seed, "selection")
    profits = [daily_profits(model.demand, policy, key, days, 8) for policy in policies]
    ahead = [each - profits[0] for each in profits]
    leads = [each.mean() - _ERRORS_TO_WIN * standard_error(each) for each in ahead]
    return policies[int(np.argmax(leads))]


def _tune(model: DayModel, start: Singles, seed: int, rounds: int) -> Singles:
    optimiser = Adam(start)
    days = model.demand.days_with(_REQUESTS_PER_PIECE / COPIES, 1, 1000)
    rate = float(np.clip(_RATE_TIMES_REQUESTS / (1 + model.demand.expected.sum()), *_RATES))
    for number in range(rounds):
        policy = Lookahead(model, optimiser.weights)
        keys = [stream(seed, "training", number, piece) for piece in range(_PIECES)]
        evidence = pooled(on_all_cores(partial(gather_evidence, policy, days=days), keys))
        for part in range(4):
            rows = np.arange(part, len(evidence.luck), 4)
            optimiser.step(
                gradient(optimiser.weights, evidence, rows), rate * (1 - number / rounds)
            )
    return optimiser.weights
