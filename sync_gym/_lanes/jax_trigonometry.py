"""Cosines and sines of JAX arrays in float64, by a series. On a CPU that is several times faster than XLA's own."""

import math

import jax
import jax.numpy as jnp

from sync_gym._lanes.trigonometry import PI_PARTS
from sync_gym._lanes.vecmath import COS_SERIES, SIN_SERIES


@jax.custom_jvp
def _series(angles: jax.Array) -> tuple[jax.Array, jax.Array]:
    half_turns, rest = jnp.round(angles / math.pi), angles
    for part in PI_PARTS:
        rest = rest - half_turns * part
    rest = jnp.clip(rest, -2, 2)  # an angle whose last bit is a radian still gives a point of the circle
    sign = 1 - 4 * abs(half_turns / 2 - jnp.round(half_turns / 2))
    cos, sin_over_rest = (jnp.polyval(jnp.array(series), rest * rest) for series in (COS_SERIES, SIN_SERIES))
    return sign * cos, sign * rest * sin_over_rest


@_series.defjvp
def _slopes(angles: tuple[jax.Array], changes: tuple[jax.Array]) -> tuple[tuple[jax.Array, jax.Array], ...]:
    cos, sin = _series(*angles)
    return (cos, sin), (-sin * changes[0], cos * changes[0])


series_cos_sin = jax.jit(_series)
