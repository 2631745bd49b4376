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
from scipy.special import ndtri

from solver.compiled import Floats, on_all_cores
from solver.diary.neighbours import NeighbourFeatures
from solver.diary.prices import DAY_WEIGHTS, LEADS, LEARNED_WEIGHTS, WEIGHTS, WEIGHTS_ALONE
from solver.diary.simulation import Simulator
from solver.simulation.chance import stream
from solver.simulation.day import standard_error

STARTING_WEIGHTS = Path(__file__).with_name("starting_weights.json")
ALONE = " alone"  # ends the name of a kind whose weights are learned without the neighbours'
DIALS = 3
_NUDGE = 0.35  # the spread of a trial's change to each weight
_PAIRS_PER_STEP = 4
_STEPS_REMEMBERED = 8
_REQUESTS_PER_RUN, _REACHES_PER_RUN = 3000, 64  # whichever is the shorter
# Demand is estimated, and drifts. Prices should hold up where it is a little off.
_DEMAND_DOUBT = 0.03
# A real diary may carry a backlog that its usual demand would seldom build within a run. So runs
# begin with a busy or a quiet spell, of up to so many days' requests and this share of the demand.
_SPELL_DAYS, _MOST_SPELL = 10, 0.35
_SECONDS = 14  # of one core, for one calendar at an effort of 1
# Of that time, from a warm start: the first share, but up to `_WARM_SECONDS` the second.
_WARM_SHARES, _WARM_SECONDS = (0.1, 0.4), 1.4
_WARM_STRIDE = 0.4
_CHOOSING_SHARE = 0.06  # of the time, for choosing the start, and again for checking the result
_HASTY_EFFORT = 0.05  # Below this, a single run may choose the start, so a warm one is kept.
_RUNS_TO_SEARCH, _SEARCHING_SHARE = 72, 0.05  # the least, and of a large budget
_RIVALS_A_NIGHT = 2  # of the starting weights, that are tried against a warm start
_RUNS_TO_UNSEAT = 12  # more, before a warm start is given up
_FEWEST_STEPS = 5  # Fewer would add more noise than they take out.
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
    learned = [each for kind, each in pretrained().items() if not kind.endswith(ALONE)]
    return [*map(diary.weights, learned), myopic]


def train(simulator: Simulator, seed: int, effort: float, warm: Floats | None) -> Floats:
    """Tunes the best start. Nights follow one another for years, so their noise must not pile up.

    From a warm start the trials are new ones, the steps are shorter, and the start fades.
    """
    seconds = _SECONDS * effort
    if warm is not None:
        seconds = float(np.clip(_WARM_SECONDS, *np.multiply(_WARM_SHARES, seconds)))
    seconds *= np.sqrt(simulator.days.calendars)
    runs = seconds / simulator.seconds(_requests_in_a_run(simulator))
    starts = starting_weights(simulator)
    if warm is not None:
        nearest = min(starts, key=lambda each: float(np.linalg.norm(each - warm)))
        seed = stream(seed, *warm.tolist())
        rivals = np.random.default_rng(seed).permutation(starts)[:_RIVALS_A_NIGHT]
        faded = warm + _FADING * (nearest - warm)
        starts = [np.append(faded[:LEARNED_WEIGHTS], nearest[LEARNED_WEIGHTS:]), *rivals]
    is_hasty = effort < _HASTY_EFFORT
    choosing = max(_CHOOSING_SHARE * runs, 0 if is_hasty else 2 * len(starts))
    start = starts[0]
    if warm is None or not is_hasty:
        start = _best_of(simulator, starts, stream(seed, "start"), choosing)
    if warm is not None and start is not starts[0]:  # Of several rivals, one often leads by luck.
        start = _best_of(simulator, [starts[0], start], stream(seed, "rival"), _RUNS_TO_UNSEAT)
    stride = _WARM_STRIDE if warm is not None and start is starts[0] else 1.0
    runs *= 1 - 2 * _CHOOSING_SHARE
    searching = min(runs, max(_RUNS_TO_SEARCH, _SEARCHING_SHARE * runs))
    start = _search(simulator, start, stream(seed, "search"), searching, np.sqrt(stride))
    if (steps := int((runs - searching) / (2 * _PAIRS_PER_STEP))) < _FEWEST_STEPS:
        return start
    diary = TrainingDiary(simulator, 1.5)
    freedom = np.delete(np.eye(WEIGHTS + DIALS), LEARNED_WEIGHTS, axis=0)
    key = stream(seed, "diary")
    learned = climb([diary], np.pad(start, (0, DIALS)), key, steps, freedom, stride)
    finalists = [start, diary.weights(learned)]
    return _best_of(simulator, finalists, stream(seed, "selection"), max(_CHOOSING_SHARE * runs, 4))


def _moves() -> list[Floats]:
    """The changes of the weights that matter most from one diary to the next, in that order."""
    levels = np.eye(WEIGHTS)[: 2 * len(LEADS) : 2]
    slopes = np.eye(WEIGHTS)[1 : 2 * len(LEADS) : 2]
    features = NeighbourFeatures._fields
    ahead = dict(zip(features, np.eye(WEIGHTS)[:LEARNED_WEIGHTS][-len(features) :], strict=True))
    far = LEADS.index(4)
    return [
        0.5 * levels[1:].sum(axis=0),
        levels[1:far].sum(axis=0),
        1.5 * levels[0],
        0.5 * slopes[1:].sum(axis=0),
        0.3 * ahead["spare_so_far"],
        0.3 * ahead["slack_at_risk"],
    ]


def _search(simulator: Simulator, start: Floats, key: int, runs: float, stride: float) -> Floats:
    """Try each of `_moves` both ways, and keep what clearly pays. Few runs go furthest this way."""
    moves, best = _moves(), start
    each_try = 2 * max(int(runs / (2 * 3 * 2 * len(moves))), 1)
    tries = int(runs / (3 * each_try))
    if 2 < tries < len(moves):  # The last try goes to each of the other moves on some night.
        moves[tries - 1] = moves[tries - 1 + key % (len(moves) - tries + 1)]
    for number in range(tries):
        move = stride * moves[number % len(moves)]
        tried = [best, best + move, best - move]
        best = _best_of(simulator, tried, stream(key, number), 3 * each_try)
    return best


def weights_alone(simulator: Simulator, weights: Floats, seed: int) -> Floats:
    """Weights for a reader that takes each date alone, as older clients do."""
    diary = TrainingDiary.by_load(simulator)
    starts = [diary.weights(each) for each in pretrained().values()]
    desks = [weights, *(each for each in starts if not each[WEIGHTS_ALONE:LEARNED_WEIGHTS].any())]
    return _best_of(simulator, [each[:WEIGHTS_ALONE] for each in desks], stream(seed, "alone"), 0)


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
    usual = 0.0
    rate = stride * np.clip(1.2 / np.sqrt(steps), 0.06, 0.15)
    for step in range(steps):
        nudges = random.normal(size=(_PAIRS_PER_STEP, len(freedom))) @ freedom
        trials = [
            (diaries[int(random.integers(len(diaries)))], stream(key, step, pair), nudge)
            for pair, nudge in enumerate(nudges)
        ]
        leads = np.array(on_all_cores(partial(_lead_of_nudge, learned), trials))
        # Against the size of recent leads, so that a rare large loss counts for what it is.
        usual += (leads @ leads - usual) / min(step + 1, _STEPS_REMEMBERED)
        direction = leads @ nudges / np.sqrt(usual + 1e-18)
        learned = learned + rate * (direction - _PULL * (learned - start))
        visited.append(learned)
    return np.asarray(np.mean(visited[steps // 2 :], axis=0))


def _requests_in_a_run(simulator: Simulator) -> float:
    """A diary with short windows soon forgets its past, so many short runs teach more."""
    reaches = _REACHES_PER_RUN * simulator.forecast.reach * simulator.daily_requests
    return float(min(_REQUESTS_PER_RUN, max(reaches, 100)))


def _profits(simulator: Simulator, key: int, desks: Sequence[Floats], doubt: float) -> Floats:
    """Each desk's profit for a request, on one run whose demand is `doubt` deviations high."""
    spell = 1 + min(_SPELL_DAYS / simulator.forecast.reach, _MOST_SPELL) * np.tanh(doubt)
    run = simulator.draw(key, _requests_in_a_run(simulator), np.exp(_DEMAND_DOUBT * doubt), spell)
    scale = simulator.unit * max(simulator.daily_requests, 1e-9)
    return np.array([simulator.profit(run, desk) / scale for desk in desks])


def _lead_of_nudge(learned: Floats, trial: tuple[TrainingDiary, int, Floats]) -> float:
    diary, key, nudge = trial
    desks = [diary.weights(learned + sign * _NUDGE * nudge) for sign in (1, -1)]
    more, less = _profits(diary.simulator, key, desks, np.random.default_rng(key + 1).normal())
    return float(more - less)


def _best_of(simulator: Simulator, desks: Sequence[Floats], key: int, runs: float) -> Floats:
    """The first, unless another is ahead of it by more than a standard error, or on a lone run."""
    count = max(round(runs / len(desks)), 1)
    doubts = ndtri((np.arange(count) + 0.5) / count)

    def profits_of(number: int) -> Floats:
        return _profits(simulator, stream(key, number), desks, doubts[number])

    profits = np.array(on_all_cores(profits_of, range(count))).T
    leads = [d.mean() - (standard_error(d) if count > 1 else 0) for d in profits - profits[0]]
    return desks[int(np.argmax(leads))]
