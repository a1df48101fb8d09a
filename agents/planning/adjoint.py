"""The adjoint on the paper's task, as thin calls of `general_adjoint`.

A *plan* has shape (intervals, N): each row is a direction, held for one RK4 step at full power.
A *tape* has shape (intervals + 1, 4, 2, N): the cosines and sines at each stage of each step.
"""

import math

import numpy as np

from sync_gym._lanes.jit import reducing_kernel
from sync_gym._support.checks import Array
from sync_gym.agents.planning._cost import saturate
from sync_gym.agents.planning.general_adjoint import _widened, centroid, cost_and_gradient, margin_at, take_step
from sync_gym.agents.planning.task import Edges, Task

__all__ = ["centroid", "crossing_and_gradient", "record_step", "saturate"]


@reducing_kernel
def _papers_task(n: int, K: float, amplitude: float, r_target: float, dt: float) -> Task:
    """Its plans cost inf if they end before the crossing."""
    none = Edges(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0))
    physics = np.zeros(n), K, none, none, (1.0, 0.0)
    inputs = (1.0, 0.0, 0.0), True, np.arange(n), np.empty((0, 0)), n, amplitude
    return Task(*(physics + inputs + (r_target, 1.0, dt, 1, 1.0, math.inf, False, True, 0.0, 0.0, 0.0)))


@reducing_kernel
def record_step(tape: Array, k: int, u: Array, K: float, dt: float) -> float:
    """Step from `tape[k, 0]` to `tape[k + 1, 0]`, keeping the stages, and return the new r."""
    task, wide = _papers_task(len(u), float(K), 1.0, 0.0, float(dt)), _widened(tape[k : k + 2])
    take_step(wide, 0, u, task, np.empty(len(u)))
    tape[k], tape[k + 1, 0] = wide[0, :, :2], wide[1, 0, :2]
    return float(margin_at(wide, 1, task))


@reducing_kernel
def crossing_and_gradient(
    plan: Array, tape: Array, K: float, amplitude: float, r_target: float, dt: float, gradient: Array
) -> float:
    """The crossing time from `tape[0, 0]`, with r linear within a step; inf if the plan ends first."""
    task = _papers_task(plan.shape[1], float(K), float(amplitude), float(r_target), float(dt))
    wide = _widened(tape)
    time = float(cost_and_gradient(plan, wide, task, gradient, np.empty(len(plan))))
    tape[:] = wide[:, :, :2]
    return time
