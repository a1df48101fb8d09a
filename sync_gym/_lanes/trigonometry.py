"""Cosines and sines of arrays. Those of NumPy in float64 are taken eight at a time."""

import math

import numba
import numpy as np
from array_api_compat import is_jax_array

from sync_gym._lanes.jit import inline, kernel
from sync_gym._lanes.simd import LANES, Pointer, Vec, bits, load, pointer, scratch, store
from sync_gym._lanes.vecmath import absolute, small_rotation
from sync_gym._support.arrays import Tensor, namespace
from sync_gym._support.checks import Array

_LARGEST = 1e8
_ALL_LANES = 2**LANES - 1
_ROUNDER = 1.5 * 2.0**52  # adding it leaves no bits for a fraction
# pi in three parts. The first two are short, so that their products with a count of half turns are exact.
_HIGH = round(math.pi * 2**24) / 2**24
_MIDDLE = round((math.pi - _HIGH) * 2**48) / 2**48
_LOW = math.pi - _HIGH - _MIDDLE + math.sin(math.pi)
PI_PARTS = _HIGH, _MIDDLE, _LOW


@inline
def _cos_sin(angle: Vec) -> tuple[Vec, Vec]:
    half_turns = (angle * (1 / math.pi) + _ROUNDER) - _ROUNDER
    cos, sin = small_rotation(angle - half_turns * _HIGH - half_turns * _MIDDLE - half_turns * _LOW)
    sign = 1.0 - 4.0 * absolute(0.5 * half_turns - ((0.5 * half_turns + _ROUNDER) - _ROUNDER))
    return sign * cos, sign * sin


@inline
def fill_cos_sin(angles: Pointer, cos: Pointer, sin: Pointer, count: int) -> None:
    """The last few go through the same vector code, so that a value does not depend on its place."""
    whole, small = count // LANES, _ALL_LANES
    for at in range(whole):
        angle = load(angles, at)
        x, y = _cos_sin(angle)
        store(cos, at, x)
        store(sin, at, y)
        small &= bits(absolute(angle) < _LARGEST)
    if count % LANES:
        tail = scratch(2)
        store(tail, 0, 0.0)
        for at in range(whole * LANES, count):
            tail[at % LANES] = angles[at]
        x, y = _cos_sin(load(tail, 0))
        store(tail, 0, x)
        store(tail, 1, y)
        for at in range(whole * LANES, count):
            cos[at], sin[at] = tail[at % LANES], tail[LANES + at % LANES]
    for at in range(whole * LANES if small == _ALL_LANES else 0, count):
        if not abs(angles[at]) < _LARGEST:
            cos[at], sin[at] = np.cos(angles[at]), np.sin(angles[at])


@kernel
def _fill(angles: Array, cos: Array, sin: Array) -> None:
    fill_cos_sin(pointer(angles), pointer(cos), pointer(sin), len(angles))


def _compiled_cos_sin(angles: Array) -> tuple[Array, Array]:
    cos, sin = np.empty(angles.shape), np.empty(angles.shape)
    _fill(np.require(angles, requirements=["C", "W"]).reshape(-1), cos.reshape(-1), sin.reshape(-1))
    return cos, sin


def cos_sin(angles: Tensor) -> tuple[Tensor, Tensor]:
    """Each library's own are replaced where they would be most of a step's cost."""
    if type(angles) is np.ndarray and angles.dtype == np.float64 and not numba.config.DISABLE_JIT:
        return _compiled_cos_sin(angles)
    xp = namespace(angles)
    if not is_jax_array(angles):
        return xp.cos(angles), xp.sin(angles)
    if angles.dtype == np.float64:
        from sync_gym._lanes.jax_trigonometry import series_cos_sin

        return series_cos_sin(angles)
    turn = xp.exp(1j * angles)  # XLA computes a sine again for each use of it, but not an exponential
    return turn.real, turn.imag
