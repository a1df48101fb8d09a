"""An observation that shows the problem as well as the state."""

import math
from collections.abc import Sequence
from typing import Any

from gymnasium.vector import VectorEnv

from sync_gym._support.checks import Array, whole
from sync_gym.envs._graph import SCALARS, Graphs, GraphView, checked_hops
from sync_gym.envs.observations import stamp_of
from sync_gym.envs.simulation import Simulation
from sync_gym.family import Family
from sync_gym.network import MAX_EDGES
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.wrappers._showing import Showing, Shown, VectorShowing
from sync_gym.wrappers.base import simulation_of, with_vector_form
from sync_gym.wrappers.observation import _check_unchanged

_PROBES, _SPARE = 64, 1.5


def _room_for_edges(posed: Problem | Family) -> int:
    problems = map(posed._of_seed, range(_PROBES))
    most = max(problem.coupling.edges if problem.coupling else 0 for problem in problems)
    # A family's later graphs may be larger than those that were tried.
    return min(math.ceil(_SPARE * most), posed.N * (posed.N - 1)) if isinstance(posed, Family) else most


def _check_inner(env: Any, space: Any) -> None:
    if "observation" not in stamp_of(space):  # one view of the graph may replace another
        _check_unchanged("GraphObservation", env, space)


class _GraphListener(Shown):
    def __init__(self, simulation: Simulation, max_edges: int | None, hops: Sequence[int]) -> None:
        room = _room_for_edges(simulation.posed) if max_edges is None else whole("max_edges", max_edges, 0, MAX_EDGES)
        self.view, self._sample = GraphView(room, checked_hops(hops)), simulation.problem
        self.on_setup(simulation)
        self.space, self.names = self.view.space(self._sample, simulation.episodes.engine)
        simulation.listeners.append(self)

    def on_setup(self, simulation: Simulation) -> None:
        self._simulation, self._now = simulation, dict[str, Array]()
        self._graphs = Graphs(self._sample, len(simulation.parts), self.view)
        self._graphs.pose(0, simulation.problem)

    def on_start(self, rows: Array) -> None:
        for row in rows[rows < len(self._simulation.parts)].tolist():
            self._graphs.pose(row, self._simulation.problem_of(row))
        self._now = {}

    def on_step(self) -> None:
        self._now = {}
        self.at_step_end = self.observations()

    def observations(self) -> dict[str, Array]:
        if not self._now:
            self._now, names = self._graphs(self._simulation.episodes)
            if names != self.names:
                raise UnsupportedProblem(f"this GraphObservation was made to show {self.names}, not {names}")
        return self._now


class VectorGraph(VectorShowing):
    def __init__(self, env: VectorEnv, max_edges: int | None = None, hops: Sequence[int] = ()) -> None:
        _check_inner(env, env.single_observation_space)
        super().__init__(env)
        self.simulation = simulation_of(env)
        self._show(graph := _GraphListener(self.simulation, max_edges, hops))
        self.node_features, self.scalar_features, self.graph_view = graph.names, SCALARS, graph.view


@with_vector_form(VectorGraph)
class GraphObservation(Showing):
    """Observe a `Dict` that shows the problem too, so that one policy can serve a `Family`.

    nodes: (N, features). `node_features` names the columns: cos and sin of the phase from the mean phase, the centred
        frequency, the response Z(theta), the inputs' reach, and the total gain of the edges into the node. Then come
        the averages that `hops` asks for, and a system's `node_features`.
    edges: (max_edges, 2) pairs of source and target: the source pulls the target.
    weights: (max_edges,) each edge's gain, (K / n) A_ij.
    mask: (max_edges,) 1 for an edge and 0 for padding. All-to-all coupling has no edges, but the scalar `mean_field`.
    scalars: those that `scalar_features` names.
    inputs: (N, m) the matrix B, if the problem has `inputs`.

    Args:
        max_edges: by default the problem's directed edges, or for a family 1.5 times the most in its first 64 seeds.
            A larger graph is an error. With 0, `edges`, `weights` and `mask` are left out.
        hops: for each k, add each node's point (cos, sin) after k rounds of averaging with its neighbours'.
    """

    def __init__(self, env: Any, max_edges: int | None = None, hops: Sequence[int] = ()) -> None:
        _check_inner(env, env.observation_space)
        super().__init__(env, max_edges=max_edges, hops=hops)
        self._show(graph := _GraphListener(self.simulation, max_edges, hops))
        self.node_features, self.scalar_features, self.graph_view = graph.names, SCALARS, graph.view
