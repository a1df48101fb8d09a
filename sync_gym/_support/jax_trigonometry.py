"""Cosines and sines of JAX arrays in float64. XLA's own take one number at a time on a CPU, and a series takes many."""

import math

import jax
import jax.numpy as jnp

from sync_gym.core.trigonometry import PI_PARTS
from sync_gym.core.vecmath import _COS_SERIES, _SIN_SERIES


def _horner(coefficients: tuple[float, ...], x: jax.Array) -> jax.Array:
    total = jnp.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
def _series(angles: jax.Array) -> tuple[jax.Array, jax.Array]:
    half_turns, rest = jnp.round(angles / math.pi), angles
    for part in PI_PARTS:
        rest = rest - half_turns * part
    rest = jnp.clip(rest, -2, 2)  # an angle whose last bit is a radian still gives a point of the circle
    sign = 1 - 4 * abs(half_turns / 2 - jnp.round(half_turns / 2))
    # XLA would repeat the series for each use of a product, which it does not do with a quotient.
    return _horner(_COS_SERIES, rest * rest) / sign, rest * _horner(_SIN_SERIES, rest * rest) / sign


@_series.defjvp
def _slopes(angles: tuple[jax.Array], changes: tuple[jax.Array]) -> tuple[tuple[jax.Array, jax.Array], ...]:
    cos, sin = _series(*angles)
    return (cos, sin), (-sin * changes[0], cos * changes[0])


series_cos_sin = jax.jit(_series)
