"""The noise: the draws of `streams.normal_pair`, eight at a time.

The polar method rejects a fifth of its words, which would stall a vector. So a first pass only keeps the words that are
accepted, packed together, and a second turns those into normals.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sync_gym._lanes.jit import Callback, has_wide_registers, inline
from sync_gym._lanes.shuffles import interleaved_runs, load_runs
from sync_gym._lanes.simd import (
    DOUBLES,
    INDICES,
    INTEGERS,
    LANES,
    Pointer,
    Vec,
    after,
    bits,
    load,
    pointer_type,
    scratch,
    shifted,
    splat,
    store,
    vector,
)
from sync_gym._lanes.streams import GOLDEN, MIXERS
from sync_gym._lanes.vecmath import log, quick_rsqrt, small_rotation, tiny_rotation
from sync_gym.core.layout import MODEL, NOISE_KEY, POINT, STAGE, STEP, Model, field
from sync_gym.core.physics import set_mean

_LARGEST_NORMAL = 9.4  # from the smallest radius that a word can give
_IN_THE_DISC = float(np.uint64(0x4000000080000000).view(np.float64))  # the word of the point (-1/2, 0)
# For each mask, a byte for each lane: the lanes that it keeps, in order.
_KEPT = np.array([int.from_bytes(bytes(k for k in range(8) if mask >> k & 1), "little") for mask in range(256)])
_COUNTS = np.array([mask.bit_count() for mask in range(256)])


def _scrambled(builder: Any, words: Any) -> Any:
    """`scramble` in each lane."""
    for shift, factor in zip((30, 27, 31), (*map(int, MIXERS), 1), strict=True):
        words = builder.xor(words, builder.lshr(words, INTEGERS([shift] * LANES)))
        words = builder.mul(words, INTEGERS([factor] * LANES))
    return words


@intrinsic
def _open_streams(typing: Any, keys: Any, steps: Any) -> Any:
    """`open_stream` in each lane, as the bits of a vector."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        keys, steps = (builder.fptosi(value, INTEGERS) for value in values)
        keyed = _scrambled(builder, builder.add(keys, INTEGERS([int(GOLDEN)] * LANES)))
        return builder.bitcast(_scrambled(builder, builder.add(keyed, steps)), DOUBLES)

    return vector(vector, vector), emit


@intrinsic
def _words(typing: Any, stream: Any, used: Any) -> Any:
    """Eight words, as the bits of a vector: those after the first `used` of the stream whose bits are `stream`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word = ir.IntType(64)
        state = builder.add(builder.bitcast(values[0], word), builder.mul(values[1], word(int(GOLDEN))))
        first = builder.insert_element(INTEGERS(None), state, ir.IntType(32)(0))
        ahead = INTEGERS([(lane + 1) * int(GOLDEN) % 2**64 for lane in range(LANES)])
        words = builder.add(builder.shuffle_vector(first, first, INDICES(None)), ahead)
        return builder.bitcast(_scrambled(builder, words), DOUBLES)

    return vector(types.float64, types.int64), emit


@intrinsic
def _halves(typing: Any, words: Any) -> Any:
    """2 + (h + 1/2) / 2^31 for each word's upper half h, and for its lower half. Its mantissa begins with h."""
    pair = types.UniTuple(vector, 2)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        raw, place = builder.bitcast(values[0], INTEGERS), INTEGERS([0xFFFFFFFF << 20] * LANES)
        halves = builder.lshr(raw, INTEGERS([12] * LANES)), builder.shl(raw, INTEGERS([20] * LANES))
        rest = INTEGERS([1 << 62 | 1 << 19] * LANES)
        floats = [builder.bitcast(builder.or_(builder.and_(half, place), rest), DOUBLES) for half in halves]
        return context.make_tuple(builder, pair, floats)

    return pair(vector), emit


@intrinsic
def _reordered(typing: Any, value: Any, order: Any) -> Any:
    """Lane k takes the lane that byte k of `order` names."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        lanes = builder.zext(builder.bitcast(values[1], ir.VectorType(ir.IntType(8), LANES)), INTEGERS)
        if has_wide_registers():  # one instruction, which LLVM does not find by itself
            kind = ir.FunctionType(DOUBLES, [DOUBLES, INTEGERS])
            permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.permvar.df.512")
            return builder.call(permute, [values[0], lanes])
        result = DOUBLES(None)
        for lane in map(ir.IntType(32), range(LANES)):
            chosen = builder.extract_element(values[0], builder.extract_element(lanes, lane))
            result = builder.insert_element(result, chosen, lane)
        return result

    return vector(vector, types.int64), emit


@inline
def _point(words: Vec) -> tuple[Vec, Vec, Vec]:
    upper, lower = _halves(words)
    x, y = upper - 3.0, lower - 3.0
    return x, y, x * x + y * y


@inline
def _draw_words(pack: Pointer, model: Model, pairs: int, words: Pointer) -> None:
    """Write each slot's first `pairs` accepted words, one slot after another."""
    streams, end = scratch(1), 0
    store(streams, 0, _open_streams(load(pack, NOISE_KEY), load(pack, STEP)))
    for lane in range(0, LANES, model.group):
        found, end, used = end, end + pairs, 0
        while found < end:  # the next slot overwrites any surplus
            drawn = _words(streams[lane], used)
            accepted = bits(_point(drawn)[2] < 1.0)
            store(shifted(words, found), 0, _reordered(drawn, _KEPT[accepted]))
            found, used = found + _COUNTS[accepted], used + LANES
    store(shifted(words, end), 0, _IN_THE_DISC)  # the last slot's empty cells read past its end


@inline
def _words_of(words: Pointer, pairs: int, group: int) -> Vec:
    """`group` words of each slot."""
    if group == 8:
        return load(words, 0)
    if group == 4:
        return load_runs(words, pairs, 4)
    return load_runs(words, pairs, 2) if group == 2 else load_runs(words, pairs, 1)


@inline
def _as_rows(x: Vec, y: Vec, group: int) -> tuple[Vec, Vec]:
    """A word's x goes to an even oscillator and its y to the next, so a vector of words fills two rows."""
    if group == 1:
        return x, y
    if group == 2:
        return interleaved_runs(x, y, 2)
    return interleaved_runs(x, y, 4) if group == 4 else interleaved_runs(x, y, 8)


@inline
def _draw_angles(pack: Pointer, model: Model, rows: int, angles: Pointer) -> None:
    """A point at the squared radius s is scaled by sqrt(d / s) = d / sqrt(d s), where d = -2 log s."""
    pairs, vectors = (model.n + 1) // 2, (rows + 1) // 2
    products, words = after(angles, 2 * vectors), after(angles, 3 * vectors)
    _draw_words(pack, model, pairs, words)
    # Two loops, since the processor overlaps more rounds of a short one.
    for index in range(vectors):
        x, y, square = _point(_words_of(shifted(words, index * model.group), pairs, model.group))
        depth = -2.0 * log(square)
        store(angles, 2 * index, x * depth)
        store(angles, 2 * index + 1, y * depth)
        store(products, index, depth * square)
    for index in range(vectors):
        scale = model.physics.kick * quick_rsqrt(load(products, index))
        first, second = _as_rows(load(angles, 2 * index) * scale, load(angles, 2 * index + 1) * scale, model.group)
        store(angles, 2 * index, first)
        store(angles, 2 * index + 1, second)


def _add_noise(pack: Pointer, model: Model) -> None:
    """Turn each oscillator by noise * sqrt(dt) * a standard normal."""
    rows = (model.n + model.group - 1) // model.group
    point, angles = field(pack, POINT, model.rows), field(pack, STAGE, model.rows)  # between steps, STAGE is free
    _draw_angles(pack, model, rows, angles)
    is_tiny = model.physics.kick * _LARGEST_NORMAL < 0.2
    sum_x = sum_y = splat(0.0)
    for row in range(rows):
        cos, sin = tiny_rotation(load(angles, row)) if is_tiny else small_rotation(load(angles, row))
        x, y = load(point, 2 * row), load(point, 2 * row + 1)
        x, y = x * cos - y * sin, x * sin + y * cos
        store(point, 2 * row, x)
        store(point, 2 * row + 1, y)
        sum_x += x
        sum_y += y
    set_mean(pack, sum_x, sum_y, model)


add_noise = Callback(_add_noise, types.void(pointer_type, MODEL))
