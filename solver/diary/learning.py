"""Learning a diary's price weights from paired trials on simulated weeks.

A booking's effect runs on through the days that it pushes other patients to, so the unit of a
trial is a whole run, not one request as on a single day. Two desks, with the weights nudged in
opposite directions, meet the same patients. The weights move towards the one that earned more.

What is learned is the weights and, after them, three dials that turn many of them together: the
level of today's price, that of later days' prices, and the size of the slot's part.
"""

import json
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solver.compiled import Floats, on_all_cores
from solver.diary.prices import DAY_WEIGHTS, LEADS, WEIGHTS, WEIGHTS_ALONE
from solver.diary.simulation import Simulator
from solver.simulation.chance import stream
from solver.simulation.day import standard_error

STARTING_WEIGHTS = Path(__file__).with_name("starting_weights.json")
DIALS = 3
_NUDGE = 0.35  # the spread of a trial's change to each weight
_PAIRS_PER_STEP = 4
_REQUESTS_PER_RUN = 3000
# Demand is estimated, and drifts. Prices should hold up where it is a little off.
_DEMAND_DOUBT = 0.03
_SECONDS = 14  # of one core, for one calendar at an effort of 1
_WARM_SHARE = 0.4  # of that time, from a warm start
_WARM_STRIDE = 0.4
_CHOOSING_SHARE = 0.1  # of the time, for choosing the start, and again for checking the result
_PULL = 0.04  # back towards the start, at each step
_FADING = 0.03  # of a warm start towards the pretrained weights, each night
_USUAL_LOAD, _LOAD_PER_TURN = 0.9, 0.1


class TrainingDiary(NamedTuple):
    """A diary to learn on, and how far the dials turn its weights."""

    simulator: Simulator
    turn: float

    @classmethod
    def by_load(cls, simulator: Simulator) -> "TrainingDiary":
        """The fuller a diary, the more a booking displaces, so the starting dials follow load."""
        turn = (simulator.forecast.load - _USUAL_LOAD) / _LOAD_PER_TURN
        return cls(simulator, float(np.clip(turn, -3, 3)))

    def weights(self, learned: Floats) -> Floats:
        weights, (today, later, slots) = learned[:WEIGHTS].copy(), self.turn * learned[WEIGHTS:]
        weights[0] += today
        weights[2 : 2 * len(LEADS) : 2] += later
        weights[DAY_WEIGHTS:WEIGHTS_ALONE] *= 2 / (1 + np.exp(-slots))
        return weights


@cache
def pretrained() -> dict[str, Floats]:
    """The weights for each kind of generated diary, from `python -m solver.diary.pretraining`."""
    return {kind: np.array(each) for kind, each in json.loads(STARTING_WEIGHTS.read_text()).items()}


def starting_weights(simulator: Simulator) -> list[Floats]:
    """The weights to start from. The last have hardly any price, in case the others lose."""
    diary = TrainingDiary.by_load(simulator)
    myopic = TrainingDiary(simulator, -4).weights(np.append(np.zeros(WEIGHTS), np.ones(DIALS)))
    return [*map(diary.weights, pretrained().values()), myopic]


def train(simulator: Simulator, seed: int, effort: float, warm: Floats | None) -> Floats:
    """Tunes the best start. Nights follow one another for years, so their noise must not pile up.

    From a warm start the trials are new ones, the steps are shorter, and the start fades.
    """
    seconds = _SECONDS * effort * np.sqrt(simulator.days.calendars)
    seconds *= 1 if warm is None else _WARM_SHARE
    runs = seconds / simulator.seconds(_REQUESTS_PER_RUN)
    starts = starting_weights(simulator)
    if warm is not None:
        nearest = min(starts, key=lambda each: float(np.linalg.norm(each - warm)))
        starts.insert(0, warm + _FADING * (nearest - warm))
        seed = stream(seed, *warm.tolist())
    start = _best_of(simulator, starts, stream(seed, "start"), _CHOOSING_SHARE * runs)
    steps = int((1 - 2 * _CHOOSING_SHARE) * runs / (2 * _PAIRS_PER_STEP))
    if not steps:
        return start
    diary, freedom = TrainingDiary(simulator, 1.5), np.eye(WEIGHTS + DIALS)
    stride = _WARM_STRIDE if warm is not None and start is starts[0] else 1.0
    key = stream(seed, "diary")
    learned = climb([diary], np.pad(start, (0, DIALS)), key, steps, freedom, stride)
    finalists = [diary.weights(learned), start]
    return _best_of(simulator, finalists, stream(seed, "selection"), _CHOOSING_SHARE * runs)


def climb(
    diaries: Sequence[TrainingDiary],
    start: Floats,
    key: int,
    steps: int,
    freedom: Floats,
    stride: float = 1.0,
) -> Floats:
    """The mean of the later half of the steps, which evens out their noise.

    Each row of `freedom` is a direction to nudge in. Numbers that do not matter drift back.
    """
    random, learned, visited = np.random.default_rng(key), start, []
    rate = stride * np.clip(0.5 / np.sqrt(steps), 0.06, 0.15)
    for step in range(steps):
        nudges = random.normal(size=(_PAIRS_PER_STEP, len(freedom))) @ freedom
        trials = [
            (diaries[int(random.integers(len(diaries)))], stream(key, step, pair), nudge)
            for pair, nudge in enumerate(nudges)
        ]
        leads = np.array(on_all_cores(partial(_lead_of_nudge, learned), trials))
        direction = leads @ nudges / np.sqrt(leads @ leads + 1e-18)
        learned = learned + rate * (direction - _PULL * (learned - start))
        visited.append(learned)
    return np.asarray(np.mean(visited[steps // 2 :], axis=0))


def _profits(simulator: Simulator, key: int, desks: Sequence[Floats]) -> Floats:
    level = np.exp(_DEMAND_DOUBT * np.random.default_rng(key + 1).normal())
    run = simulator.draw(key, _REQUESTS_PER_RUN, level)
    scale = simulator.unit * max(simulator.daily_requests, 1e-9)
    return np.array([simulator.profit(run, desk) / scale for desk in desks])


def _lead_of_nudge(learned: Floats, trial: tuple[TrainingDiary, int, Floats]) -> float:
    diary, key, nudge = trial
    desks = [diary.weights(learned + sign * _NUDGE * nudge) for sign in (1, -1)]
    more, less = _profits(diary.simulator, key, desks)
    return float(more - less)


def _best_of(simulator: Simulator, desks: Sequence[Floats], key: int, runs: float) -> Floats:
    """The first, unless another is ahead of it by more than a standard error."""
    keys = [stream(key, number) for number in range(max(round(runs / len(desks)), 2))]
    profits = np.array(on_all_cores(partial(_profits, simulator, desks=desks), keys)).T
    leads = [each.mean() - standard_error(each) for each in profits - profits[0]]
    return desks[int(np.argmax(leads))]
