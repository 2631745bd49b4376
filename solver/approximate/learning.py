"""Learning prices from randomised trials on simulated days.

Each day's requests are booked several times over, and at each request a coin decides between
the best option and a rival. A copy's `luck` is its expected profit, with the regret that the
policy expected of its trials added back, less the mean of the other copies. Were the gains
right, luck would be uncorrelated with every coin. Least squares on

    luck + surprise * (new price gap - old price gap)

moves the prices until it is. That is policy iteration, and it leaves the gains in money.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver.approximate.lookahead import Lookahead
from solver.approximate.network import HIDDEN, WEIGHTS, Layers, layers_of, price
from solver.backlog.chain import is_exact, singles
from solver.backlog.vectors import affine, keep_where_positive
from solver.compiled import Floats, Ints, Singles, kernel, routine
from solver.simulation.day import play

COPIES = 4
_REPLAYS = 48
_BLOCK = 32


class Evidence(NamedTuple):
    """A row for each trial; see `Trials`."""

    luck: Floats
    weight: Floats
    surprise: Floats
    price_gap: Floats
    scale: Floats
    request_features: Singles
    slot_features: Singles


def gather_evidence(policy: Lookahead, key: int, days: int) -> Evidence:
    """Run trials on COPIES copies each of `days` days of the stream `key`."""
    demand, unit = policy.model.demand, policy.model.unit
    requests = demand.draw(key, np.arange(days).repeat(COPIES))
    slots, trials = policy.experiment(requests, key + 1)
    day = np.arange(days * COPIES).repeat(np.diff(requests.day_start))
    profit = np.bincount(day, trials.regret, days * COPIES).astype(float)
    if is_exact(demand):
        profit += np.bincount(day, trials.myopic, days * COPIES)
    else:  # Judge by the true day, so that prices also make up for the chain's errors.
        profit += play(demand, requests, slots, key, _REPLAYS).profit / unit
    copies = profit.reshape(days, COPIES)
    luck = (copies - copies.mean(axis=1, keepdims=True)).ravel() * COPIES / (COPIES - 1)
    noise = np.sqrt(1 + demand.expected.sum())  # Luck adds up over a day's requests.
    tried = np.flatnonzero(trials.surprise)
    return Evidence(
        luck=np.clip(luck, -noise, noise)[day[tried]],
        weight=np.full(len(tried), 1 / noise),
        surprise=trials.surprise[tried],
        price_gap=trials.price_gap[tried],
        scale=trials.scale[tried],
        request_features=trials.request_features[tried],
        slot_features=trials.slot_features[tried],
    )


def pooled(parts: Sequence[Evidence]) -> Evidence:
    return Evidence(*map(np.concatenate, zip(*parts, strict=True)))


def gradient(weights: Singles, evidence: Evidence, rows: Ints) -> Singles:
    """The gradient of half the weighted squared residuals of these trials."""
    layers, total = layers_of(weights), singles(np.zeros(WEIGHTS))
    block = _Block(
        request_features=np.zeros((_BLOCK, len(layers.request)), dtype=np.float32),
        slot_features=np.zeros((_BLOCK, len(layers.slot)), dtype=np.float32),
        first=singles(np.zeros((_BLOCK, HIDDEN))),
        second=singles(np.zeros((_BLOCK, HIDDEN))),
        first_slope=singles(np.zeros((_BLOCK, HIDDEN))),
        second_slope=singles(np.zeros((_BLOCK, HIDDEN))),
        zero=singles(np.zeros(HIDDEN)),
    )
    _backpropagate(layers, singles(layers.hidden.T), evidence, rows, block, layers_of(total))
    return total


class Adam:
    """Adam's steps (Kingma and Ba, 2015) on a copy of the weights."""

    def __init__(self, weights: Singles) -> None:
        self.weights = singles(weights)
        self._mean, self._square = np.zeros((2, WEIGHTS), dtype=np.float32)
        self._steps = 0

    def step(self, slope: Singles, rate: float) -> None:
        self._steps += 1
        self._mean += 0.1 * (slope - self._mean)
        self._square += max(0.01, 1 / self._steps) * (slope**2 - self._square)
        self.weights -= rate * self._mean / (np.sqrt(self._square) + 1e-8)


class _Block(NamedTuple):
    """Room for the values and slopes of _BLOCK options: two for each trial."""

    request_features: Singles
    slot_features: Singles
    first: Singles
    second: Singles
    first_slope: Singles
    second_slope: Singles
    zero: Singles


@kernel
def _backpropagate(
    layers: Layers,
    hidden_back: Singles,
    evidence: Evidence,
    rows: Ints,
    block: _Block,
    total: Layers,
) -> None:
    filled = 0
    for position in range(len(rows)):
        trial, gap = rows[position], 0.0
        request_features = evidence.request_features[trial]
        from_request = block.first_slope[filled]
        affine(from_request, block.zero, request_features, layers.request)
        for side in range(2):
            features, row = evidence.slot_features[trial, side], filled + side
            output = price(layers, from_request, features, block.first[row], block.second[row])
            gap += (2 * side - 1) * evidence.scale[trial, side] * output
            _copy(block.request_features[row], request_features)
            _copy(block.slot_features[row], features)
        surprise = evidence.surprise[trial]
        residual = evidence.luck[trial] + surprise * (gap - evidence.price_gap[trial])
        for side in range(2):
            pull = evidence.weight[trial] * residual * surprise * evidence.scale[trial, side]
            _pull_back(layers, hidden_back, block, filled + side, (2 * side - 1) * pull, total)
        filled += 2
        if filled == _BLOCK or position == len(rows) - 1:
            _add_products(total.request, block.request_features[:filled], block.first_slope)
            _add_products(total.slot, block.slot_features[:filled], block.first_slope)
            _add_products(total.hidden, block.first[:filled], block.second_slope)
            filled = 0


@routine
def _copy(target: Singles, source: Singles) -> None:
    for position in range(len(source)):
        target[position] = source[position]


@routine
def _pull_back(
    layers: Layers, hidden_back: Singles, block: _Block, row: int, pull: float, total: Layers
) -> None:
    """Carry the slope at the output back to both layers."""
    first_slope, second_slope = block.first_slope[row], block.second_slope[row]
    second = block.second[row]
    for unit in range(len(second)):
        second_slope[unit] = np.float32(pull) * layers.output[unit]
        total.output[unit] += np.float32(pull) * second[unit]
    keep_where_positive(second_slope, second)
    for unit in range(len(second)):
        total.hidden_bias[unit] += second_slope[unit]
    affine(first_slope, block.zero, second_slope, hidden_back)
    keep_where_positive(first_slope, block.first[row])


@routine
def _add_products(total: Singles, inputs: Singles, slopes: Singles) -> None:
    """total += inputs.T @ slopes"""
    for column in range(len(total)):
        affine(total[column], total[column], inputs[:, column], slopes)
