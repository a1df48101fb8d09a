"""From a `Problem` to what the kernels take."""

import math
from functools import lru_cache

import numpy as np

from sync_gym._lanes.simd import LANES
from sync_gym._support.checks import Array
from sync_gym.actuation import RESPONSES
from sync_gym.core.actuation import actuate
from sync_gym.core.coupling import slice_depths, slices_of, write_drifts
from sync_gym.core.dense import PANEL, panels_of
from sync_gym.core.layout import (
    CENTRED,
    HEAD,
    MASKED,
    MIXED,
    OMEGA,
    WORKSPACE,
    ActuationNumbers,
    GoalNumbers,
    Model,
    Physics,
)
from sync_gym.core.noise import add_noise
from sync_gym.network import Network
from sync_gym.problem import Problem

MOST_PACKS = 16
ALONE = 0
"""As `max_rows`: one episode fills a pack, since no other shares its problem."""
_TILE_ROWS = 40  # with their heads, these leave room in a 32 kB first-level cache
_DENSE_SHARE = 0.25
_SMALL_NETWORK = 256


def _physics(problem: Problem, is_dense: bool) -> Physics:
    network = problem.coupling is not None
    return Physics(
        mean_field_gain=problem.mean_field_gain,
        edge_gain=problem.edge_gain,
        lag_cos=math.cos(problem.phase_lag),
        lag_sin=math.sin(problem.phase_lag),
        kick=problem.noise * problem.dt**0.5,
        spin=problem.omega_mean if problem.response and not problem.has_frequencies else 0.0,
        has_omega=problem.has_frequencies,
        has_network=network,
        is_dense=is_dense,
        write_drifts=write_drifts.address if network else 0,
        add_noise=add_noise.address if problem.noise > 0 else 0,
    )


def _actuation(problem: Problem) -> ActuationNumbers:
    driven = problem.actuation
    kind = CENTRED if driven.is_plain else MASKED if driven.matrix is None else MIXED
    inputs = driven.size if kind == MIXED else 0
    address = 0 if kind == CENTRED else actuate.address
    return ActuationNumbers(
        driven.amplitude, kind, inputs, driven.response is not None, *RESPONSES[driven.response], address
    )


def model_of(problem: Problem, max_rows: int, workspace: int = 0) -> Model:
    """The packing depends on the problem and `max_rows` alone, so a seed's sums have one order in every batch."""
    N, network, actuation, goal = problem.N, problem.coupling, _actuation(problem), problem.objective
    group = next((g for g in (1, 2, 4) if g * max_rows >= N), LANES)
    is_dense = network is not None and group > 1 and network.edges >= _DENSE_SHARE * N * N
    if max_rows == ALONE:
        group, is_dense = LANES, network is not None and network.edges >= _DENSE_SHARE * N * N
    elif network is not None and group > 1:
        group = LANES if is_dense or _slices_well(network) else 1
    rows = -(-max(N, actuation.inputs) // group)  # DIRECTION must have room for a command
    rows += -rows % PANEL * is_dense
    physics = _physics(problem, is_dense)
    workspace = max(workspace, 2 * (network is not None and group == LANES))
    fields = WORKSPACE + workspace if workspace or physics.has_network else OMEGA + physics.has_omega
    return Model(
        n=N,
        rows=rows,
        group=group,
        stride=(HEAD + fields * rows + actuation.inputs) * LANES,
        max_steps=problem.max_steps,
        dt=problem.dt,
        physics=physics,
        actuation=actuation,
        goal=GoalNumbers(goal.r_target, float(goal.sign), goal.dwell_steps, goal.held_at_start, problem.dwell > 0),
    )


def packed_network(network: Network | None, model: Model) -> tuple[Array, ...]:
    """The last arrays of a `Batch`."""
    unused = np.empty(0), np.empty(0, np.int32)
    if network is None:
        # Read-only like a network's own arrays, so that Numba compiles one kernel for both.
        return np.frombuffer(b"", np.int32), np.frombuffer(b"", np.int32), np.frombuffer(b""), *unused
    laid_out = _laid_out(network, model.rows, model.physics.is_dense) if model.group == LANES else unused
    return network.indptr, network.indices, network.weights, *laid_out


@lru_cache(maxsize=1)
def _laid_out(network: Network, rows: int, is_dense: bool) -> tuple[Array, Array]:
    return (panels_of(network.matrix, rows), np.empty(0, np.int32)) if is_dense else slices_of(network)


def _slices_well(network: Network) -> bool:
    """False where scattered hubs would fill most slices with zeros."""
    return bool(network.N > _SMALL_NETWORK and slice_depths(network).sum() <= network.edges / 2 + network.N)


def packs_in_tile(model: Model) -> int:
    """Enough to hide each other's latency, or to share a network's weights."""
    if model.physics.has_network and model.group == LANES:
        return MOST_PACKS if model.physics.is_dense and model.n > _SMALL_NETWORK else 4
    return min(max(_TILE_ROWS // model.rows, 2 if model.rows <= 32 else 1), 8)


def packed_inputs(problem: Problem, model: Model) -> Array:
    """The mask or the columns of B, laid out as a pack's oscillators are."""
    return np.empty(0) if model.actuation.kind == CENTRED else _packed_inputs(problem, model.rows, model.group)


@lru_cache(maxsize=2)
def _packed_inputs(problem: Problem, rows: int, group: int) -> Array:
    driven = problem.actuation
    columns = driven.reach[None] if driven.matrix is None else driven.matrix.T
    padded = np.pad(columns, ((0, 0), (0, rows * group - problem.N)))
    return np.tile(padded.reshape(-1, group), LANES // group).ravel()
