"""One start's plan on the paper's task, as a thin call of `general_planner`."""

import math

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.planning.general_planner import Planner, gathering_offsets
from sync_gym.agents.planning.task import task_of
from sync_gym.problem import Problem

__all__ = ["gathering_offsets", "optimize"]


def optimize(phi: Array, problem: Problem, dt: float, starts: int, iterations: int) -> Array:
    """The best plan found from the phases `phi`: unit directions (intervals, N), each held for `dt`."""
    if problem.P == 0:
        return np.zeros((1, problem.N))
    planner = Planner(task_of(problem, dt), phi, math.ceil(problem.t_max / dt))
    return planner.commands(planner.optimize([], starts, iterations))
