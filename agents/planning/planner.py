"""One start's plan for identical oscillators: several first guesses, a short race between them, then a long polish."""

import math

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.planning.adjoint import centroid, record_step, saturate
from sync_gym.agents.planning.lbfgs import improve
from sync_gym.agents.planning.task import task_of
from sync_gym.core.jit import reducing_kernel
from sync_gym.problem import Problem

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
    task = task_of(problem, dt)._replace(dt=dt, substeps=1, is_identical=True)
    if problem.P == 0:
        return np.zeros((1, problem.N))
    plans = [guess[: _guess(tape, guess, offset, *physics)].copy() for offset in gathering_offsets(starts)]
    for budget, survivors in ((iterations // 8, _FINALISTS), (iterations, 1)):
        times = np.array([improve(plan, tape, task, budget) for plan in plans])
        lengths = np.clip(np.ceil(times / dt), 1, horizon).astype(int)
        plans = [plans[index][: lengths[index]] for index in np.argsort(times, kind="stable")[:survivors]]
    return plans[0] / np.maximum(np.linalg.norm(plans[0], axis=1, keepdims=True), 1e-300)
