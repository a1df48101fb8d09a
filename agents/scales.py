"""A problem's rates and neighbourhoods: the terms in which a law or a network carries over to other problems."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.network import Network
from sync_gym.problem import Problem


class Scales(NamedTuple):
    """`rate` is one over the problem's unit of time. It is `pull + 2 push + spread`, which are given as its shares."""

    rate: float
    pull: float
    """K / n times the mean total weight into a node."""
    push: float
    """sqrt(P / N), the rms of a full control."""
    spread: float
    """The frequencies' standard deviation."""
    locality: float
    """How much of a lone disturbance is left after averaging over neighbours four times; 0 if all-to-all."""


def strengths(network: Network) -> Array:
    """The total size of the weights into each node."""
    return np.asarray(abs(network.matrix).sum(axis=1))


@lru_cache(maxsize=4)
def averaging(network: Network) -> Any:
    """S, the sparse matrix that averages over a node and its neighbours. The node has the mean weight of an edge."""
    from scipy import sparse

    own = float(np.abs(network.weights).mean()) if network.edges else 1.0
    matrix = sparse.csr_array(network.matrix + own * sparse.identity(network.N, format="csr"))
    matrix.data /= np.repeat(strengths(network) + own, np.diff(matrix.indptr))
    return matrix


def _locality(network: Network) -> float:
    N = network.N
    probes = np.eye(N) if N <= 256 else np.random.default_rng(0).choice([-1.0, 1.0], (N, 4)) / 2
    for _ in range(4):
        probes = averaging(network) @ probes
    return float(np.sqrt(probes.var(axis=0).sum()))


@lru_cache(maxsize=64)
def scales_of(problem: Problem) -> Scales:
    network = problem.coupling
    pull = problem.edge_gain * (problem.N if network is None else float(strengths(network).mean()))
    push = (problem.actuation._power / problem.N) ** 0.5
    spread = problem.omega_std if problem.omega is None else float(problem.omega.std())
    rate = (pull + 2 * push + spread) or 1.0
    return Scales(rate, pull / rate, push / rate, spread / rate, 0.0 if network is None else _locality(network))
