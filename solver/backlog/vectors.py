"""The operations on 32 or 64 single-precision numbers that nearly all the time goes into.

They are written in LLVM's vector type. From a plain loop, Numba cannot prove that output and
inputs do not overlap, and so will not keep a running sum in registers. BLAS would add a call's
overhead to each small product, and threads of its own. With plain loops, booking and playing four
generated practices took 7.7 to 8.3 times the processor time, for the same results.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from solver.compiled import Singles, routine

NARROW = 32
WIDE = 64
_FAST = ["contract", "reassoc", "nsz"]


@routine
def affine(out: Singles, start: Singles, weights: Singles, matrix: Singles) -> None:
    """out = start + weights @ matrix[: len(weights)]"""
    _affine(out, start, weights, matrix)


@routine
def dot(left: Singles, right: Singles) -> float:
    return float(_dot(left, right))


@routine
def keep_where_positive(values: Singles, guide: Singles) -> None:
    """values *= guide > 0"""
    _keep_where_positive(values, guide)


class _Lanes:
    """Emits loads and stores of a vector of `count` numbers."""

    def __init__(self, builder: Any, count: int) -> None:
        self.builder, self.count = builder, count
        self.type = ir.VectorType(ir.FloatType(), count)

    def load(self, data: Any) -> Any:
        return self.builder.load(self.builder.bitcast(data, self.type.as_pointer()), align=4)

    def store(self, value: Any, data: Any) -> None:
        self.builder.store(value, self.builder.bitcast(data, self.type.as_pointer()), align=4)

    def pick(self, vector: Any, lanes: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        return self.builder.shuffle_vector(vector, vector, mask)


def _each_width(builder: Any, array: Any) -> Iterator[_Lanes]:
    """What the caller emits for each width runs only if the array has that width."""
    width = builder.extract_value(array.shape, 0)
    for count in (NARROW, WIDE):
        with builder.if_then(builder.icmp_signed("==", width, width.type(count))):
            yield _Lanes(builder, count)


def _typed(result: Any, arrays: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pairs = zip(arrays, values, strict=True)
        made = [context.make_array(kind)(context, builder, value) for kind, value in pairs]
        return emit(builder, *made) or context.get_dummy_value()

    fits = arrays[0].layout == "C" and all(array.dtype == types.float32 for array in arrays)
    return (result(*arrays), generate) if fits else None


def _emit_affine(builder: Any, out: Any, start: Any, weights: Any, matrix: Any) -> None:
    rows, stride = (builder.extract_value(each, 0) for each in (weights.shape, weights.strides))
    for lanes in _each_width(builder, out):
        total = cgutils.alloca_once_value(builder, lanes.load(start.data))
        with cgutils.for_range(builder, rows) as loop:
            offset = builder.mul(loop.index, stride)
            weight = builder.load(cgutils.pointer_add(builder, weights.data, offset))
            weight = builder.insert_element(lanes.type(None), weight, ir.IntType(32)(0))
            row = builder.gep(matrix.data, [builder.mul(loop.index, rows.type(lanes.count))])
            term = builder.fmul(lanes.pick(weight, [0] * lanes.count), lanes.load(row), flags=_FAST)
            builder.store(builder.fadd(builder.load(total), term, flags=_FAST), total)
        lanes.store(builder.load(total), out.data)


def _emit_dot(builder: Any, left: Any, right: Any) -> Any:
    total = cgutils.alloca_once_value(builder, ir.FloatType()(0))
    for lanes in _each_width(builder, left):
        terms = builder.fmul(lanes.load(left.data), lanes.load(right.data), flags=_FAST)
        while (half := terms.type.count // 2) > 0:
            halves = (lanes.pick(terms, list(range(first, first + half))) for first in (0, half))
            terms = builder.fadd(*halves, flags=_FAST)
        builder.store(builder.extract_element(terms, ir.IntType(32)(0)), total)
    return builder.load(total)


def _emit_keep(builder: Any, values: Any, guide: Any) -> None:
    for lanes in _each_width(builder, values):
        positive = builder.fcmp_ordered(">", lanes.load(guide.data), lanes.type(None))
        kept = builder.select(positive, lanes.load(values.data), lanes.type(None))
        lanes.store(kept, values.data)


_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


@_intrinsic
def _affine(_context: Any, out: Any, start: Any, weights: Any, matrix: Any) -> Any:
    return _typed(types.void, (out, start, weights, matrix), _emit_affine)


@_intrinsic
def _dot(_context: Any, left: Any, right: Any) -> Any:
    return _typed(types.float32, (left, right), _emit_dot)


@_intrinsic
def _keep_where_positive(_context: Any, values: Any, guide: Any) -> Any:
    return _typed(types.void, (values, guide), _emit_keep)
