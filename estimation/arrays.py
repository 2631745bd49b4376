"""Array types, and the two operations that every estimator starts from."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]

TINY = 1e-9


def ratio(above: Floats, below: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """Divide, giving `otherwise` where there is nothing to divide by."""
    return np.where(below > TINY, above / np.maximum(below, TINY), otherwise)


def tally(
    index: tuple[Integers, ...], shape: tuple[int, ...], weights: Floats | Flags | None = None
) -> Floats:
    """Sum `weights` (default 1) into the cells of an array of `shape`."""
    cells = np.ravel_multi_index(index, shape)
    return np.bincount(cells, weights, int(np.prod(shape))).astype(float).reshape(shape)
