"""The task as plain functions. They are pure, and run on NumPy, torch and JAX arrays alike.

Phases have shape (..., N), with any leading axes for a batch. `problem` is a constant: under `jax.jit`, close over it
or mark it static. NumPy arguments follow the others into their library and onto their device.
They check their arguments, and call the base `System` and the portable engine's steps. They decline a `system`.
"""

import math
import warnings
from typing import Any

from sync_gym._portable import steps as _steps
from sync_gym._support.arrays import as_floats, joined, largest, like
from sync_gym.problem import Problem
from sync_gym.systems._instant import Instant, Variables
from sync_gym.systems._traits import KURAMOTO
from sync_gym.systems.base import MeanField, System

Array = Any
_COARSEST = 0.01  # of dt: how far rounding may move a phase in one step, where rates near 1 are what matters


def velocity(problem: Problem, theta: Array, v: Array = None, omega: Array = None) -> Array:
    """d theta_i / dt = omega_i + (K / n) sum_j A_ij sin(theta_j - theta_i - phase_lag) + u_i.

    `v` is a command as `budget` returns it, or None for no control. `omega` is each episode's frequencies, as
    `env.unwrapped.omega` gives them, `omega_mean` included. It is needed where the problem draws them.
    """
    return _rate(problem, _state(problem, _phases(problem, theta, v, omega)[1], omega), v)["theta"]


def control(problem: Problem, theta: Array, v: Array) -> Array:
    """u_i = Z(theta_i) (B v)_i, the push that the command `v` gives each oscillator."""
    return _push(problem, Instant({"theta": _phases(problem, theta, v)[1]}), v)


def budget(problem: Problem, action: Array, saturate: bool = False) -> Array:
    """The command v of an action: sqrt(P) times it, shrunk into ||v||^2 <= P. Where u = v, its mean goes first.

    With `saturate` the action is a direction, as an agent's answer is, and v has the full power. Zero stays zero.
    """
    _, action = as_floats(action)
    _check_size("action", action, problem.actuation.size)
    return _steps.budget(problem.actuation, action, saturate)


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

    def rate_at(at: Variables, stage: int) -> Variables:
        return _rate(
            problem, at, budget(problem, action(at["theta"]), saturate) if stage and callable(action) else held
        )

    state = _steps.rk4(_state(problem, theta, omega), rate_at, problem.dt)
    if noise is not None:
        state = _steps.kicked(state, problem.noise, problem.dt, {"theta": _normals(problem, theta, noise)})
    elif problem.noise > 0:
        warnings.warn("the problem is noisy, but this step is not: pass noise=, standard normals or 0", stacklevel=2)
    _check_precision(problem, state["theta"], omega, wrap)
    return state["theta"] % (2 * math.pi) if wrap else state["theta"]


def order(theta: Array) -> Array:
    """r, shape (...), where r e^{i psi} = mean_j e^{i theta_j}. At r = 0 its gradient is taken to be 0."""
    return MeanField(as_floats(theta)[1]).r[..., 0]


def relative_phases(theta: Array) -> Array:
    """phi = theta - psi, not wrapped. psi is taken to be 0 where r vanishes."""
    xp, theta = as_floats(theta)
    field = MeanField(theta)
    return theta - xp.atan2(field.sin_psi, field.cos_psi)


def observation(problem: Problem, theta: Array, omega: Array = None, held: Array = None) -> Array:
    """What the environment shows, in the precision of `theta`. With a dwell, it needs `held` from `count_held`."""
    xp, theta = _phases(problem, theta, omega, held)
    state = {"theta": theta}
    if problem.has_frequencies:
        state["omega"] = xp.broadcast_to(_frequencies(problem, theta, omega), theta.shape)
    if problem.dwell:
        if held is None:
            raise ValueError("this problem has a dwell, so pass held, which count_held gives")
        state["dwell_done"] = problem.objective.share_done(like(theta, held))
    return System().observe(problem, state)


def goal_holds(problem: Problem, theta: Array) -> Array:
    """Whether r is at the target or past it, shape (...)."""
    problem.require_only("sync_gym.functional", KURAMOTO)
    return System().margin(problem, {"theta": as_floats(theta)[1]}) >= 0


def count_held(problem: Problem, theta: Array, held: Array = None) -> Array:
    """For how many steps in a row the goal has held. Call it at the start, then after each step with `held`."""
    _, theta = _phases(problem, theta, held)
    count = like(theta, problem.objective.held_at_start) if held is None else like(theta, held) + 1
    return _steps.counted(goal_holds(problem, theta), count)


def is_done(problem: Problem, held: Array) -> Array:
    """Whether the goal has held for the whole dwell."""
    return problem.objective.is_done(held)


def crossing_time(problem: Problem, r: Array, miss_weight: float = 0.0) -> Array:
    """A differentiable time to the goal, from r at steps 0, 1, 2, ... along the last axis.

    It takes r to be linear within a step, so it is less than one `dt` before the scored time. A miss counts as the time
    of the last step, plus `miss_weight` times how far r falls short there (or over the last dwell),
    which gives it a gradient.
    """
    problem.require_only("sync_gym.functional", KURAMOTO)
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


def _state(problem: Problem, theta: Array, omega: Array) -> Instant:
    omega = _frequencies(problem, theta, omega)
    return Instant({"theta": theta, "omega": 0.0 if omega is None else omega})


def _push(problem: Problem, state: Variables, v: Array) -> Array:
    v = like(state["theta"], v)
    _check_size("v", v, problem.actuation.size)
    return _steps.push(problem, state, v)


def _rate(problem: Problem, state: Variables, v: Array) -> Variables:
    return System().rate(problem, state, 0.0 if v is None else _push(problem, state, v))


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
    problem.require_only("sync_gym.functional", KURAMOTO)
    xp, theta = as_floats(joined(theta, *beside))
    _check_size("theta", theta, problem.N)
    return xp, theta


def _check_size(name: str, array: Array, size: int) -> None:
    if tuple(array.shape[-1:]) != (size,):
        raise ValueError(f"{name} must have shape (..., {size}), got {tuple(array.shape)}")
