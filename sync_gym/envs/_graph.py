"""A state as a graph. `GraphObservation` and the agents that were trained on it share this."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sync_gym._engines import Engine, Readable, choose_engine, seeded_episodes
from sync_gym._lanes.jit import kernel
from sync_gym._support.checks import Array, whole
from sync_gym.actuation import RESPONSES
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.systems._traits import was_written_for
from sync_gym.systems.base import MeanField

OWN = "cos", "sin", "omega", "response", "reach", "strength"
MOVING = "r", "margin", "dwell_done", "cos_psi", "sin_psi"
SCALARS = *MOVING, "K", "push", "r_target", "goal", "noise", "phase_lag", "dwell", "mean_field", "omega_mean", "P"
_SYMMETRIC = "start", "after_start", "rate", "margin", "after_step", "node_features", "phases", "cost"
"""A subclass with one of these methods of its own may have no mirror image."""
MAX_HOPS, MAX_NUMBERS = 64, 200_000_000


def checked_hops(hops: Sequence[int]) -> tuple[int, ...]:
    if not isinstance(hops, Sequence):
        raise ValueError(f"hops must be a sequence such as (1, 2, 4), got {hops!r}")
    return tuple(sorted({whole("each of hops", hop, 1, MAX_HOPS) for hop in hops}))


def push_of(problem: Problem) -> float:
    """The root mean square push on an oscillator, under a full command in a random direction."""
    driven = problem.actuation
    return math.sqrt(driven._power * float(driven.reach @ driven.reach) / (problem.N * driven.size))


def node_note(problem: Problem, names: Sequence[str], hops: Sequence[int]) -> dict[str, Any]:
    """What a policy may know of the nodes' columns, as JSON values."""
    odd, system, is_even = list[str](), problem._system, not problem.actuation._box.sum(axis=0).any()
    if was_written_for(system, "_odd_features", *_SYMMETRIC) and not problem.phase_lag and is_even:
        odd = ["sin", "omega", *["response"] * (problem.response == "sine"), *(f"sin_{hop}" for hop in hops)]
        odd += system._odd_features
    note = {"names": list(names), "hops": list(hops), "odd": odd, "centred": problem.actuation.is_plain}
    return note if problem.limits is None else note | {"limited": True}


@kernel
def _write_averages(nodes: Array, edges: Array, weights: Array, counts: Array, hops: Array) -> None:
    """Each step replaces a node's point by the weighted mean of its own and its neighbours'."""
    N = nodes.shape[1]
    for row in range(len(nodes)):
        graph = row if len(counts) > 1 else 0
        count, ends, sizes = counts[graph], edges[graph], weights[graph]
        own = np.abs(sizes[:count]).mean() if count > 0 else 1.0
        totals = np.full(N, own)
        for edge in range(count):
            totals[ends[edge, 1]] += abs(sizes[edge])
        points, done = nodes[row, :, 0] + 1j * nodes[row, :, 1], 0
        if count < 0:  # all-to-all
            points[:], done = points.mean(), MAX_HOPS
        for index, hop in enumerate(hops):
            for _ in range(hop - done):
                sums = own * points
                for edge in range(count):
                    point = points[ends[edge, 0]]
                    sums[ends[edge, 1]] += complex(sizes[edge] * point.real, sizes[edge] * point.imag)
                points, done = sums * (1 / totals), done + 1
            nodes[row, :, len(OWN) + 2 * index] = points.real
            nodes[row, :, len(OWN) + 2 * index + 1] = points.imag


class Graphs:
    """Describes episodes of `rows` problems, or with one row, any number of episodes of one problem."""

    def __init__(self, problem: Problem, rows: int, view: "GraphView") -> None:
        N, (hops, max_edges) = problem.N, (view.hops, view.max_edges)
        self.hops, self._max_edges = hops, max_edges
        self._problems: list[Problem | None] = [None] * rows
        self._shows_inputs = problem.inputs is not None
        size = 4 * max_edges + N * (len(OWN) + 2 * len(hops) + self._shows_inputs * problem.actuation.size)
        whole("the numbers in a batch of graph observations", rows * size, 0, MAX_NUMBERS)
        self._edges, self._weights = np.zeros((rows, max_edges, 2), np.int32), np.zeros((rows, max_edges))
        self._counts, self._fixed = np.zeros(rows, np.int64), np.zeros((rows, N, 2))
        self._scalars, self._responses = np.zeros((rows, len(SCALARS))), np.zeros((rows, 4))
        self._inputs = np.zeros((rows, N, problem.actuation.size * self._shows_inputs), np.float32)

    def pose(self, row: int, problem: Problem) -> None:
        if self._problems[row] is problem:
            return
        network, strengths = problem.coupling, np.full(problem.N, problem.mean_field_gain)
        self._counts[row], self._edges[row], self._weights[row] = -1, 0, 0
        if network is not None:
            self._make_room(network.edges)
            targets, gains = (
                np.repeat(np.arange(problem.N), np.diff(network.indptr)),
                problem.edge_gain * network.weights,
            )
            self._counts[row], self._weights[row, : network.edges] = network.edges, gains
            self._edges[row, : network.edges, 0], self._edges[row, : network.edges, 1] = network.indices, targets
            strengths = np.bincount(targets, np.abs(gains), problem.N)
        self._fixed[row, :, 0], self._fixed[row, :, 1] = problem.actuation.reach, strengths
        own = {"push": push_of(problem), "goal": problem.objective.sign, "mean_field": problem.mean_field_gain}
        own["P"] = problem.actuation._power
        self._scalars[row, len(MOVING) :] = [
            own.get(name, getattr(problem, name, 0)) for name in SCALARS[len(MOVING) :]
        ]
        self._responses[row] = *RESPONSES[problem.response], problem.response is not None
        if self._shows_inputs:
            self._inputs[row] = problem.actuation._as_matrix()
        elif problem.inputs is not None:
            raise UnsupportedProblem("this GraphObservation was made for a problem without inputs")
        self._problems[row] = problem

    def _make_room(self, count: int) -> None:
        if self._max_edges and count > self._max_edges:
            raise UnsupportedProblem(
                f"a graph has {count:,} directed edges, but GraphObservation has max_edges = {self._max_edges:,}"
            )
        if (more := count - self._weights.shape[1]) > 0:
            self._edges = np.pad(self._edges, ((0, 0), (0, more), (0, 0)))
            self._weights = np.pad(self._weights, ((0, 0), (0, more)))

    def node_names(self, of_system: Sequence[str]) -> tuple[str, ...]:
        return *OWN, *(f"{part}_{hop}" for hop in self.hops for part in ("cos", "sin")), *of_system

    def __call__(self, episodes: Readable) -> tuple[dict[str, Array], tuple[str, ...]]:
        """The observations, and the names of the nodes' columns."""
        variables, further = episodes.variables, episodes.node_features()
        phases, omega, names = MeanField(episodes.phases), variables["omega"], self.node_names(list(further))
        count, (level, by_cos, by_sin, responds) = len(omega), self._responses.T[..., None]
        nodes = np.empty((*omega.shape, len(names)), np.float32)
        nodes[..., 0], nodes[..., 1], nodes[..., 2] = phases.cos_phi, phases.sin_phi, omega - omega.mean(1)[:, None]
        nodes[..., 3], nodes[..., 4:6] = level + by_cos * phases.cos + by_sin * phases.sin, self._fixed
        if self.hops:
            _write_averages(nodes, self._edges, self._weights, self._counts, np.array(self.hops))
        for column, values in enumerate(further.values(), len(names) - len(further)):
            nodes[..., column] = values
        psi = responds * phases.cos_psi, responds * phases.sin_psi
        moving = phases.r, episodes.margin, episodes.status.dwell_done, *psi
        shown: dict[str, Array] = {"scalars": self._scalars.astype(np.float32)}
        if self._max_edges:
            mask = np.arange(self._max_edges) < self._counts[:, None]
            shown |= {"edges": self._edges, "weights": self._weights.astype(np.float32), "mask": mask.astype(np.int8)}
        if self._shows_inputs:
            shown["inputs"] = self._inputs
        shown = {key: np.repeat(value, count // len(value), axis=0) for key, value in shown.items()}
        shown["scalars"][:, : len(MOVING)] = np.column_stack(moving)
        return dict(sorted((shown | {"nodes": nodes}).items())), names


@dataclass(frozen=True)
class GraphView:
    """The arguments of a `GraphObservation`."""

    max_edges: int
    hops: tuple[int, ...]

    def of(self, episodes: Readable) -> tuple[dict[str, Array], tuple[str, ...]]:
        return _graphs(episodes.problem, self)(episodes)

    def of_a_start(self, problem: Problem, engine: Engine = None) -> tuple[dict[str, Array], tuple[str, ...]]:
        return self.of(seeded_episodes(problem, [0], choose_engine(problem, engine)))

    def __str__(self) -> str:
        return "the graph" + f", with hops {', '.join(map(str, self.hops))}" * bool(self.hops)


@lru_cache(maxsize=2)
def _graphs(problem: Problem, view: GraphView) -> Graphs:
    graphs = Graphs(problem, 1, view)
    graphs.pose(0, problem)
    return graphs
