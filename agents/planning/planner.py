"""Optimizing one start's plan: several first guesses, a short race between them, then a long polish.

L-BFGS is written out here because SciPy's holds the GIL and costs more for each iteration than the adjoint does.
"""

import math

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.planning.adjoint import centroid, crossing_and_gradient, record_step, saturate
from sync_gym.core.jit import reducing_kernel
from sync_gym.problem import Problem

_MEMORY = 6
_GUESS_RHO = 0.7
_GUESS_FADE = 1.5
"""Time in which a guess turns from its own gathering phase to the mean phase."""
_FINALISTS = 3


@reducing_kernel
def _guess(tape: Array, plan: Array, offset: float, K: float, amplitude: float, r_target: float, dt: float) -> int:
    """Fill `plan` with the geometric law, gathering at first around psi + `offset`. Returns the steps it took."""
    u = np.empty(plan.shape[1])
    X, Y = centroid(tape[0, 0])
    aim = math.atan2(Y, X) + offset
    for k in range(len(plan)):
        X, Y = centroid(tape[k, 0])
        own, r = max(0.0, 1 - k * dt * max(K, amplitude) / _GUESS_FADE), math.hypot(X, Y) + 1e-300
        phase = math.atan2(own * math.sin(aim) + (1 - own) * Y / r, own * math.cos(aim) + (1 - own) * X / r)
        cos, sin = math.cos(phase), math.sin(phase)
        for i in range(len(u)):
            x, y = tape[k, 0, 0, i], tape[k, 0, 1, i]
            u[i] = (x * sin - y * cos) / (1 + _GUESS_RHO**2 + 2 * _GUESS_RHO * (x * cos + y * sin))
        saturate(u, 1.0, plan[k])
        saturate(plan[k], amplitude, u)
        if record_step(tape, k, u, K, dt) >= r_target:
            return k + 1
    return len(plan)


@reducing_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@reducing_kernel
def _combine(out: Array, a: Array, factor: float, b: Array) -> None:
    for i in range(len(out)):
        out[i] = a[i] + factor * b[i]


@reducing_kernel
def _add(out: Array, factor: float, b: Array) -> None:
    for i in range(len(out)):
        out[i] += factor * b[i]


@reducing_kernel
def _improve(
    plan: Array, tape: Array, K: float, amplitude: float, r_target: float, dt: float, iterations: int
) -> float:
    """L-BFGS with backtracking, in place. Returns the crossing time."""
    shape, x = plan.shape, plan.reshape(-1)
    gradient, trial, trial_gradient, way = (
        np.zeros(x.size),
        np.empty(x.size),
        np.empty(x.size),
        np.empty(x.size),
    )
    moves, changes = np.empty((_MEMORY, x.size)), np.empty((_MEMORY, x.size))
    curvature, shares = np.empty(_MEMORY), np.empty(_MEMORY)
    time = crossing_and_gradient(plan, tape, K, amplitude, r_target, dt, gradient.reshape(shape))
    pairs, scale = 0, 0.3 / dt
    for _ in range(iterations if time < math.inf else 0):
        way[:] = 0.0
        _add(way, -1.0, gradient)
        for pair in range(pairs - 1, max(pairs - _MEMORY, 0) - 1, -1):
            m = pair % _MEMORY
            shares[m] = _dot(moves[m], way) / curvature[m]
            _add(way, -shares[m], changes[m])
        way *= scale
        for pair in range(max(pairs - _MEMORY, 0), pairs):
            m = pair % _MEMORY
            _add(way, shares[m] - _dot(changes[m], way) / curvature[m], moves[m])
        slope, length, found = _dot(way, gradient), 1.0, math.inf
        while slope * length < -1e-8:
            _combine(trial, x, length, way)
            found = crossing_and_gradient(
                trial.reshape(shape), tape, K, amplitude, r_target, dt, trial_gradient.reshape(shape)
            )
            if found <= time + 1e-4 * length * slope:
                break
            length *= 0.4
        if not found < time:
            break
        _combine(way, trial_gradient, -1.0, gradient)
        bend = _dot(way, trial) - _dot(way, x)
        if bend > 1e-14:
            m = pairs % _MEMORY
            _combine(moves[m], trial, -1.0, x)
            _combine(changes[m], trial_gradient, -1.0, gradient)
            curvature[m], scale, pairs = bend, bend / _dot(way, way), pairs + 1
        _combine(x, trial, 0.0, trial)
        gradient, trial_gradient, time = trial_gradient, gradient, found
    return time


def gathering_offsets(starts: int) -> Array:
    """0 first, then alternating sides: dense near the mean phase, and reaching round the circle."""
    index = np.arange(starts)
    return np.pi * (-1.0) ** index * ((index + 1) // 2 / max(starts // 2, 1)) ** 1.7


def optimize(phi: Array, problem: Problem, dt: float, starts: int, iterations: int) -> Array:
    """The best plan found from the phases `phi`: unit directions (intervals, N), each held for `dt`."""
    horizon = math.ceil(problem.t_max / dt)
    tape, guess = np.empty((horizon + 1, 4, 2, problem.N)), np.empty((horizon, problem.N))
    tape[0, 0] = np.cos(phi), np.sin(phi)
    physics = problem.K, math.sqrt(problem.P), problem.r_target, dt
    if problem.P == 0:
        return np.zeros((1, problem.N))
    plans = [guess[: _guess(tape, guess, offset, *physics)].copy() for offset in gathering_offsets(starts)]
    for budget, survivors in ((iterations // 8, _FINALISTS), (iterations, 1)):
        times = np.array([_improve(plan, tape, *physics, budget) for plan in plans])
        lengths = np.clip(np.ceil(times / dt), 1, horizon).astype(int)
        plans = [plans[index][: lengths[index]] for index in np.argsort(times, kind="stable")[:survivors]]
    return plans[0] / np.maximum(np.linalg.norm(plans[0], axis=1, keepdims=True), 1e-300)
