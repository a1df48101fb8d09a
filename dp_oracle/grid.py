"""The grid on the reduced torus x_k = theta_{k+1} - theta_1, with M points on each of d = N - 1 axes.

Swapping two axes changes neither the equation nor the scheme, so only the *wedge* of nodes with sorted
indices is solved and stored. Its nodes are numbered by the combinatorial number system.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sync_gym._lanes.jit import inline, kernel
from sync_gym._support.checks import Array
from sync_gym._support.imports import old_names


@inline
def _rank(index: Array, binomials: Array) -> int:
    """The wedge number of the node `index`, which is sorted in place."""
    for end in range(1, len(index)):
        for k in range(end, 0, -1):
            if index[k - 1] > index[k]:
                index[k - 1], index[k] = index[k], index[k - 1]
    rank = 0
    for k in range(len(index)):
        rank += binomials[k, index[k]]
    return rank


@kernel
def _wedge(count: int, d: int) -> Array:
    nodes = np.zeros((count, d), np.int32)
    for rank in range(1, count):
        nodes[rank] = nodes[rank - 1]
        k = 0
        while k < d - 1 and nodes[rank, k] == nodes[rank, k + 1]:
            k += 1
        nodes[rank, :k] = 0
        nodes[rank, k] += 1
    return nodes


@kernel
def _neighbours(nodes: Array, binomials: Array) -> Array:
    d, M = binomials.shape
    found = np.empty((len(nodes), 2 * d), np.int32)
    index = np.empty(d, np.int64)
    for row in range(len(nodes)):
        for side in range(2 * d):
            for k in range(d):
                index[k] = nodes[row, k]
            index[side // 2] = (index[side // 2] + (M - 1 if side % 2 else 1)) % M
            found[row, side] = _rank(index, binomials)
    return found


@kernel
def _unfold(wedge_values: Array, binomials: Array, out: Array) -> None:
    d, M = binomials.shape
    index = np.empty(d, np.int64)
    for flat in range(len(out)):
        rest = flat
        for k in range(d):
            rest, index[k] = divmod(rest, M)
        out[flat] = wedge_values[_rank(index, binomials)]


@dataclass(frozen=True)
class PhaseGrid:
    d: int
    M: int

    @property
    def h(self) -> float:
        return 2 * math.pi / self.M

    @property
    def size(self) -> int:
        """Nodes in the wedge."""
        return math.comb(self.M + self.d - 1, self.d)

    @cached_property
    def _binomials(self) -> Array:
        return np.array([[math.comb(i + k, k + 1) for i in range(self.M)] for k in range(self.d)], np.int64)

    def nodes(self) -> Array:
        """The wedge's indices, shape (size, d)."""
        return _wedge(self.size, self.d)

    def neighbours(self, nodes: Array) -> Array:
        """Wedge numbers of the nodes above and below on axis 0, then on axis 1, ..."""
        return _neighbours(nodes, self._binomials)

    def multiplicity(self, nodes: Array) -> Array:
        """How many nodes of the whole grid each wedge node stands for."""
        count, run = np.full(len(nodes), float(math.factorial(self.d))), np.ones(len(nodes))
        for k in range(1, self.d):
            run = np.where(nodes[:, k] == nodes[:, k - 1], run + 1, 1)
            count /= run
        return count

    def unfold(self, wedge_values: Array, out: Array) -> None:
        """Fill `out`, of length M^d, with the values on the whole grid."""
        _unfold(wedge_values, self._binomials, out)

    def mean_field(self, nodes: Any) -> Array:
        """r e^{i psi} at each node, with theta_1 = 0."""
        circle = self.circle
        total = np.ones(len(nodes), complex)
        for k in range(self.d):
            total += circle[nodes[:, k]]
        return total / (self.d + 1)

    @property
    def circle(self) -> Array:
        return np.exp(1j * self.h * np.arange(self.M))


__getattr__ = old_names(__name__)
