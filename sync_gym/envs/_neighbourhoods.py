"""What each input's agent may see. `parallel_env` and `LocalAgent` share this, so a policy is scored as it trained."""

import numpy as np

from sync_gym._engines import Readable
from sync_gym._lanes.jit import kernel
from sync_gym._lanes.trigonometry import cos_sin
from sync_gym._support.checks import Array, whole
from sync_gym.family import Family
from sync_gym.problem import Problem, UnsupportedProblem

OWN, NEIGHBOUR = ("omega", "cos_theta", "sin_theta"), ("weight", "cos", "sin", "omega")
MAX_NUMBERS = 50_000_000
"""Limit on inputs * neighbours."""


def agent_names(problem: Problem) -> list[str]:
    return [f"input_{index}" for index in range(problem.actuation.size)]


def places_for(posed: Problem | Family, max_neighbours: int | None) -> int | None:
    """A family's next graph is not known, so by default it has a place for every other node."""
    return posed.N - 1 if max_neighbours is None and isinstance(posed, Family) else max_neighbours


@kernel
def _gathered(cos: Array, sin: Array, shown: Array, nodes: Array, others: Array, weights: Array, clock: bool) -> Array:
    """`shown` holds each node's frequency, then its further features. `others` ends with -1 where it is padded."""
    further = shown.shape[2] - 1
    first, each = len(OWN) + further, len(NEIGHBOUR) + further
    out = np.zeros((len(cos), len(nodes), first + each * others.shape[1]), np.float32)
    for row in range(len(cos)):
        for agent, i in enumerate(nodes):
            seen, x, y = out[row, agent], cos[row, i], sin[row, i]
            seen[0], seen[1], seen[2] = shown[row, i, 0], clock * x, clock * y
            for k in range(further):
                seen[len(OWN) + k] = shown[row, i, 1 + k]
            for slot, j in enumerate(others[agent]):
                if j < 0:
                    break
                at = first + each * slot
                seen[at] = weights[agent, slot]
                seen[at + 1], seen[at + 2] = cos[row, j] * x + sin[row, j] * y, sin[row, j] * x - cos[row, j] * y
                for k in range(1 + further):
                    seen[at + 3 + k] = shown[row, j, k]
    return out


class Neighbourhoods:
    """A neighbour is a node that pulls the agent's own. Of a matrix B, an input's own is the one it drives most."""

    def __init__(self, problem: Problem, max_neighbours: int | None) -> None:
        driven, network, N = problem.actuation, problem.coupling, problem.N
        nodes = driven.positions if driven.matrix is None else np.abs(driven.matrix).argmax(axis=0)
        self.problem, self._nodes = problem, np.array(np.arange(N) if nodes is None else nodes, np.int64)
        degrees = np.full(driven.size, N - 1) if network is None else np.diff(network.indptr)[self._nodes]
        self.slots = whole("max_neighbours", degrees.max() if max_neighbours is None else max_neighbours, 0)
        if degrees.max() > self.slots:
            raise UnsupportedProblem(f"a node has {degrees.max()} neighbours, but max_neighbours is {self.slots}")
        if driven.size * self.slots > MAX_NUMBERS:
            raise UnsupportedProblem(f"inputs * neighbours is past the limit of {MAX_NUMBERS:,}")
        ranks = np.arange(self.slots)
        is_there = ranks < degrees[:, None]
        self._others, self._weights = np.full(is_there.shape, -1), problem.edge_gain * is_there
        if network is None:
            self._others[is_there] = (ranks + (ranks >= self._nodes[:, None]))[is_there]
        else:
            edges = (network.indptr[self._nodes, None] + ranks)[is_there]
            self._others[is_there] = network.indices[edges]
            self._weights[is_there] *= network.weights[edges]

    def __call__(self, episodes: Readable) -> tuple[Array, tuple[str, ...]]:
        """The observations, shape (B, m, size), and the names of a system's features."""
        variables, further = episodes.variables, episodes.node_features()
        shown = np.stack([variables["omega"] - self.problem.omega_mean, *further.values()], axis=2, dtype=float)
        cos, sin = map(np.ascontiguousarray, cos_sin(episodes.phases))
        has_clock = self.problem.response is not None  # elsewhere, a phase of its own would tell every node one time
        return _gathered(cos, sin, shown, self._nodes, self._others, self._weights, has_clock), tuple(further)


def shares(actions: Array, problem: Problem) -> Array:
    """The environment's action, from each agent's in its box. It lies within the power ball, so nothing rescales it."""
    if (driven := problem.actuation).limits is None:
        return np.clip(actions, -1, 1) / np.sqrt(actions.shape[-1])
    share = driven.amplitude / (np.linalg.norm(driven.scale) or 1)
    return np.asarray(np.clip(actions, *driven._as_actions(driven._bounds)) * share)
