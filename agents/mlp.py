"""Dense layers for compiled laws, with the lanes running across episodes."""

import numpy as np

from sync_gym._lanes.jit import has_wide_registers, kernel
from sync_gym._support.checks import Array
from sync_gym.laws import Pointer, Vec, cold, inline, load, shifted, splat, store, tanh

MAX_WIDTH = 128
MAX_ROWS = 256
"""A network costs the same for one episode as for eight, so keep eight in a pack up to this N."""
_SUMS = 8 if has_wide_registers() else 4  # enough to keep the multiply-add units busy, and few enough for the registers


def pack_layer(weight: Array, bias: Array | None = None) -> Array:
    """A layer as `dense` reads it: its sizes, then for each eight outputs the biases and the weights."""
    outputs, inputs = weight.shape
    padded = np.zeros((-(-outputs // 8) * 8, 1 + inputs))
    padded[:outputs, 0], padded[:outputs, 1:] = 0 if bias is None else bias, weight
    return np.append([inputs, len(padded)], padded.reshape(-1, 8, 1 + inputs).transpose(0, 2, 1))


@inline
def _store_four(target: Pointer, first: int, a: Vec, b: Vec, c: Vec, d: Vec) -> None:
    store(target, first, a)
    store(target, first + 1, b)
    store(target, first + 2, c)
    store(target, first + 3, d)


@cold
def dense(layer: Pointer, source: Pointer, target: Pointer) -> Pointer:
    """Apply a packed layer, and return a pointer to the one after it."""
    inputs, outputs = int(layer[0]), int(layer[1])
    for first in range(0, outputs, _SUMS):
        w = shifted(layer, 2 + (first & -8) * (1 + inputs) + (first & 7))
        a, b, c, d = splat(w[0]), splat(w[1]), splat(w[2]), splat(w[3])
        e, f, g, h = (splat(w[4]), splat(w[5]), splat(w[6]), splat(w[7])) if _SUMS == 8 else (a, b, c, d)
        for index in range(inputs):
            w, x = shifted(w, 8), load(source, index)
            a, b, c, d = a + w[0] * x, b + w[1] * x, c + w[2] * x, d + w[3] * x
            if _SUMS == 8:
                e, f, g, h = e + w[4] * x, f + w[5] * x, g + w[6] * x, h + w[7] * x
        _store_four(target, first, a, b, c, d)
        if _SUMS == 8:
            _store_four(target, first + 4, e, f, g, h)
    return shifted(layer, 2 + outputs * (1 + inputs))


@inline
def apply_tanh(values: Pointer, count: int) -> None:
    for index in range(count):
        store(values, index, tanh(load(values, index)))


@kernel
def _dense_rows(inputs: Array, weight: Array, bias: Array) -> Array:
    outputs = np.empty((len(inputs), len(bias)))
    for row in range(len(inputs)):
        for k in range(len(bias)):
            outputs[row, k] = bias[k]
        for j in range(len(weight)):
            for k in range(len(bias)):
                outputs[row, k] += inputs[row, j] * weight[j, k]
    return outputs


def dense_rows(inputs: Array, weight: Array, bias: Array) -> Array:
    """`inputs @ weight.T + bias` for a Python agent. BLAS would round a row differently in another batch."""
    return _dense_rows(*(np.array(array, np.float64, order="C") for array in (inputs, weight.T, bias)))
