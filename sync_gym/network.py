"""Coupling on a user's graph, held as a sparse matrix."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from sync_gym.checks import finite

MAX_NODES = 1_000_000
MAX_EDGES = 20_000_000


def check_size(nodes: int, edges: float) -> None:
    if nodes > MAX_NODES:
        raise ValueError(f"a network of {nodes:,} nodes is past the limit of {MAX_NODES:,}")
    if edges > MAX_EDGES:
        raise ValueError(f"a network of {edges:,.0f} directed edges is past the limit of {MAX_EDGES:,}")


class Network:
    """A read-only weighted graph: `A[i, j]` is the weight with which oscillator j pulls oscillator i.

    Takes a square array, a SciPy sparse matrix or a NetworkX graph. A NetworkX edge `u -> v` means that u
    pulls v; nodes keep the graph's order and weights come from the `weight` attribute (default 1).
    Self-loops have no effect on the dynamics and are dropped.
    """

    def __init__(self, coupling: Any, name: str = "") -> None:
        import scipy.sparse as sparse

        if hasattr(coupling, "adj") and hasattr(coupling, "is_directed"):
            coupling = _graph_matrix(coupling)
        elif not sparse.issparse(coupling):
            coupling = finite("coupling", coupling, (None, None))
        if len(coupling.shape) != 2 or coupling.shape[0] != coupling.shape[1]:
            raise ValueError(f"coupling must be square, got shape {coupling.shape}")
        self.N = int(coupling.shape[0])
        check_size(self.N, coupling.nnz if sparse.issparse(coupling) else int(np.count_nonzero(coupling)))
        entries = sparse.coo_array(coupling)
        weights = finite("coupling", entries.data)
        keep = entries.row != entries.col
        matrix = sparse.csr_array((weights[keep], (entries.row[keep], entries.col[keep])), entries.shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self.name = name
        self.indptr = matrix.indptr.astype(np.int32)
        self.indices = matrix.indices.astype(np.int32)
        self.weights = matrix.data.astype(np.float64)
        self.max_strength = float(abs(matrix).sum(axis=1).max(initial=0))
        self.__setstate__({})

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self.__dict__.update(attributes)
        for array in (self.indptr, self.indices, self.weights):
            array.flags.writeable = False

    @property
    def edges(self) -> int:
        """Directed edges; an undirected edge counts twice."""
        return len(self.weights)

    @property
    def complete(self) -> bool:
        return self.edges == self.N * (self.N - 1) and bool((self.weights == 1).all())

    @cached_property
    def matrix(self) -> Any:
        """`A` as a SciPy CSR array."""
        from scipy.sparse import csr_array

        return csr_array((self.weights, self.indices, self.indptr), (self.N, self.N), copy=True)

    @cached_property
    def digest(self) -> str:
        parts = (self.indptr, self.indices, self.weights)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]

    def to_json(self) -> dict[str, Any]:
        """The network as JSON values, which `from_json` reads back."""
        arrays = {name: getattr(self, name).tolist() for name in ("indptr", "indices", "weights")}
        return {"name": self.name} | arrays

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Network":
        from scipy.sparse import csr_array

        try:
            size = len(values["indptr"]) - 1
            matrix = csr_array((values["weights"], values["indices"], values["indptr"]), (size, size), np.float64)
            matrix.check_format()
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"a dict as coupling must come from Network.to_json(): {error!r}") from None
        return cls(matrix, values.get("name", ""))

    def __repr__(self) -> str:
        return f"Network({self.name or self.digest}, {self.N} nodes, {self.edges} directed edges)"


def _graph_matrix(graph: Any) -> Any:
    import networkx as nx

    if len(graph) < 2:
        raise ValueError(f"the graph must have at least 2 nodes, got {len(graph)}")
    check_size(len(graph), graph.number_of_edges() * (1 if graph.is_directed() else 2))
    try:
        return nx.to_scipy_sparse_array(graph, dtype=np.float64).T
    except (TypeError, ValueError) as error:
        raise ValueError(f"the graph's edge weights must be numbers: {error}") from None
