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

from sync_gym.core.jit import cold, has_wide_registers, inline
from sync_gym.core.layout import NOISE_KEY, POINT, STAGE, STEP, Model, field
from sync_gym.core.physics import set_mean
from sync_gym.core.shuffles import interleaved, load_runs
from sync_gym.core.simd import (
    _DOUBLES,
    _INDICES,
    _INTEGERS,
    LANES,
    Pointer,
    Vec,
    after,
    bits,
    load,
    shifted,
    splat,
    store,
    vector,
)
from sync_gym.core.streams import GOLDEN, MIXERS, open_stream
from sync_gym.core.vecmath import log, rsqrt, small_rotation, tiny_rotation

_LARGEST_NORMAL = 9.4  # from the smallest radius that a word can give
_IN_THE_DISC = float(np.uint64(0x4000000080000000).view(np.float64))  # the word of the point (-1/2, 0)
_STRIDE = np.uint64(LANES * int(GOLDEN) % 2**64)
# For each mask, a byte for each lane: the lanes that it keeps, in order.
_KEPT = np.array([int.from_bytes(bytes(k for k in range(8) if mask >> k & 1), "little") for mask in range(256)])
_COUNTS = np.array([mask.bit_count() for mask in range(256)])


@intrinsic
def _words(typing: Any, stream: Any) -> Any:
    """The stream's next eight words, as the bits of a vector. This is `scramble` in each lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = builder.insert_element(_INTEGERS(None), values[0], ir.IntType(32)(0))
        ahead = _INTEGERS([(lane + 1) * int(GOLDEN) % 2**64 for lane in range(LANES)])
        words = builder.add(builder.shuffle_vector(first, first, _INDICES(None)), ahead)
        for shift, factor in zip((30, 27, 31), (*map(int, MIXERS), 1), strict=True):
            words = builder.xor(words, builder.lshr(words, _INTEGERS([shift] * LANES)))
            words = builder.mul(words, _INTEGERS([factor] * LANES))
        return builder.bitcast(words, _DOUBLES)

    return vector(types.uint64), emit


@intrinsic
def _halves(typing: Any, words: Any) -> Any:
    """2^52 plus each word's upper half, and plus its lower half. Such a float has the half as its last bits."""
    pair = types.UniTuple(vector, 2)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        raw = builder.bitcast(values[0], _INTEGERS)
        halves = builder.lshr(raw, _INTEGERS([32] * LANES)), builder.and_(raw, _INTEGERS([0xFFFFFFFF] * LANES))
        floats = [builder.bitcast(builder.or_(half, _INTEGERS([0x433 << 52] * LANES)), _DOUBLES) for half in halves]
        return context.make_tuple(builder, pair, floats)

    return pair(vector), emit


@intrinsic
def _reordered(typing: Any, value: Any, order: Any) -> Any:
    """Lane k takes the lane that byte k of `order` names."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        lanes = builder.zext(builder.bitcast(values[1], ir.VectorType(ir.IntType(8), LANES)), _INTEGERS)
        if has_wide_registers():  # one instruction, which LLVM does not find by itself
            kind = ir.FunctionType(_DOUBLES, [_DOUBLES, _INTEGERS])
            permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.permvar.df.512")
            return builder.call(permute, [values[0], lanes])
        result = _DOUBLES(None)
        for lane in map(ir.IntType(32), range(LANES)):
            chosen = builder.extract_element(values[0], builder.extract_element(lanes, lane))
            result = builder.insert_element(result, chosen, lane)
        return result

    return vector(vector, types.int64), emit


@inline
def _point(words: Vec) -> tuple[Vec, Vec, Vec]:
    upper, lower = _halves(words)
    x, y = (upper - 2.0**52) * 2.0**-31 + (2.0**-32 - 1.0), (lower - 2.0**52) * 2.0**-31 + (2.0**-32 - 1.0)
    return x, y, x * x + y * y


@inline
def _draw(pack: Pointer, model: Model, pairs: int, words: Pointer, angles: Pointer) -> None:
    """Write each slot's `2 * pairs` angles, one slot after another."""
    slots = LANES // model.group
    for slot in range(slots):
        stream = open_stream(pack[NOISE_KEY * LANES + slot * model.group], pack[STEP * LANES + slot * model.group])
        found = slot * pairs
        while found < (slot + 1) * pairs:  # the next slot overwrites any surplus
            drawn = _words(stream)
            accepted = bits(_point(drawn)[2] < 1.0)
            store(shifted(words, found), 0, _reordered(drawn, _KEPT[accepted]))
            stream, found = stream + _STRIDE, found + _COUNTS[accepted]
    store(shifted(words, slots * pairs), 0, _IN_THE_DISC)  # to fill the last vector
    vectors = (slots * pairs + LANES - 1) // LANES
    store(angles, 2 * vectors, 0.0)  # the last slot's empty cells read past its end
    for index in range(vectors):
        x, y, square = _point(load(words, index))
        depth = -2.0 * log(square)
        scale = model.physics.kick * depth * rsqrt(depth * square)
        first, second = interleaved(x * scale, y * scale)
        store(angles, 2 * index, first)
        store(angles, 2 * index + 1, second)


@inline
def _angles_of(angles: Pointer, row: int, step: int, group: int) -> Vec:
    at = shifted(angles, row * group)
    if group == 8:
        return load(at, 0)
    return load_runs(at, step, 4) if group == 4 else load_runs(at, step, 2) if group == 2 else load_runs(at, step, 1)


@cold
def add_noise(pack: Pointer, model: Model) -> None:
    """Turn each oscillator by noise * sqrt(dt) * a standard normal."""
    rows, pairs = (model.n + model.group - 1) // model.group, (model.n + 1) // 2
    point, words = field(pack, POINT, model.rows), field(pack, STAGE, model.rows)  # between steps, STAGE is free
    angles = after(words, rows // 2 + 3)
    _draw(pack, model, pairs, words, angles)
    is_tiny = model.physics.kick * _LARGEST_NORMAL < 0.2
    sum_x = sum_y = splat(0.0)
    for row in range(rows):
        angle = _angles_of(angles, row, 2 * pairs, model.group)
        cos, sin = tiny_rotation(angle) if is_tiny else small_rotation(angle)
        x, y = load(point, 2 * row), load(point, 2 * row + 1)
        x, y = x * cos - y * sin, x * sin + y * cos
        store(point, 2 * row, x)
        store(point, 2 * row + 1, y)
        sum_x += x
        sum_y += y
    set_mean(pack, sum_x, sum_y, model)
