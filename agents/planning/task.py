"""One start's problem, as the planner's kernels take it."""

import math
from typing import NamedTuple

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.actuation import RESPONSES
from sync_gym.agents.scales import scales_of
from sync_gym.problem import Problem
from sync_gym.systems._traits import KURAMOTO

BY_ADJOINT = (*KURAMOTO, "burn_in")
"""The problems whose gradients are written out."""
_MISS_WEIGHT = 30.0
_MAX_TURN = 0.5
_HORIZON = 30.0


class Edges(NamedTuple):
    """(K / n) A in CSR form; empty if all-to-all."""

    starts: Array
    sources: Array
    weights: Array


class Task(NamedTuple):
    """A row of a plan has `width` entries, and lasts `substeps` RK4 steps of `dt`.

    Where u = v, a row is a direction. Otherwise it has one spare entry: the row is scaled to the sphere, and the spare
    entry takes up unused power, so that the command can be anywhere in the ball.
    """

    omega: Array
    K: float
    """The mean field's gain."""
    edges: Edges
    reversed_edges: Edges
    lag: tuple[float, float]
    """Its cosine and sine."""
    response: tuple[float, float, float]
    is_plain: bool
    positions: Array
    columns: Array
    """B, transposed; or empty, if `positions` say whom each entry drives."""
    width: int
    amplitude: float
    r_target: float
    sign: float
    dt: float
    substeps: int
    rate: float
    """One over the problem's unit of time."""
    miss_weight: float
    """The time that a plan is charged for each unit of r by which it ends short."""
    sustains: bool
    """The cost is how far the margin stays short over a window, and not a crossing time."""
    is_identical: bool
    """No longer read."""
    first: float = 0.0
    """The step at which that window opens. It closes with the plan."""
    spare: float = 0.04
    """The margin that it asks for, and how gradually the cost sets in."""
    softness: float = 0.03


def _pace(problem: Problem, control_dt: float) -> tuple[int, float]:
    """The substeps, and one over the unit of time."""
    if not problem._has_only(BY_ADJOINT):  # its step and its horizon are all that is known of its rates
        return problem.steps_in(control_dt), _HORIZON / problem.t_max
    pull = problem.edge_gain * (problem.coupling.max_strength / 2 if problem.coupling else problem.N)
    omega = np.zeros(1) if problem.omega is None else problem.omega
    spread = 3 * problem.omega_std + np.abs(omega - omega.mean()).max()
    spin = 2 * abs(problem.omega_mean + omega.mean()) if problem.response else 0
    turn = control_dt * (pull + problem.actuation.fastest + spread + spin)
    return max(1, math.ceil(turn / _MAX_TURN - 1e-9)), scales_of(problem).rate


def substeps_of(problem: Problem, control_dt: float) -> int:
    """RK4 steps in an interval, so that no phase turns far in one. A system keeps its own step."""
    return _pace(problem, control_dt)[0]


def _edges(problem: Problem, reverse: bool) -> Edges:
    if problem.coupling is None:
        return Edges(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0))
    matrix = problem.coupling.matrix.T.tocsr() if reverse else problem.coupling.matrix
    return Edges(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), problem.edge_gain * matrix.data)


def task_of(problem: Problem, control_dt: float) -> Task:
    """The task with no frequencies; `with_frequencies` gives it an episode's."""
    driven, (substeps, rate) = problem.actuation, _pace(problem, control_dt)
    return Task(
        omega=np.zeros(problem.N),
        K=problem.mean_field_gain,
        edges=_edges(problem, False),
        reversed_edges=_edges(problem, True),
        lag=(math.cos(problem.phase_lag), math.sin(problem.phase_lag)),
        response=RESPONSES[problem.response],
        is_plain=driven.is_plain,
        positions=np.arange(problem.N) if driven.positions is None else driven.positions.copy(),
        columns=np.empty((0, 0)) if driven.matrix is None else driven.matrix.T.copy(),
        width=driven.size + (not driven.is_plain),
        amplitude=driven.amplitude,
        r_target=problem.r_target,
        sign=float(problem.objective.sign),
        dt=control_dt / substeps,
        substeps=substeps,
        rate=rate,
        miss_weight=_MISS_WEIGHT / rate * (problem.goal != "none"),
        sustains=problem.dwell > 0 or problem._has_cost,
        is_identical=False,
    )


def with_frequencies(task: Task, omega: Array) -> Task:
    """Only a response feels the mean frequency."""
    return task._replace(omega=omega - omega.mean() * (task.response == RESPONSES[None]))
