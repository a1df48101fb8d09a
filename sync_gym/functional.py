"""The task as plain functions. They are pure, and run on NumPy, torch and JAX arrays alike.

Phases have shape (..., N), with any leading axes for a batch. `problem` is a constant: under `jax.jit`, close over it
or mark it static. NumPy arguments follow the others into their library and onto their device.
Scores always come from the compiled core, which the tests hold to these functions.
"""

import math
import warnings
from typing import Any

from sync_gym._support.arrays import as_floats, joined, largest, like, neighbour_sum, safe_sqrt
from sync_gym.actuation import RESPONSES
from sync_gym.problem import Problem

Array = Any
_COARSEST = 0.01  # of dt: how far rounding may move a phase in one step, where rates near 1 are what matters


def velocity(problem: Problem, theta: Array, v: Array = None, omega: Array = None) -> Array:
    """d theta_i / dt = omega_i + (K / n) sum_j A_ij sin(theta_j - theta_i - phase_lag) + u_i.

    `v` is a command as `budget` returns it, or None for no control. `omega` is each episode's frequencies, as
    `env.unwrapped.omega` gives them, `omega_mean` included. It is needed where the problem draws them.
    """
    xp, theta = _phases(problem, theta, v, omega)
    x, y = xp.cos(theta), xp.sin(theta)
    if problem.coupling is None:
        sum_x, sum_y = xp.sum(x, axis=-1, keepdims=True), xp.sum(y, axis=-1, keepdims=True)
    else:
        sum_x, sum_y = neighbour_sum(problem.coupling, x), neighbour_sum(problem.coupling, y)
    if problem.phase_lag:
        x, y = xp.cos(theta + problem.phase_lag), xp.sin(theta + problem.phase_lag)
    rate = problem.edge_gain * (sum_y * x - sum_x * y)  # sin(a - b) = sin a cos b - cos a sin b
    if (omega := _frequencies(problem, theta, omega)) is not None:
        rate = rate + omega
    return rate if v is None else rate + control(problem, theta, v)


def control(problem: Problem, theta: Array, v: Array) -> Array:
    """u_i = Z(theta_i) (B v)_i, the push that the command `v` gives each oscillator."""
    xp, theta = _phases(problem, theta, v)
    actuation, u = problem.actuation, like(theta, v)
    _check_size("v", u, actuation.size)
    if actuation.matrix is not None:
        u = u @ like(theta, actuation.matrix.T)
    elif actuation.positions is not None:
        u = xp.take(u, like(theta, actuation.entry_of, xp.int32), axis=-1) * like(theta, actuation.reach)
    if problem.response is None:
        return u
    constant, cos, sin = RESPONSES[problem.response]
    return u * (constant + cos * xp.cos(theta) + sin * xp.sin(theta))


def budget(problem: Problem, action: Array, saturate: bool = False) -> Array:
    """The command v of an action: sqrt(P) times it, shrunk into ||v||^2 <= P. Where u = v, its mean goes first.

    With `saturate` the action is a direction, as an agent's answer is, and v has the full power. Zero stays zero.
    """
    xp, action = as_floats(action)
    _check_size("action", action, problem.actuation.size)
    if problem.actuation.is_plain:
        action = action - xp.mean(action, axis=-1, keepdims=True)
    norm, scaled = safe_sqrt(xp.sum(action * action, axis=-1, keepdims=True), 1e-24 if saturate else 1.0)
    gain = problem.actuation.amplitude / norm
    return action * (xp.where(scaled, gain, xp.zeros_like(gain)) if saturate else gain)


def step(
    problem: Problem,
    theta: Array,
    action: Any,
    omega: Array = None,
    noise: Array = None,
    *,
    saturate: bool = False,
    wrap: bool = False,
) -> Array:
    """The phases after one RK4 step of `problem.dt`.

    Args:
        action: as the environment's, held over the step. Or a function of the phases, asked at each RK stage.
        omega: as for `velocity`.
        noise: standard normals shaped like `theta`, for a noisy problem; or 0, to go without.
        saturate: as for `budget`.
        wrap: return phases from 0 to 2 pi. In float32, phases that keep growing soon lose their precision.
    """
    _, theta = _phases(problem, theta, omega, noise)
    first = action(theta) if callable(action) else action
    _, theta = _phases(problem, theta, first)
    held = budget(problem, like(theta, first), saturate)

    def slope(at: Array) -> Array:
        return velocity(problem, at, budget(problem, action(at), saturate) if callable(action) else held, omega)

    dt = problem.dt
    k1 = velocity(problem, theta, held, omega)
    k2 = slope(theta + dt / 2 * k1)
    k3 = slope(theta + dt / 2 * k2)
    k4 = slope(theta + dt * k3)
    theta = theta + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    if noise is not None:
        theta = theta + problem.noise * dt**0.5 * _normals(problem, theta, noise)
    elif problem.noise > 0:
        warnings.warn("the problem is noisy, but this step is not: pass noise=, standard normals or 0", stacklevel=2)
    _check_precision(problem, theta, omega, wrap)
    return theta % (2 * math.pi) if wrap else theta


def order(theta: Array) -> Array:
    """r, shape (...), where r e^{i psi} = mean_j e^{i theta_j}. At r = 0 its gradient is taken to be 0."""
    return _mean_field(theta)[0][..., 0]


def relative_phases(theta: Array) -> Array:
    """phi = theta - psi, not wrapped. psi is taken to be 0 where r vanishes."""
    xp, theta = as_floats(theta)
    _, cos, sin = _mean_field(theta)
    return theta - xp.atan2(sin, cos)


def observation(problem: Problem, theta: Array, omega: Array = None, held: Array = None) -> Array:
    """What the environment shows, in the precision of `theta`. With a dwell, it needs `held` from `count_held`."""
    xp, theta = _phases(problem, theta, omega, held)
    phi = relative_phases(theta)
    parts = [xp.cos(phi), xp.sin(phi)]
    if problem.has_frequencies:
        omega = xp.broadcast_to(_frequencies(problem, theta, omega), theta.shape)
        parts.append(omega - xp.mean(omega, axis=-1, keepdims=True))
    if problem.response is not None:
        parts += _mean_field(theta)[1:]
    if problem.dwell:
        if held is None:
            raise ValueError("this problem has a dwell, so pass held, which count_held gives")
        parts.append(problem.objective.share_done(like(theta, held))[..., None])
    return xp.concat(parts, axis=-1)


def goal_holds(problem: Problem, theta: Array) -> Array:
    """Whether r is at the target or past it, shape (...)."""
    return problem.objective.holds(order(theta))


def count_held(problem: Problem, theta: Array, held: Array = None) -> Array:
    """For how many steps in a row the goal has held. Call it at the start, then after each step with `held`."""
    xp, theta = _phases(problem, theta, held)
    holds = xp.astype(goal_holds(problem, theta), theta.dtype)
    return holds * (problem.objective.held_at_start if held is None else like(theta, held) + 1)


def is_done(problem: Problem, held: Array) -> Array:
    """Whether the goal has held for the whole dwell."""
    return problem.objective.is_done(held)


def crossing_time(problem: Problem, r: Array, miss_weight: float = 0.0) -> Array:
    """A differentiable time to the goal, from r at steps 0, 1, 2, ... along the last axis.

    It takes r to be linear within a step, so it is less than one `dt` before the scored time. A miss counts as the time
    of the last step, plus `miss_weight` times how far r falls short there (or over the last dwell),
    which gives it a gradient.
    """
    xp, r = as_floats(r)
    margin = problem.objective.margin(r)
    dwell = problem.objective.dwell_steps
    if r.shape[-1] < dwell + 2:
        raise ValueError(f"r must hold at least {dwell + 2} steps along its last axis, got shape {tuple(r.shape)}")
    failures = xp.cumulative_sum(xp.astype(margin < 0, xp.int32), axis=-1, include_initial=True)
    stays = failures[..., dwell + 1 :] == failures[..., : -dwell - 1]  # the goal holds from this step through the dwell
    waiting = xp.cumulative_sum(xp.astype(stays, xp.int32), axis=-1) == 0
    crosses = waiting[..., :-1] & ~waiting[..., 1:]
    # Each step counts whole while that stay is still ahead, and the step that crosses into it counts in part.
    before, after = margin[..., : -dwell - 1], margin[..., 1 : r.shape[-1] - dwell]
    part = -before / xp.where(crosses, after - before, xp.ones_like(before))
    steps = dwell + xp.sum(xp.where(crosses, part, xp.astype(waiting[..., 1:], r.dtype)), axis=-1)
    last = margin[..., -dwell - 1 :]
    shortfall = -xp.mean(xp.where(last < 0, last, xp.zeros_like(last)), axis=-1)
    return problem.dt * steps + miss_weight * shortfall * xp.astype(waiting[..., -1], r.dtype)


def _mean_field(theta: Array) -> tuple[Array, Array, Array]:
    """r, cos(psi) and sin(psi), each of shape (..., 1)."""
    xp, theta = as_floats(theta)
    x, y = xp.mean(xp.cos(theta), axis=-1, keepdims=True), xp.mean(xp.sin(theta), axis=-1, keepdims=True)
    r, defined = safe_sqrt(x * x + y * y)
    zero = 0 * x  # NaN stays NaN
    return xp.where(defined, r, zero), xp.where(defined, x / r, zero + 1), xp.where(defined, y / r, zero)


def _frequencies(problem: Problem, theta: Array, omega: Array) -> Array:
    if omega is None and problem.omega_std > 0:
        raise ValueError("this problem draws its frequencies for each episode, so pass them as omega")
    if omega is None and (problem.omega is not None or problem.omega_mean):
        omega = problem.omega_mean + (0.0 if problem.omega is None else problem.omega)
    if omega is None:
        return None
    omega = like(theta, omega)
    if omega.ndim:  # one number is a frequency for all
        _check_size("omega", omega, problem.N)
    return omega


def _normals(problem: Problem, theta: Array, noise: Array) -> Array:
    xp, normals = as_floats(noise)
    is_flag = noise is True or getattr(noise, "dtype", None) == xp.bool
    if is_flag or (normals.ndim == 0 and largest(normals)):
        raise ValueError(f"noise must be standard normals of shape (..., {problem.N}), or 0; step draws none itself")
    if normals.ndim:
        _check_size("noise", normals, problem.N)
    return like(theta, normals)


def _check_precision(problem: Problem, theta: Array, omega: Array, wrapped: bool) -> None:
    xp, theta = as_floats(theta)
    eps = float(xp.finfo(theta.dtype).eps)
    if eps < 1e-15:
        return
    size = 2 * math.pi if wrapped else largest(theta)
    if size is None:  # then by where the frequencies lead
        own = problem.omega_mean + (0.0 if problem.omega is None else problem.omega)
        size = problem.t_max * (largest(as_floats(own if omega is None else omega)[1]) or abs(problem.omega_mean))
    if eps * size > _COARSEST * problem.dt:
        cure = "use float64" if wrapped else "pass wrap=True, or use float64"
        warnings.warn(
            f"in {theta.dtype}, the phases grow too large for steps of dt = {problem.dt:g}: {cure}", stacklevel=3
        )


def _phases(problem: Problem, theta: Array, *beside: Array) -> tuple[Any, Array]:
    xp, theta = as_floats(joined(theta, *beside))
    _check_size("theta", theta, problem.N)
    return xp, theta


def _check_size(name: str, array: Array, size: int) -> None:
    if tuple(array.shape[-1:]) != (size,):
        raise ValueError(f"{name} must have shape (..., {size}), got {tuple(array.shape)}")
