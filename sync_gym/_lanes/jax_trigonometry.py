"""Cosines and sines of JAX arrays in float64, by a series. On a CPU that is several times faster than XLA's own."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun

from sync_gym._lanes.trigonometry import PI_PARTS
from sync_gym._lanes.vecmath import COS_SERIES, SIN_SERIES

_Result = TypeVar("_Result")


@jax.custom_jvp
def _series(angles: jax.Array) -> tuple[jax.Array, jax.Array]:
    half_turns, rest = jnp.round(angles / math.pi), angles
    for part in PI_PARTS:
        rest = rest - half_turns * part
    rest = jnp.clip(rest, -2, 2)  # an angle whose last bit is a radian still gives a point of the circle
    sign = 1 - 4 * abs(half_turns / 2 - jnp.round(half_turns / 2))
    cos, sin_over_rest = (jnp.polyval(jnp.array(series), rest * rest) for series in (COS_SERIES, SIN_SERIES))
    return cos / sign, rest * sin_over_rest / sign  # XLA repeats cheap work for each use, but not a division


@_series.defjvp
def _slopes(angles: tuple[jax.Array], changes: tuple[jax.Array]) -> tuple[tuple[jax.Array, jax.Array], ...]:
    cos, sin = _series(*angles)
    return (cos, sin), (-sin * changes[0], cos * changes[0])


series_cos_sin = jax.jit(_series)


def _exp(z: jax.Array) -> jax.Array:
    return jnp.exp(z.real) * jax.lax.complex(*_series(z.imag))


_FASTER = {("cos", "f"): jax.jit(lambda x: _series(x)[0]), ("sin", "f"): jax.jit(lambda x: _series(x)[1])}
_FASTER["exp", "c"] = jax.jit(_exp)


def _rewritten(part: Any) -> Any:
    """A traced program, or a parameter of one of its steps, which may hold further programs."""
    if type(part) is tuple:
        return tuple(map(_rewritten, part))
    if isinstance(part, ClosedJaxpr):
        return part.replace(jaxpr=_rewritten(part.jaxpr))
    if isinstance(part, Jaxpr):
        return part.replace(eqns=list(map(_rewritten, part.eqns)))
    if not isinstance(part, JaxprEqn):
        return part
    if part.primitive.name in ("cos", "sin", "exp"):
        given = part.invars[0].aval
        if (faster := _FASTER.get((part.primitive.name, given.dtype.kind))) and jnp.finfo(given.dtype).bits >= 32:
            return jax.make_jaxpr(faster)(given).eqns[0].replace(invars=part.invars, outvars=part.outvars)
    return part.replace(params={name: _rewritten(value) for name, value in part.params.items()})


def with_fast_sines(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`function`, with the series in place of each cosine, sine and complex exponential that it takes."""

    def run(*given: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*given)
        return jax.tree.unflatten(
            jax.tree.structure(shapes), jaxpr_as_fun(_rewritten(program))(*jax.tree.leaves(given))
        )

    return run
