"""L-BFGS with backtracking. SciPy's holds the GIL, and costs more for each iteration than the adjoint does."""

import math

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.planning.adjoint import crossing_and_gradient
from sync_gym.agents.planning.general_adjoint import cost_and_gradient
from sync_gym.agents.planning.task import Task
from sync_gym.core.jit import reducing_kernel

_MEMORY = 6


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
def _cost(plan: Array, tape: Array, task: Task, gradient: Array) -> float:
    if task.is_identical:
        return float(crossing_and_gradient(plan, tape, task.K, task.amplitude, task.r_target, task.dt, gradient))
    return float(cost_and_gradient(plan, tape, task, gradient, np.empty(len(plan))))


@reducing_kernel
def improve(plan: Array, tape: Array, task: Task, iterations: int) -> float:
    """Lower the plan's cost in place, and return it."""
    shape, x = plan.shape, plan.reshape(-1)
    gradient, trial, trial_gradient, way = (
        np.zeros(x.size),
        np.empty(x.size),
        np.empty(x.size),
        np.empty(x.size),
    )
    moves, changes = np.empty((_MEMORY, x.size)), np.empty((_MEMORY, x.size))
    curvature, shares = np.empty(_MEMORY), np.empty(_MEMORY)
    time = _cost(plan, tape, task, gradient.reshape(shape))
    pairs, scale = 0, 0.3 / task.dt
    if not task.is_identical:  # a first step that turns each row by about a tenth
        scale = 0.1 * math.sqrt(len(plan) / (_dot(gradient, gradient) + 1e-300))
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
        while slope * length < (-1e-8 if task.is_identical else -1e-6 * time):
            _combine(trial, x, length, way)
            found = _cost(trial.reshape(shape), tape, task, trial_gradient.reshape(shape))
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
