"""Learning a diary's price weights from paired trials on simulated weeks.

A booking's effect runs on through the days that it pushes other patients to, so the unit of a
trial is a whole run, not one request as on a single day. Two desks, with the weights nudged in
opposite directions, meet the same patients. The weights move towards the one that earned more.
"""

import json
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from solver.compiled import Floats, on_all_cores
from solver.diary.prices import DAY_WEIGHTS, LEADS, WEIGHTS
from solver.diary.simulation import Simulator
from solver.simulation.chance import stream
from solver.simulation.day import standard_error

STARTING_WEIGHTS = Path(__file__).with_name("starting_weights.json")
_NUDGE = 0.35
_PAIRS_PER_STEP = 4
_REQUESTS_PER_RUN = 3000
# Demand is estimated, and drifts. Prices should hold up where it is a little off.
_DEMAND_DOUBT = 0.03
_SECONDS = 14  # of one core, at an effort of 1
_WARM_SHARE = 0.25
_RATE = 0.07
_PULL = 0.04
_CHOOSING_SHARE = 0.1
_ERRORS_TO_WIN = 1


@cache
def starting_weights() -> list[Floats]:
    """One set for each kind of generated diary, from `python -m solver.diary.pretraining`."""
    return [np.array(each) for each in json.loads(STARTING_WEIGHTS.read_text()).values()]


def _hardly_any_price() -> Floats:
    """For a diary like none of the generated ones, on which they lose to the myopic desk."""
    weights = np.zeros(WEIGHTS)
    weights[: 2 * len(LEADS) : 2] = -4
    return weights


def train(simulator: Simulator, seed: int, effort: float, warm: Floats | None) -> Floats:
    """The day's part of the price is tuned from the best start; the slot's part carries over."""
    seconds = _SECONDS * effort * (1 if warm is None else _WARM_SHARE)
    runs = seconds / simulator.seconds(_REQUESTS_PER_RUN)
    starts = ([] if warm is None else [warm]) + starting_weights() + [_hardly_any_price()]
    start = _best_of(simulator, starts, stream(seed, "start"), _CHOOSING_SHARE * runs)
    steps = int((1 - 2 * _CHOOSING_SHARE) * runs / (2 * _PAIRS_PER_STEP))
    if not steps:
        return start
    tuned = (np.arange(WEIGHTS) < DAY_WEIGHTS).astype(float)
    weights = climb([simulator], start, stream(seed, "diary"), steps, tuned)
    return _best_of(simulator, [weights, start], stream(seed, "selection"), _CHOOSING_SHARE * runs)


def climb(
    simulators: Sequence[Simulator], start: Floats, key: int, steps: int, tuned: Floats
) -> Floats:
    """The mean of the later half of the steps, which evens out their noise.

    Only weights that are 1 in `tuned` move, and those that make no difference drift back.
    """
    random, weights, visited = np.random.default_rng(key), start, []
    for step in range(steps):
        nudges = random.normal(size=(_PAIRS_PER_STEP, WEIGHTS)) * tuned
        trials = [
            (simulators[int(random.integers(len(simulators)))], stream(key, step, pair), nudge)
            for pair, nudge in enumerate(nudges)
        ]
        leads = np.array(on_all_cores(partial(_lead_of_nudge, weights), trials))
        direction = leads @ nudges / np.sqrt(leads @ leads + 1e-18)
        weights = weights + _RATE * (direction - _PULL * (weights - start))
        visited.append(weights)
    return np.asarray(np.mean(visited[steps // 2 :], axis=0))


def _profits(simulator: Simulator, key: int, desks: Sequence[Floats]) -> Floats:
    level = np.exp(_DEMAND_DOUBT * np.random.default_rng(key + 1).normal())
    run = simulator.draw(key, _REQUESTS_PER_RUN, level)
    scale = simulator.unit * max(simulator.daily_requests, 1e-9)
    return np.array([simulator.profit(run, desk) / scale for desk in desks])


def _lead_of_nudge(weights: Floats, trial: tuple[Simulator, int, Floats]) -> float:
    simulator, key, nudge = trial
    more, less = _profits(simulator, key, [weights + _NUDGE * nudge, weights - _NUDGE * nudge])
    return float(more - less)


def _best_of(simulator: Simulator, desks: Sequence[Floats], key: int, runs: float) -> Floats:
    """The first, unless another is clearly ahead of it."""
    keys = [stream(key, number) for number in range(max(round(runs / len(desks)), 2))]
    profits = np.array(on_all_cores(partial(_profits, simulator, desks=desks), keys)).T
    leads = [each.mean() - _ERRORS_TO_WIN * standard_error(each) for each in profits - profits[0]]
    return desks[int(np.argmax(leads))]
