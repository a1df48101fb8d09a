"""The Lax-Friedrichs scheme, as tables that both back ends sweep.

    1 + p . f - sqrt(P) |B^T p| = 0,    p = grad T,    B^T p = (-sum p, p),    T = 0 on the target.

With central differences and viscosity sigma on each axis, a node's update is

    T = mean of its 2d neighbours + (h / (d sigma)) (1 + p . f - sqrt(P) |B^T p|).

For the greedy time, f includes the greedy control, the last term is dropped, and sigma stays the same.
"""

import math
from typing import NamedTuple

import numpy as np

from dp_oracle.grid import PhaseGrid
from sync_gym._support.checks import Array
from sync_gym.problem import Problem

_CHUNK = 2**18


class Scheme(NamedTuple):
    own: Array
    """Wedge numbers of the nodes outside the target: first those of even index sum, then the odd."""
    even: int
    """How many are even. No node has a neighbour of its own parity."""
    neighbours: Array
    drift: Array
    """f * time_step / (2h)."""
    amplitude: float
    """sqrt(P) * time_step / (2h), or 0 for the greedy time."""
    time_step: float
    """h / (d sigma): how far one Jacobi sweep moves the horizon."""


def velocities(problem: Problem, grid: PhaseGrid, nodes: Array) -> tuple[Array, Array]:
    """dx/dt without control, and the greedy control's share of it; each of shape (len(nodes), d)."""
    z = np.column_stack([np.ones(len(nodes)), grid.circle[nodes]])
    ascent = (grid.mean_field(nodes)[:, None] * z.conj()).imag  # -r sin(phi)
    norm = np.linalg.norm(ascent, axis=1, keepdims=True)
    relative = ascent[:, 1:] - ascent[:, :1]
    return problem.K * relative, math.sqrt(problem.P) * relative / np.where(norm > 1e-12, norm, np.inf)


def build_scheme(problem: Problem, grid: PhaseGrid, greedy: bool) -> Scheme:
    nodes = grid.nodes()
    outside = ~problem.objective.holds(np.abs(grid.mean_field(nodes)))
    odd = nodes.sum(axis=1) % 2 == 1
    own = np.concatenate([np.flatnonzero(outside & ~odd), np.flatnonzero(outside & odd)]).astype(np.int32)
    nodes = nodes[own]
    drift, fastest = np.empty(nodes.shape), 0.0
    for first in range(0, len(own), _CHUNK):
        free, steered = velocities(problem, grid, nodes[first : first + _CHUNK])
        drift[first : first + _CHUNK] = free + steered if greedy else free
        fastest = max(fastest, float(np.abs(free).max()))
    sigma = fastest + math.sqrt(2 * problem.P)  # bounds |dH/dp_k| everywhere
    drift /= 2 * grid.d * sigma
    amplitude = 0.0 if greedy else math.sqrt(problem.P) / (2 * grid.d * sigma)
    return Scheme(own, int((outside & ~odd).sum()), grid.neighbours(nodes), drift, amplitude, grid.h / (grid.d * sigma))
