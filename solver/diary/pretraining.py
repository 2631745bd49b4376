"""Improving the starting weights on generated diaries: python -m solver.diary.pretraining

Each run goes on from the weights in the file. To start afresh, fill it with zeros.
"""

import json

import numpy as np

from solver.compiled import Floats
from solver.diary.generated import KINDS
from solver.diary.learning import ALONE, DIALS, STARTING_WEIGHTS, TrainingDiary, climb, pretrained
from solver.diary.prices import DAY_WEIGHTS, LEADS, LEARNED_WEIGHTS, WEIGHTS, WEIGHTS_ALONE
from solver.diary.simulation import Simulator
from solver.simulation.chance import stream

STEPS = 300
_DIARIES = 40


def pretrain(kind: str, start: Floats, steps: int) -> Floats:
    key = stream("pretraining", kind, *start)
    random = np.random.default_rng(key)
    diaries = [
        TrainingDiary.by_load(Simulator(KINDS[kind.removesuffix(ALONE)](random)))
        for _ in range(_DIARIES)
    ]
    freedom = np.diag(np.append(np.ones(WEIGHTS), np.full(DIALS, 0.5)))
    freedom[LEARNED_WEIGHTS:WEIGHTS] = 0
    # A waiting list's slots are all alike, and other kinds pack a day as a practice does.
    freedom[DAY_WEIGHTS:WEIGHTS_ALONE] *= kind in ("practice", "no double booking")
    if kind == "weeks ahead":
        # In a wide window the slot's part can outweigh days of delay, so its size is learned.
        ahead = slice((DAY_WEIGHTS + WEIGHTS_ALONE) // 2, WEIGHTS_ALONE)
        freedom[DAY_WEIGHTS, ahead] = 0.6 * pretrained()["practice"][ahead]
    if not kind.startswith("waiting list"):
        # A practice's far days are alike, and noise between them would only delay patients.
        far = freedom[2 * LEADS.index(4) : 2 * len(LEADS)]
        far[:2], far[2:] = (far[0::2].sum(axis=0), far[1::2].sum(axis=0)), 0
        freedom[WEIGHTS_ALONE:WEIGHTS] *= 0.6
    if kind == "practice" or kind.endswith(ALONE):  # These also serve older clients.
        freedom[WEIGHTS_ALONE:WEIGHTS] = 0
    return climb(diaries, start, key, steps, freedom)


def main() -> None:
    learned = {}
    for kind, start in pretrained().items():
        print(f"Learning on generated diaries of the kind {kind!r}", flush=True)
        learned[kind] = pretrain(kind, start, STEPS).round(3).tolist()
    STARTING_WEIGHTS.write_text(json.dumps(learned) + "\n")
    print(f"Wrote {STARTING_WEIGHTS.name}")


if __name__ == "__main__":
    main()
