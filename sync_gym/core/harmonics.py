"""Laws that are sums of circular harmonics, and the moments that such laws depend on.

Coefficients are ordered (a_1 .. a_H, b_1 .. b_H) in  u_i ~ sum_k a_k sin(k phi_i) + b_k cos(k phi_i).
"""

import numpy as np

from sync_gym.checks import Array
from sync_gym.core.budget import report
from sync_gym.core.jit import inline, reducing_kernel
from sync_gym.core.law import frame, law, relative
from sync_gym.core.layout import COEFFICIENTS, MAX_ORDER
from sync_gym.core.simd import LANES, Pointer, Vec, load, scratch, shifted, splat, store
from sync_gym.core.vecmath import group_sum

_TURNED = 2 * MAX_ORDER


@inline
def _horner(pack: Pointer, point: Pointer, out: Pointer, turned: Pointer, order: int, rows: int) -> None:
    total = squares = splat(0.0)
    for row in range(rows):
        x, y = load(point, 2 * row), load(point, 2 * row + 1)
        real, imaginary = load(turned, 2 * order - 2), load(turned, 2 * order - 1)
        for k in range(order - 2, -1, -1):
            real, imaginary = (
                load(turned, 2 * k) + real * x - imaginary * y,
                load(turned, 2 * k + 1) + real * y + imaginary * x,
            )
        value = real * x - imaginary * y
        store(out, row, value)
        total += value
        squares += value * value
    report(pack, total, squares)


@inline
def write_harmonics(
    pack: Pointer,
    point: Pointer,
    out: Pointer,
    coefficients: Pointer,
    order: int,
    rows: int,
    cos: Vec,
    sin: Vec,
) -> None:
    """Write and report the series, as Re sum_k (b_k - i a_k) e^{-i k psi} z^k."""
    turned = scratch(_TURNED)
    cos_k, sin_k = cos, sin
    for k in range(order):
        a, b = load(coefficients, k), load(coefficients, order + k)
        store(turned, 2 * k, b * cos_k - a * sin_k)
        store(turned, 2 * k + 1, -(a * cos_k + b * sin_k))
        cos_k, sin_k = cos_k * cos - sin_k * sin, sin_k * cos + cos_k * sin
    if order == 3:  # the paper's order gets an unrolled loop
        _horner(pack, point, out, turned, 3, rows)
    else:
        _horner(pack, point, out, turned, order, rows)


@inline
def write_moments(point: Pointer, out: Pointer, order: int, rows: int, group: int, n: int, cos: Vec, sin: Vec) -> None:
    """Write <cos k phi>, <sin k phi> for k = 2 .. order, in that order."""
    for index in range(2 * order - 2):
        store(out, index, 0.0)
    for row in range(rows):
        x, y = relative(point, row, cos, sin)
        cos_k, sin_k = x, y
        for index in range(0, 2 * order - 2, 2):
            cos_k, sin_k = cos_k * x - sin_k * y, sin_k * x + cos_k * y
            store(out, index, load(out, index) + cos_k)
            store(out, index + 1, load(out, index + 1) + sin_k)
    for index in range(2 * order - 2):
        store(out, index, group_sum(load(out, index), group) * (1.0 / n))


@law
def held_coefficients(
    pack: Pointer, point: Pointer, out: Pointer, params: Pointer, rows: int, group: int, n: int, decide: int
) -> None:
    """The series with each episode's own COEFFICIENTS; params = (H,)."""
    cos, sin, _ = frame(pack)
    write_harmonics(pack, point, out, shifted(pack, COEFFICIENTS * LANES), int(params[0]), rows, cos, sin)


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
