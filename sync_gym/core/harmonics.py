"""Laws that are sums of circular harmonics, and the moments that such laws depend on.

Coefficients are ordered (a_1 .. a_H, b_1 .. b_H) in  u_i ~ sum_k a_k sin(k phi_i) + b_k cos(k phi_i).
"""

import numpy as np

from sync_gym._lanes.jit import inline, reducing_kernel
from sync_gym._lanes.simd import Pointer, Vec, load, scratch, splat, store
from sync_gym._support.checks import Array
from sync_gym.core.law import View, episode_sum, finish_with, frame, law, memory, phases, relative, write
from sync_gym.core.layout import MAX_ORDER

_TURNED = 2 * MAX_ORDER


@inline
def _horner(view: View, turned: Pointer, order: int) -> None:
    """Re of the polynomial sum_k c_k z^k, whose complex c_1 .. c_order are in `turned`."""
    total = squares = splat(0.0)
    for row in range(view.rows):
        x, y = phases(view, row)
        real, imaginary = load(turned, 2 * order - 2), load(turned, 2 * order - 1)
        for k in range(order - 2, -1, -1):
            real, imaginary = (
                load(turned, 2 * k) + real * x - imaginary * y,
                load(turned, 2 * k + 1) + real * y + imaginary * x,
            )
        value = real * x - imaginary * y
        write(view, row, value)
        total += value
        squares += value * value
    finish_with(view, total, squares)


@inline
def write_harmonics(view: View, coefficients: Pointer, order: int, cos: Vec, sin: Vec) -> None:
    """Write the series, with phi measured from the angle of `cos` and `sin`, and `finish`.

    It is Re sum_k (b_k - i a_k) e^{-i k psi} z^k. Turning the few coefficients spares turning every oscillator.
    """
    turned = scratch(_TURNED)
    cos_k, sin_k = cos, sin
    for k in range(order):
        a, b = load(coefficients, k), load(coefficients, order + k)
        store(turned, 2 * k, b * cos_k - a * sin_k)
        store(turned, 2 * k + 1, -(a * cos_k + b * sin_k))
        cos_k, sin_k = cos_k * cos - sin_k * sin, sin_k * cos + cos_k * sin
    if order == 3:  # the paper's order gets an unrolled loop
        _horner(view, turned, 3)
    else:
        _horner(view, turned, order)


@inline
def write_moments(view: View, out: Pointer, order: int, cos: Vec, sin: Vec) -> None:
    """Put <cos k phi>, <sin k phi> for k = 2 .. order into `out`, in that order."""
    for index in range(2 * order - 2):
        store(out, index, 0.0)
    for row in range(view.rows):
        x, y = relative(view, row, cos, sin)
        cos_k, sin_k = x, y
        for index in range(0, 2 * order - 2, 2):
            cos_k, sin_k = cos_k * x - sin_k * y, sin_k * x + cos_k * y
            store(out, index, load(out, index) + cos_k)
            store(out, index + 1, load(out, index + 1) + sin_k)
    for index in range(2 * order - 2):
        store(out, index, episode_sum(view, load(out, index)) * (1.0 / view.n))


@law
def held_coefficients(view: View, params: Pointer) -> None:
    """The series with each episode's own `Control.coefficients`; params = (H,)."""
    cos, sin, _ = frame(view)
    write_harmonics(view, memory(view), int(params[0]), cos, sin)


@reducing_kernel
def moment_features(observations: Array, n: int, order: int) -> Array:
    """r, N^(-1/2), then <cos k phi>, <sin k phi> for k = 2 .. order, from rows of cos(phi), sin(phi)."""
    features = np.empty((len(observations), 2 * order), np.float32)
    powers = np.empty((2, n))
    for row in range(len(observations)):
        total = 0.0
        for i in range(n):
            powers[0, i], powers[1, i] = observations[row, i], observations[row, n + i]
            total += powers[0, i]
        features[row, 0], features[row, 1] = min(max(total / n, 0.0), 1.0), n**-0.5
        for k in range(1, order):
            sum_cos = sum_sin = 0.0
            for i in range(n):
                x, y = observations[row, i], observations[row, n + i]
                cos, sin = powers[0, i] * x - powers[1, i] * y, powers[1, i] * x + powers[0, i] * y
                powers[0, i], powers[1, i] = cos, sin
                sum_cos += cos
                sum_sin += sin
            features[row, 2 * k] = min(max(sum_cos / n, -1.0), 1.0)
            features[row, 2 * k + 1] = min(max(sum_sin / n, -1.0), 1.0)
    return features
