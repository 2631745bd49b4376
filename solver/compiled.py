"""How the solver's kernels are compiled and spread over cores.

Kernels allocate nothing and release the GIL. They run on a pool of threads that lives for one
call, which is safe in a forked process and under a threaded server. Work is cut into pieces
that do not depend on the number of cores, so neither do the results.
"""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")
_OPTIONS = {
    "nogil": True,
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


def _kernel_digest() -> str:
    """Numba's cache misses a change to a routine in another file, so names carry this digest."""
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted(Path(__file__).parent.glob("*/**/*.py")):
        source = path.read_bytes()
        if b"solver.compiled" in source and (b"@kernel" in source or b"@routine" in source):
            digest.update(source)
    return digest.hexdigest()[:8]


_DIGEST = _kernel_digest()


def _cached(function: _Function, options: dict[str, Any]) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable: compile in every process.
        return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    function.__qualname__ += f"_{_DIGEST}"
    return _cached(function, _OPTIONS)


def exact_kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Compile a function whose arithmetic must not be reordered, with these options of Numba."""
    return lambda function: _cached(function, {"nogil": True, **options})


def routine(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    inlined = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)  # type: ignore[call-overload]
    return cast(_Function, inlined(function))


def on_all_cores(work: Callable[[_Piece], _Result], pieces: Sequence[_Piece]) -> list[_Result]:
    """`work` of each piece, in order. NUMBA_NUM_THREADS defaults to the CPU affinity."""
    threads = min(len(pieces), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads <= 1:
        return [work(piece) for piece in pieces]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, pieces))
