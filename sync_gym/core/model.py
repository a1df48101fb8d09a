"""From a `Problem` to what the kernels take."""

import math
from functools import lru_cache

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.actuation import RESPONSES
from sync_gym.core.layout import CENTRED, DRIFT, HEAD, MASKED, MIXED, OMEGA, Actuation, Goal, Model, Physics
from sync_gym.core.simd import LANES
from sync_gym.problem import Problem


def _physics(problem: Problem) -> Physics:
    network = problem.coupling is not None
    return Physics(
        mean_field_gain=0.0 if network else problem.K * (problem.N if problem.normalization == "none" else 1),
        edge_gain=problem.edge_gain,
        lag_cos=math.cos(problem.phase_lag),
        lag_sin=math.sin(problem.phase_lag),
        kick=problem.noise * problem.dt**0.5,
        spin=problem.omega_mean if problem.response and not problem.has_frequencies else 0.0,
        has_omega=problem.has_frequencies,
        has_network=network,
    )


def _actuation(problem: Problem) -> Actuation:
    driven = problem.actuation
    kind = CENTRED if driven.is_plain else MASKED if driven.matrix is None else MIXED
    inputs = driven.size if kind == MIXED else 0
    return Actuation(driven.amplitude, kind, inputs, driven.response is not None, *RESPONSES[driven.response])


def model_of(problem: Problem, max_rows: int) -> Model:
    """The packing depends on the problem and `max_rows` alone, so a seed's sums have one order in every batch."""
    N, physics, actuation, goal = problem.N, _physics(problem), _actuation(problem), problem.objective
    group = 1 if physics.has_network else next((g for g in (1, 2, 4) if g * max_rows >= N), LANES)
    rows = -(-max(N, actuation.inputs) // group)  # DIRECTION must have room for a command
    fields = DRIFT + 1 if physics.has_network else OMEGA + physics.has_omega
    return Model(
        n=N,
        rows=rows,
        group=group,
        stride=(HEAD + fields * rows + actuation.inputs) * LANES,
        max_steps=problem.max_steps,
        dt=problem.dt,
        physics=physics,
        actuation=actuation,
        goal=Goal(goal.r_target, float(goal.sign), goal.dwell_steps, goal.held_at_start, problem.dwell > 0),
    )


def packed_inputs(problem: Problem, model: Model) -> Array:
    """The mask or the columns of B, laid out as a pack's oscillators are."""
    return np.empty(0) if model.actuation.kind == CENTRED else _packed_inputs(problem, model.rows, model.group)


@lru_cache(maxsize=2)
def _packed_inputs(problem: Problem, rows: int, group: int) -> Array:
    driven = problem.actuation
    columns = driven.reach[None] if driven.matrix is None else driven.matrix.T
    padded = np.pad(columns, ((0, 0), (0, rows * group - problem.N)))
    return np.tile(padded.reshape(-1, group), LANES // group).ravel()
