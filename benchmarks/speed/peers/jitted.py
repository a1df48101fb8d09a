"""Rollouts, the vector environment's step, dense networks and noise in jitted JAX, in float64."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sync_gym._support.checks import Array
from sync_gym.benchmarks.speed.peers.dynamics import (
    DT,
    HOLD,
    MAX_STEPS,
    RHO,
    held_policy,
    kicked,
    network_rate,
    reached,
    rk4_step,
)

jax.config.update("jax_enable_x64", True)
_STEPS_BETWEEN_REFILLS = 20


def _total(values: Any, axis: int) -> Any:
    # XLA sums a short leading axis twice as fast as a product with ones.
    return values.sum(1, keepdims=True) if axis else jnp.ones(len(values)) @ values


def _rate(x: Any, y: Any, u: Any, axis: int) -> Any:
    pull = (_total(y, axis) * x - _total(x, axis) * y) / x.shape[axis]
    return pull * (1 + jax.lax.rsqrt(_total(pull * pull, axis))) if u is None else pull + u


def _saturated(direction: Any, axis: int) -> Any:
    total = _total(direction, axis)
    mean = total / direction.shape[axis]
    return (direction - mean) * jax.lax.rsqrt(_total(direction * direction, axis) - total * mean)


def _mean_phase(x: Any, y: Any, axis: int) -> tuple[Any, Any, Any]:
    """cos(psi), sin(psi) and r."""
    sum_x, sum_y = _total(x, axis), _total(y, axis)
    length = jnp.sqrt(sum_x * sum_x + sum_y * sum_y)
    return sum_x / length, sum_y / length, length / x.shape[axis]


def _geometric_rate(x: Any, y: Any, _: None, axis: int) -> Any:
    cos, sin, r = _mean_phase(x, y, axis)
    pull = sin * x - cos * y
    return r * pull + _saturated(pull / ((cos + RHO * x) ** 2 + (sin + RHO * y) ** 2), axis)


def _decision(x: Any, y: Any, axis: int) -> Any:
    cos, sin, _ = _mean_phase(x, y, axis)
    seen = (x * cos + y * sin).astype(jnp.float32), (y * cos - x * sin).astype(jnp.float32)
    return _saturated(held_policy(*seen).astype(float), axis)


def _step_counts(theta: Any, axis: int, slots: int, agent: str) -> Any:
    """Keep `slots` episodes running. Every few steps, the finished ones hand their slots to those that wait."""
    count, spread = theta.shape[1 - axis], partial(jnp.expand_dims, axis=axis)
    all_x, all_y = jnp.cos(theta), jnp.sin(theta)
    stretch = HOLD if agent == "held policy" else _STEPS_BETWEEN_REFILLS

    def step(u: Any, _: int, carry: Any) -> Any:
        x, y, done, steps = carry
        x, y = rk4_step(x, y, u, axis, _geometric_rate if agent == "geometric" else _rate)
        return x, y, done | reached(x, y, axis), steps + ~done

    def decide_and_step(_: int, carry: Any) -> Any:
        u = _decision(carry[0], carry[1], axis) if agent == "held policy" else None
        return jax.lax.fori_loop(0, stretch, partial(step, u), carry)

    def refill_and_step(carry: Any) -> Any:
        x, y, done, steps, owner, started, results = carry
        owner = jnp.where(done, started + jnp.cumsum(done) - 1, owner)
        x = jnp.where(spread(done), jnp.take(all_x, owner, 1 - axis, mode="clip"), x)
        y = jnp.where(spread(done), jnp.take(all_y, owner, 1 - axis, mode="clip"), y)
        first = x, y, reached(x, y, axis) | (owner >= count), jnp.where(done, 0, steps)
        started += done.sum()
        x, y, done, steps = jax.lax.fori_loop(0, _STEPS_BETWEEN_REFILLS // stretch, decide_and_step, first)
        results = results.at[owner].set(jnp.minimum(steps, MAX_STEPS), mode="drop")
        return x, y, done | (steps >= MAX_STEPS), steps, owner, started, results

    none = jnp.zeros(slots, int)
    x = jnp.take(all_x, none, 1 - axis)
    first = x, x, none == 0, none, none, 0, jnp.zeros(count, int)
    return jax.lax.while_loop(lambda carry: ~carry[2].all() | (carry[5] < count), refill_and_step, first)[6]


_jitted_counts = jax.jit(_step_counts, static_argnums=(1, 2, 3))


def rollout(theta: Array, axis: int, slots: int | None = None, agent: str = "greedy") -> Array:
    """`agent` is "greedy", "geometric" or "held policy"."""
    slots = min(slots or len(theta), len(theta))
    return np.asarray(_jitted_counts(theta if axis else theta.T, axis, slots, agent)) * DT


def _step(state: Any, actions: Any, axis: int) -> Any:
    x, y, steps, start_x, start_y = state
    spread = partial(jnp.expand_dims, axis=axis)
    u = (actions if axis else actions.T).astype(float)
    u -= u.mean(axis, keepdims=True)
    u /= jnp.maximum(1, jnp.linalg.norm(u, axis=axis, keepdims=True))

    def substep(_: int, carry: Any) -> Any:
        x, y, taken = carry
        done, (next_x, next_y) = reached(x, y, axis), rk4_step(x, y, u, axis, _rate)
        return jnp.where(spread(done), x, next_x), jnp.where(spread(done), y, next_y), taken + ~done

    x, y, taken = jax.lax.fori_loop(0, HOLD, substep, (x, y, jnp.zeros_like(steps)))
    terminated, truncated = reached(x, y, axis), steps + taken >= MAX_STEPS
    ended = terminated | truncated
    x, y = jnp.where(spread(ended), start_x, x), jnp.where(spread(ended), start_y, y)
    mean_x, mean_y = x.mean(axis, keepdims=True), y.mean(axis, keepdims=True)
    seen = jnp.concatenate([x * mean_x + y * mean_y, y * mean_x - x * mean_y], axis) / jnp.hypot(mean_x, mean_y)
    outputs = (seen if axis else seen.T).astype(jnp.float32), -DT * taken, terminated, truncated
    return (x, y, jnp.where(ended, 0, steps + taken), start_x, start_y), outputs


_jitted_step = jax.jit(_step, static_argnums=2)


class VectorEnv:
    """To JAX's advantage, a finished episode restarts from its first phases, so no random numbers are drawn."""

    def __init__(self, theta: Array, axis: int) -> None:
        angles, self.axis = jnp.asarray(theta if axis else theta.T), axis
        x, y = jnp.cos(angles), jnp.sin(angles)
        self.state = x, y, jnp.zeros(len(theta), int), x, y

    def step(self, actions: Any) -> Any:
        self.state, outputs = _jitted_step(self.state, actions, self.axis)
        return jax.block_until_ready(outputs)


@partial(jax.jit, static_argnames=("steps", "axis", "stacked", "noise", "generator"))
def held_steps(
    x: Any, y: Any, u: Any, matrix: Any, steps: int, axis: int, stacked: bool, noise: float, generator: str
) -> Any:
    """As `eager.held_steps`. `generator` names the kind of random numbers."""
    rate = _rate if matrix is None else partial(network_rate, jnp, matrix, stacked)

    def step(count: int, z: Any) -> Any:
        x, y = rk4_step(z[0], z[1], u, axis, rate)
        if not noise:
            return x, y
        key = jax.random.fold_in(jax.random.key(0, impl=generator), count)
        return kicked(x, y, noise, jax.random.normal(key, x.shape))

    return jax.lax.fori_loop(0, steps, step, (x, y))
