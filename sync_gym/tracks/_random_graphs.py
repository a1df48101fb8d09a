"""The graphs of `graphs` and `transfer`. They use only `Generator.random`, so no library's release can change them."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from sync_gym._lanes.jit import kernel
from sync_gym._support.checks import Array, whole
from sync_gym.network import Network

_HALF_DEGREE = 3
_REWIRED = _BETWEEN_COMMUNITIES = 0.1  # shares of the edges


def _small_world(N: int, rng: np.random.Generator) -> Array:
    """A ring of near neighbours, in which some edges have had their far end moved to any other node."""
    links = np.zeros((N, N), bool)
    near = np.repeat(np.arange(N), _HALF_DEGREE)
    far = (near + np.tile(np.arange(1, _HALF_DEGREE + 1), N)) % N
    links[near, far] = True
    moved = rng.random(len(near)) < _REWIRED
    for node, old in zip(near[moved].tolist(), far[moved].tolist(), strict=True):
        new = int(rng.random() * N)
        while new == node or (new != old and (links[node, new] or links[new, node])):
            new = int(rng.random() * N)
        links[node, old], links[node, new] = False, True
    return links


def _some_of(pairs: Array, count: int, rng: np.random.Generator) -> Array:
    places, links = np.flatnonzero(pairs), np.zeros(pairs.size, bool)
    links[places[np.argpartition(rng.random(len(places)), count - 1)[:count]]] = True
    return links.reshape(pairs.shape)


def _random(N: int, rng: np.random.Generator) -> Array:
    return _some_of(np.tri(N, k=-1, dtype=bool), _HALF_DEGREE * N, rng)


def _scale_free(N: int, rng: np.random.Generator) -> Array:
    """Each new node joins three older ones, with chances in proportion to their degrees."""
    links, first = np.zeros((N, N), bool), _HALF_DEGREE + 1
    ends = [end for node in range(first) for other in range(node) for end in (node, other)]
    uniforms: list[float] = []
    for node in range(first, N):
        chosen: list[int] = []
        while len(chosen) < _HALF_DEGREE:
            uniforms = uniforms or rng.random(4 * N).tolist()
            if (other := ends[int(uniforms.pop() * len(ends))]) not in chosen:
                chosen.append(other)
        for other in chosen:
            ends += node, other
    links[ends[::2], ends[1::2]] = True
    return links


def _two_communities(N: int, rng: np.random.Generator) -> Array:
    side, pairs = np.arange(N) < N // 2, np.tri(N, k=-1, dtype=bool)
    crosses, between = side[:, None] != side, round(_BETWEEN_COMMUNITIES * _HALF_DEGREE * N)
    return _some_of(pairs & crosses, between, rng) | _some_of(pairs & ~crosses, _HALF_DEGREE * N - between, rng)


def _tree(N: int, rng: np.random.Generator) -> Array:
    """Every labelled tree is equally likely, since each has one Pruefer sequence."""
    import networkx as nx  # slow to load

    tree = nx.from_prufer_sequence((N * rng.random(N - 2)).astype(int).tolist())
    return nx.to_numpy_array(tree, range(N), dtype=bool)


def _lattice(N: int, rng: np.random.Generator) -> Array:
    """As near to a square as N allows, with open ends."""
    rows = max(count for count in range(1, math.isqrt(N) + 1) if N % count == 0)
    places = np.column_stack(np.divmod(np.arange(N), N // rows))
    return np.abs(places[:, None] - places).sum(axis=2) == 1


def _ring(N: int, rng: np.random.Generator) -> Array:
    return np.roll(np.eye(N, dtype=bool), 1, axis=1)


def _geometric(N: int, rng: np.random.Generator) -> Array:
    """Random points in a square, of which the closest pairs are joined."""
    points, pairs = rng.random((N, 2)), np.tri(N, k=-1, dtype=bool)
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    return pairs & (squares <= np.sort(squares[pairs])[_HALF_DEGREE * N - 1])


_Kinds = Mapping[str, Callable[[int, np.random.Generator], Array]]
_KINDS = {"small-world": _small_world, "random": _random, "scale-free": _scale_free, "communities": _two_communities}
UNSEEN_KINDS = {"tree": _tree, "lattice": _lattice, "ring": _ring, "geometric": _geometric}


@kernel
def _is_connected(links: Array) -> bool:
    found, waiting = np.zeros(len(links), np.bool_), [0]
    while waiting:
        node = waiting.pop()
        for other in range(len(links)):
            if links[node, other] and not found[other]:
                found[other] = True
                waiting.append(other)
    return bool(found.all())


def random_graph(N: int, rng: np.random.Generator, kinds: _Kinds = _KINDS) -> Network:
    """A connected, undirected graph. The kinds are equally likely, and its name says which it is."""
    whole("N on the track graphs", N, 14, 1000)
    kind = list(kinds)[int(rng.random() * len(kinds))]
    while True:
        links = kinds[kind](N, rng)
        if _is_connected(links := links | links.T):
            return Network(links, kind)
