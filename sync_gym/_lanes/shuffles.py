"""Moving numbers between the lanes of vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sync_gym._lanes.simd import INDICES, LANES, vector, vector_address


@intrinsic
def transposed(typing: Any, source: Any, target: Any) -> Any:
    """Write eight vectors with their rows and lanes exchanged. Three rounds of interleaving do that."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        indices = [ir.IntType(64)(index) for index in range(LANES)]
        rows = [builder.load(vector_address(builder, values[0], index), align=8) for index in indices]
        for _ in range(3):
            rows = [half for k in range(4) for half in _interleave(builder, rows[k], rows[k + 4])]
        for index, row in zip(indices, rows, strict=True):
            builder.store(row, vector_address(builder, values[1], index), align=8)
        return context.get_dummy_value()

    return types.none(source, target), emit


def _interleave(builder: Any, a: Any, b: Any, run: int = LANES) -> list[Any]:
    places = ([(lane - lane % run, half + lane % run) for lane in range(LANES)] for half in (0, run))
    orders = ([start + (place >> 1) + LANES * (place & 1) for start, place in one] for one in places)
    return [builder.shuffle_vector(a, b, ir.Constant(INDICES, order)) for order in orders]


@intrinsic
def interleaved_runs(typing: Any, a: Any, b: Any, length: Any) -> Any:
    """a_0 b_0 a_1 b_1 ... as two vectors, within each run of `length` lanes, a constant."""
    if not isinstance(length, types.IntegerLiteral):
        return None
    pair = types.UniTuple(vector, 2)
    return pair(a, b, length), lambda context, builder, _, values: context.make_tuple(
        builder, pair, _interleave(builder, values[0], values[1], length.literal_value)
    )


def _joined(builder: Any, starts: Any, size: int) -> Any:
    kind = ir.VectorType(ir.DoubleType(), size).as_pointer()
    runs = [builder.load(builder.bitcast(start, kind), align=8) for start in starts]
    while len(runs) > 1:
        count = 2 * runs[0].type.count
        order = ir.Constant(ir.VectorType(ir.IntType(32), count), list(range(count)))
        runs = [builder.shuffle_vector(a, b, order) for a, b in zip(runs[::2], runs[1::2], strict=True)]
    return runs[0]


@intrinsic
def copy_four(typing: Any, source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        run = _joined(builder, values[:1], 4)
        builder.store(run, builder.bitcast(values[1], run.type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(source, target), emit


@intrinsic
def load_pairs(typing: Any, base: Any, offsets: Any) -> Any:
    """A vector made of the two numbers at each of four `offsets`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        places = (builder.load(cgutils.gep(builder, values[1], k)) for k in range(LANES // 2))
        return _joined(builder, [builder.gep(values[0], [place]) for place in places], 2)

    return vector(base, offsets), emit


@intrinsic
def load_runs(typing: Any, base: Any, step: Any, length: Any) -> Any:
    """A vector made of runs of `length` numbers, a constant, which start `step` numbers apart."""
    if not isinstance(length, types.IntegerLiteral):
        return None
    size = length.literal_value

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        starts = (builder.gep(values[0], [builder.mul(values[1], values[1].type(k))]) for k in range(LANES // size))
        return _joined(builder, starts, size)

    return vector(base, types.int64, length), emit
