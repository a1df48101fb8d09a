"""Measuring a signal, sum_i weight_i cos(theta_i) plus noise."""

import math

import numpy as np

from sync_gym._lanes.jit import kernel
from sync_gym._lanes.streams import normal_pair, open_stream
from sync_gym._support.checks import Array
from sync_gym.core.layout import KEY, STEP

_OWN_STREAMS = 2.0**52  # keys have 52 bits, so no agent's stream is one of these


@kernel
def measure(z: Array, ledger: Array, rows: Array, turned: Array, weights: Array, noise: float, out: Array) -> None:
    """`out[k, sensor]` for episode `rows[k]`, whose frame has `turned[k]`. The noise depends on its start and step."""
    for k, episode in enumerate(rows):
        cos, sin = math.cos(turned[k]), math.sin(turned[k])
        stream = open_stream(ledger[episode, KEY] + _OWN_STREAMS, ledger[episode, STEP])
        for sensor in range(len(weights)):
            x = y = 0.0
            for i in range(z.shape[2]):
                x += weights[sensor, i] * z[episode, 0, i]
                y += weights[sensor, i] * z[episode, 1, i]
            stream, normal, _ = normal_pair(stream)
            out[k, sensor] = x * cos - y * sin + noise * normal


@kernel
def errors(keys: Array, steps: Array, sensors: int) -> Array:
    """The standard normals that `measure` adds, for an engine that takes the sums itself."""
    drawn = np.empty((len(keys), sensors))
    for row in range(len(keys)):
        stream = open_stream(keys[row] + _OWN_STREAMS, steps[row])
        for sensor in range(sensors):
            stream, drawn[row, sensor], _ = normal_pair(stream)
    return drawn
