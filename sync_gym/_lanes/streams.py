"""Counter-based random numbers: a draw depends on a key and a step, never on the order of work."""

import math
from typing import Any

import numpy as np

from sync_gym._lanes.jit import inline, kernel
from sync_gym._support.checks import Array

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inline
def scramble(value: Any) -> Any:
    """SplitMix64's output function."""
    value = (value ^ (value >> np.uint64(30))) * MIXERS[0]
    value = (value ^ (value >> np.uint64(27))) * MIXERS[1]
    return value ^ (value >> np.uint64(31))


@inline
def open_stream(key: float, step: float) -> Any:
    return scramble(scramble(np.uint64(key) + GOLDEN) + np.uint64(step))


@inline
def normal_pair(stream: Any) -> tuple[Any, float, float]:
    """The advanced stream and two standard normals, by the polar method."""
    while True:
        stream += GOLDEN
        word = scramble(stream)
        # The word's halves are a point of the square; one in the unit disc has a uniform angle and radius squared.
        x = (np.int64(word >> np.uint64(32)) + 0.5) * 2.0**-31 - 1.0
        y = (np.int64(word & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-31 - 1.0
        square = x * x + y * y
        if square < 1.0:
            scale = math.sqrt(-2.0 * math.log(square) / square)
            return stream, x * scale, y * scale


@inline
def key_of(theta: Array) -> float:
    """52 bits of a hash of one start's phases, so that a float64 holds it exactly."""
    key = np.uint64(0)
    for phase in theta:
        key = scramble(key + np.float64(phase).view(np.uint64))
    return np.float64(key >> np.uint64(12))


@kernel
def keys_of(theta: Array) -> Array:
    return np.array([key_of(theta[row]) for row in range(len(theta))])


@kernel
def normals(keys: Array, steps: Array, n: int) -> Array:
    """For each episode, the `n` standard normals that `noise.add_noise` draws at that step."""
    drawn = np.empty((len(keys), n + 1))
    for row in range(len(keys)):
        stream = open_stream(keys[row], steps[row])
        for first in range(0, n, 2):
            stream, drawn[row, first], drawn[row, first + 1] = normal_pair(stream)
    return drawn[:, :n]
