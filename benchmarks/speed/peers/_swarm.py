"""Greedy on the `swarm` track, written by hand for each library. Every sine and cosine is taken once."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.systems._instant import Tensor

J, K, DT, TARGET, MAX_STEPS = 1.0, 0.2, 0.025, 0.95, 1200


def _rates(xp: Any, waves: Tensor) -> tuple[Tensor, Tensor]:
    """`waves` holds x + theta and x - theta, shape (2, B, N). Returns their rates, and whether the goal holds."""
    if xp.__name__ == "jax.numpy":  # XLA would compute a sine again for each use of it
        turn = xp.exp(1j * waves)
        cos, sin = turn.real, turn.imag
    else:
        cos, sin = xp.cos(waves), xp.sin(waves)
    mean_x, mean_y = cos.mean(2, keepdims=True), sin.mean(2, keepdims=True)
    length = (mean_x * mean_x + mean_y * mean_y) ** 0.5
    pull = mean_y * cos - mean_x * sin
    u = pull[0] / length[0] - pull[1] / length[1]
    turn = K / 2 * (pull[0] - pull[1]) + u / (u * u).sum(1, keepdims=True) ** 0.5
    move = J / 2 * (pull[0] + pull[1])
    return xp.stack([move + turn, move - turn]), (length[0] + length[1])[:, 0] >= 2 * TARGET


def _step(xp: Any, waves: Tensor, first: Tensor) -> Tensor:
    second = _rates(xp, waves + DT / 2 * first)[0]
    third = _rates(xp, waves + DT / 2 * second)[0]
    return waves + DT / 6 * (first + 2 * (second + third) + _rates(xp, waves + DT * third)[0])


def eager(xp: Any, starts: Array, batch: int) -> Array:
    """Each start's time, in NumPy or torch. A batch drops its episodes as they end."""
    steps = np.full(starts.shape[1], MAX_STEPS)
    for first in range(0, len(steps), batch):
        waves, rows = xp.asarray(starts[:, first : first + batch].copy()), np.arange(len(steps))[first : first + batch]
        for step in range(MAX_STEPS):
            rates, done = _rates(xp, waves)
            if done.any():
                steps[rows[np.asarray(done)]] = step
                waves, rates, rows = waves[:, ~done], rates[:, ~done], rows[~np.asarray(done)]
                if not len(rows):
                    break
            waves = _step(xp, waves, rates)
    return steps * DT


@cache
def _refilling(slots: int) -> Callable[[Array], Tensor]:
    import jax
    import jax.numpy as jnp

    def run(starts: Tensor) -> Tensor:
        count = starts.shape[1]

        def step(loop: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            waves, owners, ages, steps = loop
            rates, done = _rates(jnp, waves)
            done |= ages == MAX_STEPS
            steps = steps.at[jnp.where(done, owners, count)].set(ages, mode="drop")
            owners = jnp.where(done, owners.max() + jnp.cumsum(done), owners)
            waves = jnp.where(done[:, None], starts[:, owners % count], _step(jnp, waves, rates))
            return waves, owners, jnp.where(done, 0, ages + 1), steps

        first = starts[:, :slots], jnp.arange(slots), jnp.zeros(slots, int), jnp.zeros(count, int)
        return jax.lax.while_loop(lambda loop: loop[1].min() < count, step, first)[3]

    return jax.jit(run)


def jitted(starts: Array, slots: int) -> Array:
    """The same in one compiled loop, in which a slot takes the next start as soon as its episode ends."""
    import jax

    with jax.enable_x64(True):
        return np.asarray(_refilling(min(slots, starts.shape[1]))(starts)) * DT
