"""The CPU back end: red-black Gauss-Seidel on threads. The result does not depend on their number."""

import math

import numpy as np

from dp_oracle.scheme import Scheme
from sync_gym._lanes.jit import inline, kernel
from sync_gym._lanes.threads import get_num_threads, run_on_threads
from sync_gym._support.checks import Array

_NODES_PER_THREAD = 30_000


@inline
def _update_all(
    values: Array, own: Array, neighbours: Array, drift: Array, amplitude: float, step: float, d: int
) -> float:
    largest = 0.0
    for row in range(len(own)):
        around = carried = total = squares = 0.0
        for k in range(d):
            above = values[np.uint32(neighbours[row, 2 * k])]
            below = values[np.uint32(neighbours[row, 2 * k + 1])]
            slope = above - below
            around += above + below
            carried += slope * drift[row, k]
            total += slope
            squares += slope * slope
        new = around * (0.5 / d) + step + carried - amplitude * math.sqrt(squares + total * total)
        node = np.uint32(own[row])
        largest = max(largest, abs(new - values[node]))
        values[node] = new
    return largest


@kernel
def _update(values: Array, own: Array, neighbours: Array, drift: Array, amplitude: float, step: float) -> float:
    # A constant d unrolls the loop over the axes.
    if drift.shape[1] == 2:
        return _update_all(values, own, neighbours, drift, amplitude, step, 2)
    if drift.shape[1] == 3:
        return _update_all(values, own, neighbours, drift, amplitude, step, 3)
    return _update_all(values, own, neighbours, drift, amplitude, step, 4)


class NumbaSweeper:
    def __init__(self, scheme: Scheme, size: int) -> None:
        self.scheme, self._values = scheme, np.zeros(size)
        self.threads = max(1, min(get_num_threads(), len(scheme.own) // (2 * _NODES_PER_THREAD)))

    def _half_sweep(self, first: int, last: int) -> float:
        scheme, changes = self.scheme, np.zeros(self.threads)
        edges = np.linspace(first, last, self.threads + 1).astype(int)

        def work(thread: int) -> None:
            part = slice(edges[thread], edges[thread + 1])
            tables = scheme.own[part], scheme.neighbours[part], scheme.drift[part]
            changes[thread] = _update(self._values, *tables, scheme.amplitude, scheme.time_step)

        run_on_threads(work, self.threads)
        return float(changes.max())

    def sweep(self, count: int) -> float:
        """Take `count` sweeps, and return the largest change in the last."""
        scheme = self.scheme
        for _ in range(count):
            change = max(self._half_sweep(0, scheme.even), self._half_sweep(scheme.even, len(scheme.own)))
        return change

    def values(self) -> Array:
        return self._values
