"""L-BFGS with backtracking. SciPy's holds the GIL, and costs more for each iteration than the adjoint does."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numba.extending import overload

from sync_gym._lanes.jit import reducing_kernel
from sync_gym._support.checks import Array
from sync_gym.agents.planning._cost import dot
from sync_gym.agents.planning.general_adjoint import _widened, cost_and_gradient
from sync_gym.agents.planning.task import Task

_MEMORY = 6


@reducing_kernel
def _combine(out: Array, a: Array, factor: float, b: Array) -> None:
    for i in range(len(out)):
        out[i] = a[i] + factor * b[i]


@reducing_kernel
def _add(out: Array, factor: float, b: Array) -> None:
    for i in range(len(out)):
        out[i] += factor * b[i]


class _Source(Protocol):
    """Gradients that come from Python, and not from the adjoint."""

    def margins(self, plan: Array, task: Task) -> Array: ...
    def prices(self, plan: Array, task: Task) -> Array: ...
    def cost_and_gradient(self, plan: Array, task: Task, gradient: Array) -> float: ...


def _cost(plan: Array, source: _Source, task: Task, gradient: Array) -> float:
    return source.cost_and_gradient(plan, task, gradient)


@overload(_cost, strict=False)
def _compiled_cost(plan: object, source: object, task: object, gradient: object) -> Callable[..., float]:
    def by_adjoint(plan: Array, source: Array, task: Task, gradient: Array) -> float:
        tape = source if source.shape[2] == 4 else _widened(source)
        return float(cost_and_gradient(plan, tape, task, gradient, np.empty(len(plan))))

    return by_adjoint


@reducing_kernel
def improve(plan: Array, tape: _Source, task: Task, iterations: int) -> float:
    """Lower the plan's cost in place, and return it.

    Compiled, it takes the adjoint's tape. As plain Python, `improve.py_func`, it takes any other source of gradients.
    """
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
    pairs = 0
    scale = 0.1 * math.sqrt(len(plan) / (dot(gradient, gradient) + 1e-300))  # turns each row by about a tenth
    for _ in range(iterations if time < math.inf else 0):
        way[:] = 0.0
        _add(way, -1.0, gradient)
        for pair in range(pairs - 1, max(pairs - _MEMORY, 0) - 1, -1):
            m = pair % _MEMORY
            shares[m] = dot(moves[m], way) / curvature[m]
            _add(way, -shares[m], changes[m])
        way *= scale
        for pair in range(max(pairs - _MEMORY, 0), pairs):
            m = pair % _MEMORY
            _add(way, shares[m] - dot(changes[m], way) / curvature[m], moves[m])
        slope, length, found = dot(way, gradient), 1.0, math.inf
        while slope * length < -1e-6 * time:
            _combine(trial, x, length, way)
            found = _cost(trial.reshape(shape), tape, task, trial_gradient.reshape(shape))
            if found <= time + 1e-4 * length * slope:
                break
            length *= 0.4
        if not found < time:
            break
        _combine(way, trial_gradient, -1.0, gradient)
        bend = dot(way, trial) - dot(way, x)
        if bend > 1e-14:
            m = pairs % _MEMORY
            _combine(moves[m], trial, -1.0, x)
            _combine(changes[m], trial_gradient, -1.0, gradient)
            curvature[m], scale, pairs = bend, bend / dot(way, way), pairs + 1
        _combine(x, trial, 0.0, trial)
        gradient, trial_gradient, time = trial_gradient, gradient, found
    return time
