"""From a list of edges, in whatever format it came, to the matrix A."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, finite
from sync_gym._support.labels import as_integer
from sync_gym.network import check_size
from sync_gym.readers.headings import FileOptions, Labels, _measure_words
from sync_gym.readers.tables import is_number

NO_TIME = 1e-300
"""Stands for a delay of 0 in a `Network`, where a 0 would be no entry."""


@dataclass
class Found:
    """What a reader made of a file."""

    format: str
    matrix: Any = None
    labels: Labels = None
    aliases: Labels = None
    weights: str = "the matrix"
    """Where they came from; empty if there are none."""
    direction: str = "row i lists who pulls i; --transpose reverses that"
    notes: list[str] = field(default_factory=list)
    is_dense: bool = False
    """The file has an entry for every pair of nodes."""


@dataclass
class EdgeList:
    """Edges as positions in `labels`."""

    labels: list[str]
    source: Array
    target: Array
    weights: Array | None = None
    one_way: Array | bool | None = None
    """What the file declares, for all edges or for each."""
    multiple: bool = False
    """The file declares that an edge may occur several times."""
    lines: Array | None = None

    def drop(self, unwanted: Array) -> None:
        for name in ("source", "target", "weights", "one_way", "lines") if unwanted.any() else ():
            if isinstance(column := getattr(self, name), np.ndarray):
                setattr(self, name, column[~unwanted])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def numbered_order(labels: Sequence[str]) -> list[int] | None:
    """The positions of numbered nodes from the lowest up, which is their order in every format."""
    numbers: Any = [as_integer(label) for label in labels]
    if None in numbers or len(set(numbers)) < len(numbers):
        return None
    return sorted(range(len(numbers)), key=numbers.__getitem__)


def number_nodes(path: Path, source: Array, target: Array, N: int | None) -> EdgeList:
    """Edges between whole numbers. With N, the numbers may skip isolated nodes."""
    used = np.union1d(np.unique(source), np.unique(target))
    low, high = int(used[0]), int(used[-1])
    if len(used) != N and low >= 0 and not (N is None and low <= 1 and high - low < len(used)):
        first = min(low, 1)
        if N is None or high - first >= N:
            raise ValueError(
                f"{path} has {len(used)} nodes numbered up to {high}: pass -N {len(used)} if the numbers are only "
                f"names, or -N {high - first + 1} (or more) if the missing ones are isolated nodes"
            )
        check_size(N, 0)
        used = np.arange(first, first + N)
    check_size(len(used), 0)
    source, target = (np.searchsorted(used, end).astype(np.int32) for end in (source, target))
    return EdgeList([str(number) for number in used], source, target)


def absent_links(path: Path, edges: EdgeList, options: FileOptions, found: Found) -> Array:
    """Which of the listed numbers stand for no link."""
    weights, links = edges.weights, edges.source != edges.target
    if weights is None or options.absent in ("none", "None") or _measure_words(options):
        return np.zeros(len(links), bool)
    if options.absent is not None:
        if not is_number(str(options.absent)):
            raise ValueError(f"--absent must be a number or none, got {options.absent!r}")
        return np.asarray(weights == float(str(options.absent).replace(",", ".")))
    negative = weights[links & (weights < 0)]
    # A fraction between a single pair is a measurement, such as a correlation.
    is_mark = len(np.unique(negative)) == 1 and (len(negative) > 2 or negative[0] % 1 == 0)
    if is_mark and options.laplacian == "auto" and (weights[links] > 0).any():
        source, target = (end[links & (weights != 0)] for end in (edges.source, edges.target))
        is_triangle = found.is_dense and len(np.unique(source < target)) == 1
        places = len(edges.labels) * (len(edges.labels) - 1) // (2 if is_triangle else 1)
        if len(source) == (len(np.unique(source)) * len(np.unique(target)) if options.layout == "two-mode" else places):
            raise ValueError(
                f"{path} has {negative[0]:g} in every place without a positive weight; pass --absent {negative[0]:g} "
                "if that means no link, or --absent none if those links repel"
            )
    return np.zeros(len(links), bool)


def reweighted(path: Path, edges: EdgeList, options: FileOptions, found: Found) -> Array | None:
    """The weights that the listed numbers stand for. The diagonal is still among them, and stays as it is."""
    weights, links = edges.weights, edges.source != edges.target
    if weights is None:
        if options.invert or options.laplacian == "yes":
            raise ValueError(f"{path} gives no weights for --invert or --laplacian; name them with --weight")
        return None
    if options.laplacian == "auto" and _may_be_laplacian(edges, weights, links):
        raise ValueError(
            f"{path} looks like a Laplacian, whose entries are minus the weights; "
            "pass --laplacian yes, or --laplacian no if its negative links do repel"
        )
    if options.laplacian == "yes":
        weights = np.where(links, -weights, weights)
        found.weights = f"minus {found.weights}"
    if options.invert:
        with np.errstate(all="ignore"):
            weights = np.where(links, 1 / weights, weights)
        if (bad := links & np.isinf(weights)).any():
            pair = " - ".join(edges.labels[end[bad.argmax()]] for end in (edges.source, edges.target))
            raise ValueError(f"{path}: the edge {pair} has the value 0, which --invert cannot take")
        found.weights = f"1 / {found.weights}"
    return weights


def _may_be_laplacian(edges: EdgeList, weights: Array, links: Array) -> bool:
    """A positive diagonal, against entries that are all negative or that cancel it."""
    if links.all() or not (weights[~links] > 0).any() or not (weights[links] < 0).any():
        return False
    cancel = (
        (np.abs(np.bincount(end, weights)) <= 0.01 * np.bincount(end, np.abs(weights))).all()
        for end in (edges.source, edges.target)
    )
    return bool((weights[links] <= 0).all() or any(cancel))


def two_mode(path: Path, table: Any, rows: Labels = None, columns: Labels = None) -> EdgeList:
    """A table whose rows and columns are different nodes, unless both sides have the same word for a name."""
    from scipy.sparse import coo_array

    check_size(sum(table.shape), 0)
    entries = coo_array(table)
    sides = [
        names or [str(at + 1) for at in range(size)] for names, size in zip((rows, columns), table.shape, strict=True)
    ]
    if any(len(set(names)) < len(names) for names in sides):
        raise ValueError(f"{path}: two of its rows, or two of its columns, have one name")
    if all(map(numbered_order, sides)):
        sides = [[mark + name for name in names] for mark, names in zip("LR", sides, strict=True)]
    index = {name: at for at, name in enumerate(dict.fromkeys([*sides[0], *sides[1]]))}
    target, source = (
        np.array([index[name] for name in names])[ends] for names, ends in zip(sides, entries.coords, strict=True)
    )
    return EdgeList(list(index), source, target, finite(str(path), entries.data))


def assemble(path: Path, edges: EdgeList, options: FileOptions, found: Found) -> Found:
    """Complete `found` with the matrix. `edges` is used up, to keep the memory low."""
    check_size(len(edges.labels), len(edges.source))
    _drop(edges, absent_links(path, edges, options, found), "absent link", found)
    found.labels, edges.weights = edges.labels, reweighted(path, edges, options, found)
    _drop(edges, edges.source == edges.target, "self-loop", found)
    if edges.weights is not None and _measure_words(options):
        edges.weights = np.where(edges.weights == 0, NO_TIME, edges.weights)
    elif edges.weights is not None:
        _drop(edges, edges.weights == 0, "zero-weight edge", found)
    declared = edges.one_way
    if isinstance(declared, np.ndarray) and (declared.all() or not declared.any()):
        declared = bool(declared.any())
    if options.edges != "auto" or options.mirror:
        declared = options.edges == "directed"
    found.direction = "the source pulls the target"
    if isinstance(declared, np.ndarray):
        one_way, both_ways = (_matrix(path, edges, part, options, found) for part in (declared, ~declared))
        found.matrix = one_way + _both_ways(path, both_ways, edges, False, options, found)
        found.notes.append(f"the file declares {counted(int((~declared).sum()), 'edge')} undirected")
        return found
    matrix = _matrix(path, edges, slice(None), options, found)
    edges.source = edges.target = np.empty(0)
    edges.weights = edges.lines = None
    found.matrix = matrix if declared else _both_ways(path, matrix, edges, declared is None, options, found)
    return found


def _drop(edges: EdgeList, unwanted: Array, what: str, found: Found) -> None:
    if unwanted.any():
        found.notes.append(f"dropped {counted(int(unwanted.sum()), what)}")
        edges.drop(unwanted)


def _matrix(path: Path, edges: EdgeList, part: Any, options: FileOptions, found: Found) -> Any:
    """The edges as they are listed, with those that repeat merged."""
    from scipy.sparse import csr_array

    source, target, shape = edges.source[part], edges.target[part], (len(edges.labels),) * 2
    weights = np.ones(len(source)) if edges.weights is None else edges.weights[part]
    matrix = csr_array((weights, (target, source)), shape)
    repeats = len(source) - matrix.nnz
    if not repeats:
        return matrix
    unclear = options.parallel == "auto" and edges.weights is None and not edges.multiple
    if not unclear and options.parallel != "first":
        other = "" if options.parallel == "sum" else "; --parallel first keeps one of each"
        found.notes.append(f"summed {counted(repeats, 'parallel edge')}{other}")
        return matrix
    del matrix
    firsts = np.unique(source.astype(np.int64) * shape[0] + target, return_index=True)[1]
    if unclear:
        again = int(np.isin(np.arange(len(source)), firsts, invert=True).argmax())
        where = f"{path}" if edges.lines is None else f"{path}, line {edges.lines[part][again]}"
        raise ValueError(
            f"{where}: the edge {edges.labels[source[again]]} - {edges.labels[target[again]]} is listed twice; "
            "pass --parallel sum to count each listing, or --parallel first to count it once"
        )
    found.notes.append(f"dropped {counted(repeats, 'repeated edge')}")
    return csr_array((weights[firsts], (target[firsts], source[firsts])), shape)


def _both_ways(path: Path, matrix: Any, edges: EdgeList, guessed: bool, options: FileOptions, found: Found) -> Any:
    """Undirected edges. A pair that is listed in both directions with one weight is one edge."""
    reverse = matrix.T.tocsr()
    mutual = matrix.multiply(reverse.astype(bool))
    if not mutual.nnz:
        if guessed and matrix.nnz:
            found.direction = "each pair is listed once; --edges directed makes them one-way"
        return matrix + reverse
    unequal = mutual != mutual.T
    listed_twice = mutual.nnz == matrix.nnz and not unequal.nnz
    summed = options.parallel == "sum" or (edges.multiple and options.parallel == "auto")
    if summed and not guessed and not (listed_twice and edges.one_way is not False):
        found.notes.append(f"summed the two directions of {counted(mutual.nnz // 2, 'pair')}")
        return matrix + reverse
    if unequal.nnz:
        pair = " - ".join(edges.labels[end[0]] for end in unequal.nonzero())
        raise ValueError(
            f"{path}: {pair} has a different weight each way; "
            "pass --edges directed, or --edges undirected --parallel sum"
        )
    if listed_twice:
        return matrix
    if guessed:
        raise ValueError(f"{path} lists some edges both ways and some one way; pass --edges directed or undirected")
    found.notes.append(f"counted once {counted(mutual.nnz // 2, 'pair')} listed both ways")
    return matrix + reverse - mutual
