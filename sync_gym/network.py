"""Who pulls whom: a user's graph or a named one, held as a sparse matrix."""

import copy
import hashlib
import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, constant, finite, real, warn_of_gradient, whole
from sync_gym._support.labels import positions

MAX_NODES = 1_000_000
MAX_EDGES = 20_000_000
GRAPHS = ("ring", "lattice", "erdos-renyi", "small-world", "scale-free")
DEFAULT_DEGREE = {"ring": 2, "lattice": 4}
RESCALINGS = ("max", "mean", "binary")
_ARRAYS = ("indptr", "indices", "weights")


def check_size(nodes: int, edges: float) -> None:
    if nodes > MAX_NODES:
        raise ValueError(f"a network of {nodes:,} nodes is past the limit of {MAX_NODES:,}")
    if edges > MAX_EDGES:
        raise ValueError(f"a network of {edges:,.0f} directed edges is past the limit of {MAX_EDGES:,}")


class Network:
    """A read-only weighted graph: `A[i, j]` is the weight with which oscillator j pulls oscillator i.

    Takes a square array, a pandas table, a SciPy sparse matrix or a NetworkX graph. A NetworkX edge `u -> v` means
    that u pulls v, and weights come from the `weight` attribute (default 1). Its nodes keep the order of
    `list(graph)`, which is the order in which they were added. Self-loops have no effect and are dropped.

    Attributes:
        labels: the nodes' names in the order of the oscillators, or None.
        summary: for a network from `read_network`, what was understood of the file.
    """

    labels: tuple[Any, ...] | None = None
    summary = ""
    _aliases: tuple[Any, ...] | None = None
    _file: Path | None = None
    _loops = ""
    """Of the self-loops that were dropped: "unit" if every node had one of weight 1, "some", or empty."""

    def __init__(self, coupling: Any, name: str = "", labels: Sequence[Any] | None = None) -> None:
        import scipy.sparse as sparse

        warn_of_gradient("coupling", coupling)
        own_labels = None
        if hasattr(coupling, "adj") and hasattr(coupling, "is_directed"):
            coupling, own_labels = _graph_matrix(coupling), list(coupling)
        elif type(coupling).__name__ == "DataFrame" and set(coupling.index) == set(coupling.columns):
            own_labels = list(coupling.index)
            coupling = coupling.to_numpy()[:, positions(list(coupling.columns), own_labels)]
        if not sparse.issparse(coupling):
            coupling = finite("coupling", coupling, (None, None))
        if len(coupling.shape) != 2 or coupling.shape[0] != coupling.shape[1]:
            raise ValueError(f"coupling must be square, got shape {coupling.shape}")
        self.N = int(coupling.shape[0])
        check_size(self.N, coupling.nnz if sparse.issparse(coupling) else int(np.count_nonzero(coupling)))
        labels = own_labels if labels is None else labels
        if labels is not None and len(labels) != self.N:
            raise ValueError(f"there are {len(labels)} labels for {self.N} nodes")
        if coupling.dtype.kind not in "fiub":
            raise ValueError(f"coupling must hold real numbers, got {coupling.dtype}")
        as_rows = _of_sparse if sparse.issparse(coupling) else _of_dense
        loops, (self.indptr, self.indices, self.weights) = as_rows(coupling)
        self._loops = "unit" if (loops == 1).all() else "some" * bool(loops.any())
        self.name, self.labels = name, None if labels is None else tuple(labels)
        strengths = np.add.reduceat(np.abs(self.weights), self.indptr[:-1][np.diff(self.indptr) > 0])
        self.max_strength = float(strengths.max(initial=0))
        self.__setstate__({})

    @property
    def namings(self) -> list[tuple[Any, ...]]:
        """The labels, then any second set of names that a file gave its nodes."""
        return [names for names in (self.labels, self._aliases) if names is not None]

    def rescaled(self, how: str = "max") -> "Network":
        """A copy whose largest ("max") or average ("mean") weight has size 1, or whose weights are all 1 ("binary")."""
        if how not in RESCALINGS:
            raise ValueError(f"rescale must be one of {', '.join(RESCALINGS)}; got {how!r}")
        matrix, sizes = self.matrix.copy(), np.abs(self.weights)
        if self.edges:
            matrix.data /= {"max": sizes.max(), "mean": sizes.mean(), "binary": self.weights}[how]
        network = Network(matrix, self.name, self.labels)
        network._aliases, network._file = self._aliases, self._file
        return network

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        for name in _ARRAYS:
            vars(self)[name] = constant(vars(self)[name])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_matrix"}

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("matrix", "digest", "complete") or (name in (*_ARRAYS, "N", "max_strength") and name in vars(self)):
            raise AttributeError(f"a Network is constant, so {name} cannot be set; make a new one, as Network(matrix)")
        super().__setattr__(name, value)

    @property
    def edges(self) -> int:
        """Directed edges; an undirected edge counts twice."""
        return len(self.weights)

    @cached_property
    def complete(self) -> bool:
        return self.edges == self.N * (self.N - 1) and bool((self.weights == 1).all())

    @property
    def matrix(self) -> Any:
        """`A` as a read-only SciPy CSR array. `matrix.copy()` can be changed."""
        return copy.copy(self._matrix)  # of the object alone, whose attributes could be replaced

    @cached_property
    def _matrix(self) -> Any:
        from scipy.sparse import csr_array

        matrix = csr_array((self.weights, self.indices, self.indptr), (self.N, self.N))
        matrix.has_canonical_format = True  # or SciPy would sort it in place
        return matrix

    @cached_property
    def digest(self) -> str:
        parts = (self.indptr, self.indices, self.weights)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]

    def _fingerprinted(self) -> object:
        return self.digest, self.labels

    def to_json(self) -> dict[str, Any]:
        """The network as JSON values, which `from_json` reads back."""
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        labels = self.labels and [label if isinstance(label, str | int) else str(label) for label in self.labels]
        return {"name": self.name, "labels": labels} | arrays | ({"loops": self._loops} if self._loops else {})

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Network":
        from scipy.sparse import csr_array

        try:
            size = len(values["indptr"]) - 1
            matrix = csr_array((values["weights"], values["indices"], values["indptr"]), (size, size), np.float64)
            matrix.check_format()
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"a dict as coupling must come from Network.to_json(): {error!r}") from None
        network = cls(matrix, values.get("name", ""), values.get("labels"))
        network._loops = values.get("loops", "")
        return network

    def __repr__(self) -> str:
        return f"Network({self.name or self.digest}, {self.N} nodes, {self.edges} directed edges)"


def _of_dense(matrix: Array) -> tuple[Array, tuple[Array, ...]]:
    """The diagonal, and the other entries as CSR arrays. SciPy would take longer than an episode of a small graph."""
    N, linked = len(matrix), matrix != 0
    np.fill_diagonal(linked, False)
    places = np.flatnonzero(linked)
    indptr = np.searchsorted(places, N * np.arange(N + 1))
    return matrix.diagonal(), (indptr.astype(np.int32), (places % N).astype(np.int32), matrix.take(places))


def _of_sparse(given: Any) -> tuple[Array, tuple[Array, ...]]:
    from scipy.sparse import csr_array

    matrix = csr_array(given.astype(np.float64))
    matrix.sum_duplicates()
    finite("coupling", matrix.data)
    loops = matrix.diagonal()
    matrix.data[matrix.indices == np.repeat(np.arange(len(loops), dtype=np.int32), np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()
    return loops, (matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data)


def _graph_matrix(graph: Any) -> Any:
    import networkx as nx

    if len(graph) < 2:
        raise ValueError(f"the graph must have at least 2 nodes, got {len(graph)}")
    check_size(len(graph), graph.number_of_edges() * (1 if graph.is_directed() else 2))
    try:
        return nx.to_scipy_sparse_array(graph, dtype=np.float64).T
    except (TypeError, ValueError) as error:
        raise ValueError(f"the graph's edge weights must be numbers: {error}") from None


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
