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
    """(max T - min T) / mean T at a fixed r, averaged over `bins` evenly spaced levels of r below the target.

    T is read where a level crosses a grid line, so a function of r alone gives 0, up to the error of interpolating.
    """
    levels = (np.arange(whole("bins", bins, 1, 10_000)) + 0.5) * field.problem.r_target / bins
    turns = np.exp(1j * field.grid.h * np.arange(field.M + 1))
    lowest, highest, total, count = np.full(bins, np.inf), np.zeros(bins), np.zeros(bins), np.zeros(bins)
    values = field.values.reshape(-1, field.M)  # the axes are alike, so the lines along the last one serve
    for lines in np.array_split(np.arange(len(values)), 1 + values.size // 2**20):
        others = 1 + sum(turns[index] for index in np.unravel_index(lines * field.M, field.values.shape)[:-1])
        r = np.abs(np.reshape(others, (-1, 1)) + turns) / field.problem.N
        passed = np.searchsorted(levels, r)
        line, node = np.nonzero(np.diff(passed))
        ends = passed[line, node], passed[line, node + 1]
        level, last = np.minimum(*ends), np.maximum(*ends)
        while len(level):  # on a coarse grid, one step may cross several levels
            share = (levels[level] - r[line, node]) / (r[line, node + 1] - r[line, node])
            T = (1 - share) * values[lines[line], node] + share * values[lines[line], (node + 1) % field.M]
            np.minimum.at(lowest, level, T)
            np.maximum.at(highest, level, T)
            total, count = total + np.bincount(level, T, bins), count + np.bincount(level, minlength=bins)
            line, node, level, last = (part[level + 1 < last] for part in (line, node, level + 1, last))
    met = total > 0
    return float(np.mean((highest - lowest)[met] * count[met] / total[met]))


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
