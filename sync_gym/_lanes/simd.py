"""A Numba type of eight float64 lanes, with ordinary operators.

The width is fixed and LLVM splits it to suit the processor. Explicit lanes make each sum's order part of
the source, which is why a seed's result cannot depend on its neighbours in a batch.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sync_gym._lanes.jit import has_wide_registers

LANES = 8
Vec = Any
Pointer = Any

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LaneType(types.Type):
    pass


vector, mask = _LaneType("sync_gym_vector"), _LaneType("sync_gym_mask")
pointer_type = types.CPointer(types.float64)


@register_model(_LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, DOUBLES if kind == vector else _FLAGS)


def aligned_zeros(count: int) -> Any:
    """Zeros that start on a cache line."""
    space = np.zeros(count + LANES)
    skip = -space.__array_interface__["data"][0] // 8 % LANES
    return space[skip : skip + count]


def widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == vector:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(DOUBLES, None), scalar, ir.Constant(ir.IntType(32), 0))
    return builder.shuffle_vector(first, first, ir.Constant(INDICES, None))


def _define(operations: tuple[Any, ...], result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        numeric = all(kind == vector or isinstance(kind, types.Number) for kind in (left, right))
        return result if numeric and vector in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(widen(context, builder, value, kind) for value, kind in pairs))

    for operation in operations:
        type_callable(operation)(lambda context: typer)
        for kinds in ((_LaneType, _LaneType), (_LaneType, types.Number), (types.Number, _LaneType)):
            lower_builtin(operation, *kinds)(lower)


FUSED = ("contract",)  # a product and a sum may fuse, but nothing may be reordered
_define((operator.add, operator.iadd), vector, lambda build, a, b: build.fadd(a, b, flags=FUSED))
_define((operator.sub, operator.isub), vector, lambda build, a, b: build.fsub(a, b, flags=FUSED))
_define((operator.mul, operator.imul), vector, lambda build, a, b: build.fmul(a, b, flags=FUSED))
_define((operator.truediv,), vector, lambda build, a, b: build.fdiv(a, b))
_define((operator.lt,), mask, lambda build, a, b: build.fcmp_ordered("<", a, b))
_define((operator.gt,), mask, lambda build, a, b: build.fcmp_ordered(">", a, b))


@type_callable(operator.neg)
def _type_negative(context: Any) -> Any:
    return lambda value: vector if value == vector else None


@lower_builtin(operator.neg, _LaneType)
def _lower_negative(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fsub(ir.Constant(DOUBLES, [-0.0] * LANES), values[0])


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    return vector(value), lambda context, builder, _, values: widen(context, builder, values[0], value)


@intrinsic
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        branches = widen(context, builder, values[1], yes), widen(context, builder, values[2], no)
        return builder.select(values[0], *branches)

    return vector(mask, yes, no), emit


@intrinsic
def bits(typing: Any, condition: Any) -> Any:
    """A mask as an integer: bit k is lane k."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def both(typing: Any, first: Any, second: Any) -> Any:
    return mask(mask, mask), lambda _, builder, __, values: builder.and_(*values)


@intrinsic
def swap(typing: Any, value: Any, distance: Any) -> Any:
    """Lane k takes the value of lane k xor `distance`, a constant."""
    if not isinstance(distance, types.IntegerLiteral):
        return None
    order = ir.Constant(INDICES, [lane ^ distance.literal_value for lane in range(LANES)])
    return vector(vector, distance), lambda _, builder, __, values: builder.shuffle_vector(values[0], values[0], order)


@intrinsic
def rough_rsqrt(typing: Any, value: Any) -> Any:
    """1 / sqrt(value) within 3.5%.

    A float's bits, read as an integer, are nearly linear in its logarithm. So halving and negating them takes the
    power -1/2, and the constant puts the exponent's bias back.
    """

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        halved = builder.lshr(builder.bitcast(values[0], INTEGERS), ir.Constant(INTEGERS, [1] * LANES))
        bias = ir.Constant(INTEGERS, [0x5FE6EB50C7B537A9] * LANES)
        return builder.bitcast(builder.sub(bias, halved), DOUBLES)

    return vector(vector), emit


@intrinsic
def fine_rsqrt(typing: Any, value: Any) -> Any:
    """1 / sqrt(value) within 2^-14: AVX-512's own estimate, or on other processors the exact value."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        name, arguments = f"llvm.sqrt.v{LANES}f64", list(values)
        if has_wide_registers():
            name, arguments = "llvm.x86.avx512.rsqrt14.pd.512", [values[0], values[0], ir.IntType(LANES)(-1)]
        kind = ir.FunctionType(DOUBLES, [argument.type for argument in arguments])
        root = builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
        return root if has_wide_registers() else builder.fdiv(DOUBLES([1.0] * LANES), root)

    return vector(vector), emit


def vector_address(builder: Any, base: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(base, DOUBLES.as_pointer()), [index])


@intrinsic
def load(typing: Any, base: Any, index: Any) -> Any:
    """The `index`th vector after `base`."""
    return vector(base, types.int64), lambda _, builder, __, values: builder.load(
        vector_address(builder, *values), align=8
    )


@intrinsic
def store(typing: Any, base: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = vector_address(builder, values[0], values[1])
        builder.store(widen(context, builder, values[2], value), address, align=8)
        return context.get_dummy_value()

    return types.none(base, types.int64, value), emit


@intrinsic
def binary_exponent(typing: Any, value: Any) -> Any:
    """(m, e) with value = m 2^e and m between sqrt(1/2) and sqrt(2), for a positive normal float."""
    pair = types.UniTuple(vector, 2)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        raw, fifty_two = builder.bitcast(values[0], INTEGERS), INTEGERS([52] * LANES)
        exponent = builder.ashr(builder.sub(raw, INTEGERS([0x3FE6A09E667F3BCD] * LANES)), fifty_two)  # sqrt(1/2)
        mantissa = builder.bitcast(builder.sub(raw, builder.shl(exponent, fifty_two)), DOUBLES)
        return context.make_tuple(builder, pair, [mantissa, builder.sitofp(builder.trunc(exponent, INDICES), DOUBLES)])

    return pair(vector), emit


@intrinsic
def shifted(typing: Any, base: Any, count: Any) -> Any:
    """The pointer `count` elements after `base`."""
    return base(base, types.int64), lambda _, builder, __, values: builder.gep(values[0], [values[1]])


@intrinsic
def after(typing: Any, base: Any, vectors: Any) -> Any:
    """The pointer that many vectors after `base`."""
    return base(base, types.int64), lambda _, builder, __, values: builder.bitcast(
        vector_address(builder, *values), values[0].type
    )


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """A contiguous array's data. Pointers spare threads the atomic reference counts of shared arrays."""
    if array.layout != "C":
        return None
    return types.CPointer(array.dtype)(
        array
    ), lambda context, builder, _, values: context.make_array(array)(context, builder, values[0]).data


@intrinsic
def scratch(typing: Any, vectors: Any) -> Any:
    """Stack space for a constant number of vectors."""
    if not isinstance(vectors, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        space = cgutils.alloca_once(builder, DOUBLES, size=vectors.literal_value)
        return builder.bitcast(space, ir.DoubleType().as_pointer())

    return pointer_type(vectors), emit


@intrinsic
def as_integers(typing: Any, base: Any) -> Any:
    kind = types.CPointer(types.int64)
    return kind(base), lambda context, builder, _, values: builder.bitcast(values[0], context.get_value_type(kind))


@intrinsic
def fetch_add(typing: Any, counter: Any, amount: Any) -> Any:
    """Atomically add to `counter[0]`, and return what it was."""
    return types.int64(counter, types.int64), lambda _, builder, __, values: builder.atomic_rmw(
        "add", values[0], values[1], "monotonic"
    )


@intrinsic
def at_address(typing: Any, address: Any, entry: Any) -> Any:
    """A pointer to numbers of NumPy's type `entry`."""
    kind = types.CPointer(entry.instance_type)
    return kind(types.int64, entry), lambda context, builder, _, values: builder.inttoptr(
        values[0], context.get_value_type(kind)
    )


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask for a cache line ahead of its use. Any address is safe."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> None:
        given = [builder.bitcast(values[0], cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [one.type for one in given])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), given)

    return types.none(address), emit
