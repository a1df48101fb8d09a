"""A state as a graph. `GraphObservation`, the JAX environment and the agents that were trained on them share this."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, MultiBinary

from sync_gym._engines import Engine, Readable, choose_engine, seeded_episodes
from sync_gym._lanes.jit import kernel
from sync_gym._portable.equations import Equations
from sync_gym._support.arrays import UNBOUNDED, namespace
from sync_gym._support.checks import Array, whole
from sync_gym.actuation import RESPONSES
from sync_gym.envs.observations import stamped
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.systems._instant import Tensor, Variables
from sync_gym.systems._traits import was_written_for
from sync_gym.systems.base import MeanField

OWN = "cos", "sin", "omega", "response", "reach", "strength"
MOVING = "r", "margin", "dwell_done", "cos_psi", "sin_psi"
SCALARS = *MOVING, "K", "push", "r_target", "goal", "noise", "phase_lag", "dwell", "mean_field", "omega_mean", "P"
_SYMMETRIC = "start", "after_start", "rate", "margin", "after_step", "node_features", "phases", "cost"
"""A subclass with one of these methods of its own may have no mirror image."""
_HIDDEN = {"nodes", "responses"}
"""The parts of `Graphs.fixed` that are not shown as they are."""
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


def columns(
    fixed: dict[str, Tensor], phases: MeanField, omega: Tensor, margin: Tensor, dwell_done: Tensor
) -> tuple[list[Tensor], list[Tensor]]:
    """Those of `OWN` and of `MOVING`, for a batch in any array library. `fixed` is from `Graphs.fixed`."""
    level, by_cos, by_sin, responds = (fixed["responses"][:, at, None] for at in range(4))
    response = level + by_cos * phases.cos + by_sin * phases.sin
    centred = omega - namespace(omega).mean(omega, axis=1, keepdims=True)
    own = [phases.cos_phi, phases.sin_phi, centred, response, fixed["nodes"][..., 0], fixed["nodes"][..., 1]]
    psi = (responds * phases.cos_psi)[:, 0], (responds * phases.sin_psi)[:, 0]
    return own, [phases.r[:, 0], margin, dwell_done, *psi]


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

    def fixed(self) -> dict[str, Array]:
        """For each row, all that does not move."""
        fixed: dict[str, Array] = {"nodes": self._fixed, "responses": self._responses}
        fixed["scalars"] = self._scalars.astype(np.float32)
        if self._max_edges:
            mask = np.arange(self._max_edges) < self._counts[:, None]
            fixed |= {"edges": self._edges, "weights": self._weights.astype(np.float32), "mask": mask.astype(np.int8)}
        return fixed | {"inputs": self._inputs} if self._shows_inputs else fixed

    def __call__(self, episodes: Readable) -> tuple[dict[str, Array], tuple[str, ...]]:
        """The observations, and the names of the nodes' columns."""
        variables, further = episodes.variables, episodes.node_features()
        phases, omega, names = MeanField(episodes.phases), variables["omega"], self.node_names(list(further))
        own, moving = columns(fixed := self.fixed(), phases, omega, episodes.margin, episodes.status.dwell_done)
        nodes = np.empty((*omega.shape, len(names)), np.float32)
        for column, values in (*enumerate(own), *enumerate(further.values(), len(names) - len(further))):
            nodes[..., column] = values
        if self.hops:
            _write_averages(nodes, self._edges, self._weights, self._counts, np.array(self.hops))
        shown = {key: np.repeat(fixed[key], len(omega) // len(fixed[key]), axis=0) for key in fixed.keys() - _HIDDEN}
        shown["scalars"][:, : len(MOVING)] = np.column_stack(moving)
        return dict(sorted((shown | {"nodes": nodes}).items())), names


def of_one(fixed: dict[str, Tensor], equations: Equations, variables: Variables, held: Tensor) -> dict[str, Tensor]:
    """What `Graphs` shows without hops, of a batch of one whose arrays cannot be written to."""
    xp, phases = namespace(variables["omega"]), MeanField(equations.for_each_node("phases", variables))
    done = equations.problem.objective.share_done(held)
    batch = {key: value[None] for key, value in fixed.items()}
    own, moving = columns(batch, phases, variables["omega"], equations.margin(variables), done)
    nodes = xp.stack([*own, *equations.node_features(variables).values()], axis=-1)[0]
    moved = {"nodes": nodes, "scalars": xp.concat([*moving, fixed["scalars"][len(MOVING) :]])}
    return {key: fixed[key] for key in fixed.keys() - _HIDDEN} | {key: x.astype("float32") for key, x in moved.items()}


@dataclass(frozen=True)
class GraphView:
    """The arguments of a `GraphObservation`."""

    max_edges: int
    hops: tuple[int, ...]

    def of(self, episodes: Readable) -> tuple[dict[str, Array], tuple[str, ...]]:
        return _graphs(episodes.problem, self)(episodes)

    def fixed(self, problem: Problem) -> dict[str, Array]:
        return {key: value[0] for key, value in _graphs(problem, self).fixed().items()}

    def of_a_start(self, problem: Problem, engine: Engine = None) -> tuple[dict[str, Array], tuple[str, ...]]:
        return self.of(seeded_episodes(problem, [0], choose_engine(problem, engine)))

    def space(self, problem: Problem, engine: Engine = None) -> tuple[Dict, tuple[str, ...]]:
        """With the names of the nodes' columns."""
        shown, names = self.of_a_start(problem, engine)
        spaces: dict[str, Any] = {key: Box(-UNBOUNDED, UNBOUNDED, x.shape[1:], np.float32) for key, x in shown.items()}
        if room := self.max_edges:
            spaces |= {"edges": Box(0, problem.N - 1, (room, 2), np.int32), "mask": MultiBinary(room)}
        stamped(spaces["nodes"], **node_note(problem, names, self.hops))
        return stamped(Dict(spaces), observation=str(self)), names

    def __str__(self) -> str:
        return "the graph" + f", with hops {', '.join(map(str, self.hops))}" * bool(self.hops)


@lru_cache(maxsize=2)
def _graphs(problem: Problem, view: GraphView) -> Graphs:
    graphs = Graphs(problem, 1, view)
    graphs.pose(0, problem)
    return graphs
