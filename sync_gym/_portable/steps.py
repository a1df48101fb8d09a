"""What every system shares: the budget, RK4 and the dwell. These are pure functions, for arrays of any library."""

from collections.abc import Callable

import numpy as np
from array_api_compat import is_jax_array

from sync_gym._lanes.tracing.arrays import Traced
from sync_gym._support.arrays import like, namespace, safe_sqrt
from sync_gym.actuation import RESPONSES, Actuation
from sync_gym.problem import Problem
from sync_gym.systems._hooks import mean_field
from sync_gym.systems._instant import Instant, Tensor, Variables

TIMES = (0.0, 0.5, 0.5, 1.0)
"""Of RK4's four stages, as shares of the step."""
_MOST_ROUNDS = 16  # each cuts the unspent budget, times the weight of the free inputs, to a quarter or less


def budget(actuation: Actuation, action: Tensor, saturate: bool = False) -> Tensor:
    """sqrt(P) times `action`, shrunk into the power ball, or with `saturate` scaled to its edge."""
    xp = namespace(action)
    if actuation.limits is not None:
        return command(actuation, action if saturate else action * like(action, actuation.scale), saturate)
    if actuation.is_plain:
        action = action - xp.mean(action, axis=-1, keepdims=True)
    norm, scaled = safe_sqrt(xp.sum(action * action, axis=-1, keepdims=True), 1e-24 if saturate else 1.0)
    gain = actuation.amplitude / norm
    return action * (xp.where(scaled, gain, xp.zeros_like(gain)) if saturate else gain)


def command(actuation: Actuation, direction: Tensor, saturate: bool) -> Tensor:
    """The command v of an agent's answer, which may be so large or so small that its square is out of range."""
    xp, is_traced = namespace(direction), isinstance(direction, Traced)
    if actuation.limits is not None:  # the sum lets an answer that is NaN or inf be seen
        return (_furthest if saturate else _allowed)(actuation, direction) + 0 * direction
    if not (actuation.is_plain or is_traced or is_jax_array(direction)):  # the usual case, in two passes
        length = xp.linalg.vector_norm(direction, axis=-1, keepdims=True)
        length = length if saturate else xp.maximum(length, xp.full_like(length, actuation.amplitude))
        if length.min() > 1e-100 and length.max() < 1e100:
            return direction * (actuation.amplitude / length)
    size = xp.max(xp.abs(direction), axis=-1, keepdims=True)
    unit = size if saturate else size * 1e-100 + actuation.amplitude
    unit = xp.where(unit == 0, xp.ones_like(unit), unit)
    return budget(actuation, direction * (1 / unit) if is_traced else direction / unit, saturate)


def _allowed(actuation: Actuation, v: Tensor) -> Tensor:
    """`v` clipped to the limits, then shrunk into the power ball, which keeps it within them."""
    xp, (low, high) = namespace(v), (like(v, side) for side in actuation._bounds)
    v = xp.minimum(xp.maximum(v, low), high)
    if not _budget_binds(actuation):
        return v
    square = xp.sum(v * v, axis=-1, keepdims=True)
    is_past = square > actuation.P
    return xp.where(is_past, v * actuation.P**0.5 / xp.sqrt(xp.where(is_past, square, xp.ones_like(square))), v)


def _budget_binds(actuation: Actuation) -> bool:
    """JAX may trace P, and then it is not known."""
    return not isinstance(actuation.P, float) or np.square(actuation.scale).sum() > actuation.P


def _furthest(actuation: Actuation, direction: Tensor) -> Tensor:
    """The allowed command that goes furthest along `direction`: the clip of gain * direction that spends the budget.

    Each round gives what the clipped inputs leave of the budget to the others. That is Newton's method on a concave
    function of gain^2, so it never overspends, and it is exact once no further input is clipped.
    """
    xp, (low, high) = namespace(direction), (like(direction, side) for side in actuation._bounds)
    zero = xp.zeros_like(direction)
    corner = xp.where(direction > 0, high, xp.where(direction < 0, low, zero))
    if not _budget_binds(actuation):
        return corner
    sizes, room = xp.where(corner == 0, zero, xp.abs(direction)), corner * corner
    largest = xp.max(sizes, axis=-1, keepdims=True)
    squares = (sizes / xp.where(largest == 0, xp.ones_like(largest), largest)) ** 2
    spent = zero
    for _ in range(min(actuation.size, _MOST_ROUNDS)):
        is_free = spent < room
        weights = xp.where(is_free, squares, zero)
        left = actuation.P - xp.sum(xp.where(is_free, zero, room), axis=-1, keepdims=True)
        total = xp.sum(weights, axis=-1, keepdims=True)
        spent = xp.where(is_free, xp.abs(left) * (weights / xp.where(total == 0, xp.ones_like(total), total)), room)
    return xp.sign(corner) * xp.sqrt(xp.minimum(spent, room))


def _response(problem: Problem, state: Variables) -> Tensor:
    (constant, cos, sin), phases = RESPONSES[problem.response], mean_field(problem._system, problem, state)
    return constant + cos * phases.cos + sin * phases.sin


def push(problem: Problem, state: Variables, v: Tensor) -> Tensor:
    """u = Z(theta) (B v)."""
    xp, u, actuation = namespace(v), v, problem.actuation
    if actuation.matrix is not None:
        u = v @ like(v, actuation.matrix.T)
    elif actuation.positions is not None:
        u = xp.take(v, like(v, actuation.entry_of, xp.int32), axis=-1) * like(v, actuation.reach)
    return u if actuation.response is None else u * _response(problem, state)


def along(problem: Problem, state: Variables, wanted: Tensor) -> Tensor:
    """B^T (Z wanted), the transpose of `push`: the direction of the command that does most along a wanted push."""
    xp, actuation = namespace(wanted), problem.actuation
    if actuation.response is not None:
        wanted = wanted * _response(problem, state)
    if actuation.positions is not None:
        return xp.take(wanted, like(wanted, actuation.positions, xp.int32), axis=-1)
    return wanted if actuation.matrix is None else wanted @ like(wanted, actuation.matrix)


def moved(state: Variables, rates: Variables, time: Tensor) -> Instant:
    """`state` plus `time` times `rates`, by name."""
    return Instant({name: value + time * rates[name] if name in rates else value for name, value in state.items()})


def weighted(first: Tensor, second: Tensor, third: Tensor, fourth: Tensor) -> Tensor:
    """Six times the mean over a step, from the values at its stages."""
    return first + 2 * (second + third) + fourth


def rk4(state: Variables, rate_at: Callable[[Variables, int], Variables], dt: float) -> Instant:
    """One step. `rate_at` is given the state at a stage, and the stage's number."""
    first = rate_at(state, 0)
    second = rate_at(moved(state, first, dt / 2), 1)
    third = rate_at(moved(state, second, dt / 2), 2)
    fourth = rate_at(moved(state, third, dt), 3)
    return moved(
        state, {name: weighted(first[name], second[name], third[name], fourth[name]) for name in first}, dt / 6
    )


def kicked(state: Variables, noise: Tensor, dt: float, normals: Variables) -> Instant:
    """`state` with one step's noise on the variables that `normals` names."""
    return moved(state, normals, noise * dt**0.5)


def counted(holds: Tensor, count: Tensor) -> Tensor:
    """`Goal`'s `held`: `count` where the goal holds, and 0 where it is broken."""
    xp = namespace(count)
    return xp.where(holds, count, xp.zeros_like(count))
