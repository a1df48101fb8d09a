"""Matching delays to a problem's links, and rounding them to steps."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sync_gym._support.arrays import like, namespace
from sync_gym._support.checks import Array, constant, floats, real
from sync_gym._support.labels import positions
from sync_gym.network import Network, check_size
from sync_gym.readers._assembly import NO_TIME
from sync_gym.readers._delays import places_in
from sync_gym.systems._instant import Tensor
from sync_gym.systems._neighbours import neighbour_sum

if TYPE_CHECKING:
    from sync_gym.problem import Problem

_NOTICEABLE = 0.01  # radians
_WIDEST_TURN = 0.25  # in a step. Along the chord of a turn a, a pull is on average a^2 / 12 too weak: here 0.5%


def checked_delays(delays: Any) -> float | Array | Network:
    """A number, a square array, or for sparse and labelled delays a `Network`, in which NaN is no entry."""
    from scipy import sparse

    if isinstance(delays, Network):
        return delays
    if isinstance(delays, dict):
        return Network.from_json(delays)
    if type(delays).__name__ == "DataFrame" and type(delays.columns).__name__ != "RangeIndex":
        if set(delays.index) != set(delays.columns):
            raise ValueError("the rows and the columns of delays must have the same labels")
        labels = list(delays.index)
        table = floats("delays", delays.to_numpy(), (None, None))[:, positions(list(delays.columns), labels)]
        zeros = (table == 0) & ~np.eye(len(table), dtype=bool)
        return Network(np.where(zeros, NO_TIME, np.where(np.isfinite(table), table, 0)), labels=labels)
    if sparse.issparse(delays):
        entries = sparse.coo_array(delays).astype(float)
        entries.data[(entries.data == 0) & (entries.row != entries.col)] = NO_TIME
        entries.data[~np.isfinite(entries.data)] = 0
        return Network(entries)
    if isinstance(delays, numbers.Number | str) or getattr(delays, "ndim", None) == 0:
        return real("delays", delays.item() if hasattr(delays, "item") else delays)
    matrix = floats("delays", delays)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"delays must be one number or a square matrix, got shape {matrix.shape}")
    return constant(matrix)


def _on_links(delays: float | Array | Network, nodes: Network | None, target: Array, source: Array) -> Array:
    if isinstance(delays, float):
        return np.full(len(target), delays)
    if not isinstance(delays, Network):
        found = delays[target, source]
    elif not len(target):
        return np.zeros(0)
    elif delays._loops and (target == source).any():
        raise ValueError("delays on the diagonal are kept only in a plain array, not in a labelled or a sparse one")
    else:
        order = places_in(delays, nodes)
        found = delays.matrix[order[target], order[source]]
        found = np.where((found == 0) & (target != source), np.nan, found)
    if (bad := ~(np.isfinite(found) & (found >= 0))).any():
        at, labels = bad.argmax(), nodes and nodes.labels
        start, end = (repr(labels[one[at]]) if labels else f"node {one[at]}" for one in (source, target))
        fault = "is missing" if np.isnan(found[at]) else f"is {found[at]:g}, but must be finite and not negative"
        raise ValueError(f"the delay of the link from {start} to {end} {fault}; {bad.sum():,} links are so")
    return np.asarray(found)


class Links:
    """Those with a delay, sorted by `target`, with their `source`, `weight` and delay in `steps`.

    All-to-all with one delay is `pooled`: one link from the sum of all the nodes, which every node feels.
    """

    def __init__(self, problem: Problem, delays: float | Array | Network) -> None:
        from scipy.sparse import csr_array

        network, N = problem.coupling, problem.N
        self.pooled = network is None and isinstance(delays, float)
        self.N, self.nodes = N, 1 if self.pooled else N
        if network is None:
            check_size(self.nodes, self.nodes**2)
            target, source = np.divmod(np.arange(self.nodes**2, dtype=np.int32), self.nodes)
            weight = np.ones(len(target))
        else:
            target = np.repeat(np.arange(N, dtype=np.int32), np.diff(network.indptr))
            source, weight = network.indices, network.weights
        times = _on_links(delays, network, target, source)
        steps = np.rint(np.minimum(times / problem.dt, 1e15))
        self._longest = float(times.max(initial=0))
        self._rounding = float(np.average(abs(steps * problem.dt - times), weights=abs(weight))) if len(times) else 0.0
        late = steps > 0
        self.has_instant, self._instant = not late.all(), None
        if self.has_instant and not self.pooled:
            instant = csr_array((weight[~late], (target[~late], source[~late])), (N, N))
            self._instant, self._own = Network(instant), instant.diagonal()
        self.target, self.source, self.weight = target[late], source[late], weight[late]
        self.steps = steps[late].astype(np.int64)
        self._drops_loops = bool(network and network._loops) and (
            np.any(np.diagonal(delays) > 0)
            if isinstance(delays, np.ndarray)
            else bool(getattr(delays, "_loops", delays))
        )

    def instant_sum(self, values: Tensor) -> Tensor:
        """sum_j A_ij values_j, over the links without a delay."""
        if self._instant is None:
            return namespace(values).sum(values, axis=-1, keepdims=True)
        return neighbour_sum(self._instant, values) + like(values, self._own) * values

    def cautions(self, problem: Problem) -> Iterator[str]:
        """A signal that is early by a time e has turned by about e times its frequency, its pull and its push."""
        own = abs(problem.omega_mean) + problem.omega_std
        own = own if problem.omega is None else float(np.abs(problem.omega + problem.omega_mean).mean())
        strength = np.abs(problem.coupling.weights).sum() / problem.N if problem.coupling else problem.N
        speed = own + problem.edge_gain * strength + (problem.actuation._power / problem.N) ** 0.5
        if (turn := self._rounding * speed) > _NOTICEABLE:
            yield (
                f"the delays are rounded to whole steps of dt = {problem.dt:g}, on average by {self._rounding:.2g}, "
                f"in which a phase turns by about {turn:.2g} radians; use a shorter dt"
            )
        if len(self.steps) and (turn := speed * problem.dt) > _WIDEST_TURN:
            yield (
                f"a phase turns by about {turn:.2g} radians in a step of dt = {problem.dt:g}. Delayed pulls follow a "
                f"straight line within a step, and so come out too weak; use dt <= {_WIDEST_TURN / 3 / speed:.1g}"
            )
        if self._longest > problem.t_max:
            yield f"the longest delay, {self._longest:g}, is past t_max = {problem.t_max:g}; are both in one unit?"
        if self._drops_loops:
            yield "the coupling's diagonal is dropped, though with a delay a node's pull on itself would have an effect"
