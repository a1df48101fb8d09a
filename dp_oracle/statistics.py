"""The paper's diagnostics of a field. They are ratios, in which most of the grid's bias cancels."""

from typing import NamedTuple

import numpy as np

from dp_oracle.field import ValueField, defining_parameters
from sync_gym._support.checks import Array, whole

BINS = 20
RESOLVED_NODES = 4


class Penalty(NamedTuple):
    mean: float
    p99: float
    worst: float
    worst_theta: Array


def _wedge_values(field: ValueField) -> Array:
    return field.values if field.problem.N == 2 else field.wedge


def level_set_spread(field: ValueField, bins: int = BINS) -> float:
    """(max T - min T) / mean T within each of `bins` equal bins of r in [0, r_target), averaged over the bins.

    A bin's own width adds to the spread, so even a function of r alone does not give exactly 0.
    """
    nodes, values = field.grid.nodes(), _wedge_values(field)
    weights = field.grid.multiplicity(nodes)
    which = np.abs(field.grid.mean_field(nodes)) * whole("bins", bins, 1, 10_000) // field.problem.r_target
    members = (which == index for index in range(bins))
    spreads = [np.ptp(values[m]) / np.average(values[m], weights=weights[m]) for m in members if values[m].any()]
    return float(np.mean(spreads))


def greedy_penalty(optimal: ValueField, greedy: ValueField) -> Penalty:
    """T_greedy / T* over the nodes that are at least `RESOLVED_NODES` spacings of travel from the target."""
    same = defining_parameters(optimal.problem) == defining_parameters(greedy.problem) and optimal.M == greedy.M
    if not same or (optimal.kind, greedy.kind) != ("optimal", "greedy"):
        raise ValueError("greedy_penalty takes the optimal and the greedy field of one problem and grid")
    grid, problem, best = optimal.grid, optimal.problem, _wedge_values(optimal)
    resolved = best >= min(RESOLVED_NODES * grid.h / (problem.K + np.sqrt(2 * problem.P)), best.max())
    nodes = grid.nodes()[resolved]
    ratio, weights = _wedge_values(greedy)[resolved] / best[resolved], grid.multiplicity(nodes)
    p99 = np.percentile(ratio, 99, weights=weights, method="inverted_cdf")
    worst_theta = np.append(0.0, grid.h * nodes[ratio.argmax()])
    return Penalty(float(np.average(ratio, weights=weights)), float(p99), float(ratio.max()), worst_theta)


def relative_difference(first: ValueField, second: ValueField) -> float:
    """mean |T_1 - T_2| / mean T_1, over one grid."""
    return float(np.abs(first.values - second.values).mean() / first.values.mean())
