"""The price of a booking: a network of two hidden layers over the named features."""

import json
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solver.approximate.features import REQUEST_FEATURES, SLOT_FEATURES
from solver.backlog.vectors import NARROW, affine, dot, keep_where_positive
from solver.compiled import Singles, routine

HIDDEN = NARROW
STARTING_WEIGHTS = Path(__file__).with_name("starting_weights.json")


class Layers(NamedTuple):
    """Views of one flat vector of weights."""

    request: Singles
    slot: Singles
    hidden: Singles
    hidden_bias: Singles
    output: Singles


SHAPES = {
    "request": (len(REQUEST_FEATURES), HIDDEN),
    "slot": (len(SLOT_FEATURES), HIDDEN),
    "hidden": (HIDDEN, HIDDEN),
    "hidden_bias": (HIDDEN,),
    "output": (HIDDEN,),
}
WEIGHTS = sum(map(math.prod, SHAPES.values()))


def layers_of(weights: Singles) -> Layers:
    views, start = {}, 0
    for name, shape in SHAPES.items():
        views[name] = weights[start : start + math.prod(shape)].reshape(shape)
        start += math.prod(shape)
    return Layers(**views)


def as_numbers(weights: Singles) -> list[float]:
    """The shortest decimals that read back to the same weights."""
    return [float(str(weight)) for weight in weights]


@cache
def starting_weights() -> Singles:
    """Weights learned on generated problems by `python -m solver.approximate.pretraining`."""
    return np.array(json.loads(STARTING_WEIGHTS.read_text()), dtype=np.float32)


@routine
def price(
    layers: Layers, from_request: Singles, slot_features: Singles, first: Singles, second: Singles
) -> float:
    """The network's output, given the request's part of layer one. Leaves both layers' values."""
    affine(first, from_request, slot_features, layers.slot)
    keep_where_positive(first, first)
    affine(second, layers.hidden_bias, first, layers.hidden)
    keep_where_positive(second, second)
    return dot(second, layers.output)
