"""Learning the starting weights on generated diaries: python -m solver.diary.pretraining"""

import json

import numpy as np

from solver.compiled import Floats
from solver.diary.generated import KINDS
from solver.diary.learning import STARTING_WEIGHTS, climb
from solver.diary.prices import DAY_WEIGHTS, WEIGHTS
from solver.diary.simulation import Simulator
from solver.simulation.chance import stream

STEPS = 600
_DIARIES = 60


def pretrain(kind: str, steps: int) -> Floats:
    key = stream("pretraining", kind)
    random = np.random.default_rng(key)
    simulators = [Simulator(KINDS[kind](random)) for _ in range(_DIARIES)]
    # A waiting list's slots are all alike.
    tuned = np.arange(WEIGHTS) < (DAY_WEIGHTS if kind == "waiting list" else WEIGHTS)
    return climb(simulators, np.zeros(WEIGHTS), key, steps, tuned.astype(float))


def main() -> None:
    learned = {}
    for kind in KINDS:
        print(f"Learning on generated diaries of the kind {kind!r}", flush=True)
        learned[kind] = pretrain(kind, STEPS).round(3).tolist()
    STARTING_WEIGHTS.write_text(json.dumps(learned) + "\n")
    print(f"Wrote {STARTING_WEIGHTS.name}")


if __name__ == "__main__":
    main()
