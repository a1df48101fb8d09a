"""Graphs by name, made by NetworkX."""

import math
from typing import Any

from sync_gym.checks import real, whole
from sync_gym.network import Network, check_size

GRAPHS = ("ring", "lattice", "erdos-renyi", "small-world", "scale-free")
DEFAULT_DEGREE = {"ring": 2, "lattice": 4}


def named_graph(name: str, N: int, degree: int | None = None, rewire: float = 0.1, seed: int = 0) -> Network:
    """An undirected graph of N nodes.

    `degree` is the mean degree: by default 2 for the ring and 6 for the random graphs. The lattice is a
    periodic square one. `rewire` is the small world's probability, and `seed` fixes the random graphs.
    """
    import networkx as nx

    if name not in GRAPHS:
        raise ValueError(f"unknown graph {name!r}; the named graphs are {', '.join(GRAPHS)}")
    N, seed = whole("N", N, 3), whole("the graph's seed", seed, 0)
    degree = whole("degree", min(DEFAULT_DEGREE.get(name, 6), (N - 1) // 2 * 2) if degree is None else degree, 1, N - 1)
    check_size(N, N * degree)
    if degree % 2 and name != "erdos-renyi":
        raise ValueError(f"the degree of a {name} graph must be even, got {degree}")
    if real("rewire", rewire) > 1:
        raise ValueError(f"rewire is a probability, got {rewire}")
    graph: Any
    if name == "lattice":
        side = math.isqrt(N)
        if side * side != N or side < 3 or degree != 4:
            raise ValueError(f"a lattice has degree 4 and a square N of at least 9, got N = {N}, degree {degree}")
        graph = nx.grid_2d_graph(side, side, periodic=True)
    elif name == "erdos-renyi":
        graph = nx.fast_gnp_random_graph(N, degree / (N - 1), seed)
    elif name == "scale-free":
        graph = nx.barabasi_albert_graph(N, degree // 2, seed)
    else:
        graph = nx.watts_strogatz_graph(N, degree, rewire if name == "small-world" else 0, seed)
    return Network(graph, name)
