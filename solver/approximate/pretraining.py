"""Learning the starting weights on generated problems: python -m solver.approximate.pretraining

Every solve starts from these weights, so a problem's own training only has to adjust them.
"""

import json
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from solver.approximate.learning import COPIES, Adam, Evidence, gather_evidence, gradient, pooled
from solver.approximate.lookahead import DayModel, Lookahead
from solver.approximate.network import STARTING_WEIGHTS, WEIGHTS, as_numbers, layers_of
from solver.compiled import Singles, on_all_cores
from solver.simulation.chance import stream
from solver.simulation.generated_days import full_day, small_day

ROUNDS = 900
_POOL = 240
_NEW_PROBLEMS = 3
_PROBLEMS_PER_ROUND = 24
_REQUESTS_PER_PROBLEM = 1500
_SMALL_SHARE = 0.15
_ROUNDS_REMEMBERED = 6
_STEPS_PER_ROUND = 16
_TRIALS_PER_STEP = 4000
_RATE = 1.5e-3


def pretrain(rounds: int, seed: int = 0) -> Iterator[Singles]:
    """The weights after each round."""
    random = np.random.default_rng(stream(seed, "pretraining"))

    def new_model() -> DayModel:
        return DayModel((small_day if random.random() < _SMALL_SHARE else full_day)(random))

    # A problem's chain costs as much as its trials, so each problem serves for several rounds.
    pool = deque((new_model() for _ in range(_PROBLEMS_PER_ROUND)), maxlen=_POOL)
    remembered: deque[Evidence] = deque(maxlen=_ROUNDS_REMEMBERED)
    optimiser = Adam(_random_weights(random))
    for number in range(rounds):
        pool.extend(new_model() for _ in range(_NEW_PROBLEMS))
        chosen = random.choice(len(pool), _PROBLEMS_PER_ROUND, replace=False)
        trials = [
            (Lookahead(pool[index], optimiser.weights), stream(seed, "pretraining", number, index))
            for index in chosen
        ]
        remembered.append(pooled(on_all_cores(lambda trial: _evidence(*trial), trials)))
        evidence = pooled(remembered)
        rate = _RATE * (1 + math.cos(math.pi * number / rounds)) / 2
        for _ in range(_STEPS_PER_ROUND):
            rows = np.sort(random.integers(len(evidence.luck), size=_TRIALS_PER_STEP))
            optimiser.step(gradient(optimiser.weights, evidence, rows), rate)
        yield optimiser.weights


def _evidence(policy: Lookahead, key: int) -> Evidence:
    days = policy.model.demand.days_with(_REQUESTS_PER_PROBLEM / COPIES, 1, 1000)
    return gather_evidence(policy, key, days)


def _random_weights(random: np.random.Generator) -> Singles:
    """The output layer stays 0, so that learning starts from the myopic policy."""
    weights = np.zeros(WEIGHTS, dtype=np.float32)
    layers = layers_of(weights)
    for layer, scale in ((layers.request, 0.15), (layers.slot, 0.2), (layers.hidden, 0.25)):
        layer[...] = random.normal(0, scale, layer.shape)
    return weights


def main() -> None:
    for number, weights in enumerate(pretrain(ROUNDS), start=1):
        print(f"\rRound {number} of {ROUNDS}", end="", flush=True)
        if number == ROUNDS:
            STARTING_WEIGHTS.write_text(json.dumps(as_numbers(weights), separators=(",", ":")))
    print(f"\nWrote {STARTING_WEIGHTS.name}")


if __name__ == "__main__":
    main()
