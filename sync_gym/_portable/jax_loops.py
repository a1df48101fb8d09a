"""Many steps of a batch in JAX. Shapes never change, so either loop compiles one function, once."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from sync_gym._lanes.jax_trigonometry import with_fast_sines
from sync_gym._portable import steps
from sync_gym._portable.equations import Equations
from sync_gym._portable.jax_library import compiled_once
from sync_gym._portable.loops import (
    PRICES,
    Carry,
    Normals,
    Steering,
    closed,
    is_running,
    judged,
    mapped,
    pure_command,
    rate_under,
    stepped,
    taken,
)
from sync_gym._support.checks import Array
from sync_gym.systems._instant import Instant, Tensor

_Result = TypeVar("_Result")
MOST_STEPS = 16
"""In one call. It bounds the noise that is drawn ahead."""


def kept(is_live: Tensor, new: Carry, old: Carry) -> Carry:
    """`new` in the live rows, and `old` in the others. The histories are all `new`: an ended row's is not read."""

    def choose(first: Tensor, second: Tensor) -> Tensor:
        return second if first is second else jnp.where(is_live.reshape(-1, *[1] * (first.ndim - 1)), first, second)

    return mapped(choose, new, old)


def _compiled(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """For a function of a `Carry` and more. It hands over the histories' memory, to be written in place."""
    fast = with_fast_sines(lambda own, carry, *rest: function(carry._replace(histories=own), *rest))
    inner = compiled_once(fast, donate_argnums=0)
    return lambda carry, *rest: inner(carry.histories, carry._replace(histories={}), *rest)


def _whole_steps(
    equations: Equations, steering: Steering, carry: Carry, held: Tensor, normals: Tensor, count: Tensor
) -> Carry:
    problem = equations.problem

    def command_at(now: Carry, stage: int) -> Tensor:
        return pure_command(equations, steering, now, stage) if steering.pure else held

    def judge(carry: Carry, has_moved: Tensor) -> Carry:
        return kept(has_moved, judged(equations, carry), carry)._replace(variables=carry.variables)

    # A step is judged at the top of the next, where the margin and the first stage can share their work.
    def step(loop: tuple[Tensor, Carry, Tensor]) -> tuple[Tensor, Carry, Tensor]:
        index, carry = loop[0], judge(*loop[1:])
        is_live = is_running(problem, carry)
        after = stepped(equations, carry, command_at, None if normals is None else normals[index])
        return index + 1, kept(is_live, after, carry), is_live

    def goes_on(loop: tuple[Tensor, Carry, Tensor]) -> Tensor:
        return (loop[0] < count) & ((loop[0] == 0) | loop[2].any())

    return judge(*jax.lax.while_loop(goes_on, step, (0, carry, jnp.zeros(len(carry.steps), bool)))[1:])


def _one_stage(
    equations: Equations,
    saturate: bool,
    carry: Carry,
    point: Instant,
    mean: Instant,
    stage: Tensor,
    wanted: Tensor,
    normals: Tensor,
) -> tuple[Carry, Instant, Instant]:
    """`steps.rk4`, cut at each stage: the next point, and the mean rate so far. The last stage ends the step."""
    problem = equations.problem
    v = steps.command(problem.actuation, wanted, saturate)
    rates = rate_under(equations, point, v)
    weight, time = jnp.array([1, 2, 2, 1])[stage] / 6, jnp.array(steps.TIMES)[(stage + 1) % 4]
    mean = Instant({**mean, **{name: jnp.where(stage, mean[name], 0) + weight * rates[name] for name in rates}})

    def finish() -> Carry:
        state = steps.moved(carry.variables, {name: mean[name] for name in rates}, problem.dt)
        after = judged(equations, closed(equations, carry, state, mean[PRICES] if PRICES in rates else 1.0, v, normals))
        return kept(is_running(problem, carry), after, carry)

    return jax.lax.cond(stage == 3, finish, lambda: carry), steps.moved(carry.variables, rates, time * problem.dt), mean


def _normals(rows: Array, count: int, normals_of: Normals) -> Array | None:
    if not normals_of.size:
        return None
    normals = np.zeros((MOST_STEPS, len(rows), normals_of.size))
    normals[:count] = [normals_of(rows, ahead) for ahead in range(count)]
    return normals


def _in_windows(
    equations: Equations, whole: Carry, rows: Array, steering: Steering, count: int, normals_of: Normals
) -> tuple[Array, Carry]:
    """The running rows go through the loop in windows of one size, so that little is spent on those that ended."""
    library, key = equations.library, (steering.key, steering.saturate)
    if key not in equations.compiled:
        equations.compiled[key] = _compiled(partial(_whole_steps, equations, steering._replace(held=None)))

    def advanced(carry: Carry, rows: Array) -> Carry:
        held, normals = (
            None if steering.held is None else steering.held[rows],
            _normals(rows, count, normals_of),
        )
        return equations.compiled[key](mapped(library.array, carry), held, normals, np.int64(count))

    size = len(whole.steps)
    windows = math.ceil(sum(value.size for value in whole.variables.values()) / library.call_numbers)
    if (width := math.ceil(size / windows)) == size:
        return np.arange(size), advanced(whole, np.arange(size))
    filled = np.resize(rows, (math.ceil(len(rows) / width), width))
    # The rows that only fill the last window get a place past the histories' end, where JAX drops what is written.
    places = np.append(rows, np.full(filled.size - len(rows), size)).reshape(filled.shape)
    parts, histories = [], whole.histories
    for window, row in zip(filled, places, strict=True):
        parts.append(advanced(taken(library, whole, window)._replace(row=row, histories=histories), window))
        histories = parts[-1].histories
    return rows, mapped(lambda *arrays: np.concatenate(arrays)[: len(rows)], *parts)._replace(histories=histories)


def _by_stages(
    equations: Equations, whole: Carry, rows: Array, steering: Steering, count: int, normals_of: Normals
) -> tuple[Array, Carry]:
    problem, library, everyone = equations.problem, equations.library, np.arange(len(whole.steps))
    if (key := ("by stages", steering.saturate)) not in equations.compiled:
        equations.compiled[key] = _compiled(partial(_one_stage, equations, steering.saturate))
    carry = mapped(library.array, whole)
    for ahead in range(count):
        point, normals = carry.variables, normals_of(everyone, ahead)
        mean = Instant({**point, PRICES: carry.sums})
        for stage in range(4):
            wanted = np.zeros((len(everyone), problem.actuation.size))
            wanted[rows] = steering.ask(taken(library, carry._replace(variables=point), rows), stage, rows)  # type: ignore[misc]
            carry, point, mean = equations.compiled[key](carry, point, mean, np.int64(stage), wanted, normals)
        rows = np.flatnonzero(is_running(problem, mapped(library.host, carry)))
        if not len(rows):
            break
    return everyone, carry


def run(
    equations: Equations, whole: Carry, rows: Array, steering: Steering, count: int, normals_of: Normals
) -> tuple[Array, Carry]:
    """As `loops.run`."""
    return (_by_stages if steering.ask else _in_windows)(equations, whole, rows, steering, count, normals_of)
