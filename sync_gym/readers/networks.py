"""Reading a network: recognize the format, hand it to its reader, and say what was understood."""

import io
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sync_gym._support.checks import floats, whole
from sync_gym._support.imports import old_names
from sync_gym.network import Network, check_size
from sync_gym.readers import _columns, binary
from sync_gym.readers._assembly import (
    NO_TIME,
    EdgeList,
    Found,
    absent_links,
    assemble,
    counted,
    number_nodes,
    numbered_order,
    reweighted,
    two_mode,
)
from sync_gym.readers._containers import Opened, matpower_refusal, opened
from sync_gym.readers._graph_formats import NAMES, read_graph
from sync_gym.readers._text_networks import TextNetwork, choose_layout
from sync_gym.readers.headings import _ABSENT, FileOptions, Labels, _measure_words, logger

MAX_LISTED_EDGES = 5_000_000
_APPLIES_TO = {
    "variable": ("mat", "npz"),
    "sheet": ("xlsx",),
    "source": ("table", "xlsx"),
}


def network_and_labels(path: Path, options: FileOptions, N: int | None = None) -> tuple[Network, Labels]:
    """The network, and its nodes' labels if it has any. Whatever was skipped or assumed is logged as a warning."""
    network, notes = _read(Path(path), options, N)
    for note in notes:
        logger.warning("%s: %s", path, note)
    return network, None if network.labels is None else list(network.labels)


def _found(path: Path, options: FileOptions, N: int | None) -> tuple[Found, str]:
    """What the file holds, and the name to show for it."""
    with opened(path, options) as (file, shown):
        found = _by_format(file, options, N)
        if found.labels is None and len(file.names) == len(set(file.names)) == found.matrix.shape[0]:
            found.labels = file.names
        elif found.labels is None and file.names:
            found.notes.append(
                f"did not use the archive's {len(file.names)} names: they repeat, or are not one for each node"
            )
        if found.matrix.shape[0] < 2:
            raise ValueError(f"{file.path} must have at least 2 nodes")
    found.notes += file.notes + [
        f"--{name} does not apply to this format"
        for name, kinds in _APPLIES_TO.items()
        if getattr(options, name) is not None and file.kind not in kinds
    ]
    _sort_numbered(found)
    return found, shown


def _read(path: Path, options: FileOptions, N: int | None) -> tuple[Network, list[str]]:
    found, shown = _found(path, options, N)
    network = Network(found.matrix.T if options.transpose else found.matrix, path.name, found.labels)
    found.matrix, network._aliases = None, None if found.aliases is None else tuple(found.aliases)
    network._file, weights = path.resolve(), _weights_text(network, found)
    if options.rescale != "none":
        network = network.rescaled(options.rescale)
        weights += f", rescaled to {_range_text(network)}"
    network.summary = _summary(shown, network, found, weights, options)
    return network, found.notes


def _by_format(file: Opened, options: FileOptions, N: int | None) -> Found:
    path, edges = file.path, None
    if file.kind in NAMES:
        found = Found(NAMES[file.kind])
        edges = read_graph(path, file.text, file.kind, options, N, found)
        if file.kind != "networkx" and options.edges == "directed":
            options = replace(options, edges="auto")
    elif file.kind in ("table", "xlsx"):
        found = Found("edge list" if file.kind == "table" else "Excel edge list")
        edges = TextNetwork(file.lines(options), options, N, found).read()
    elif file.kind == "mtx":
        found = _matrix_market(path, file.text, options.layout != "two-mode")
    else:
        found = _array(file, options)
        edges = None if options.layout == "two-mode" else _listed_edges(path, found, options, N)
    file.text = ""
    if edges is None and options.layout == "two-mode":
        table = found.matrix
        edges = two_mode(path, floats(str(path), table, (None, None)) if isinstance(table, np.ndarray) else table)
    if options.layout == "two-mode" and _columns.is_unweighted(options.weight) and edges:
        edges.weights, found.weights = None, ""
    return _checked_matrix(path, found, options) if edges is None else assemble(path, edges, options, found)


def _matrix_market(path: Path, text: str, square: bool) -> Found:
    from scipy.io import mminfo, mmread

    data = re.sub(r"(?i)\A\s*%+\s*MatrixMarket", "%%MatrixMarket", text).replace("\r\n", "\n").replace("\r", "\n")
    banner, _, rest = data.partition("\n")
    body = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", rest + "\n")
    try:
        content = f"{banner}\n{body}".encode()
        rows, columns, entries, layout, kind, symmetry = mminfo(io.BytesIO(content))
        if rows != columns and square:
            raise ValueError(f"its matrix is {rows} x {columns}, not square; if it is two-mode, pass --layout two-mode")
        check_size(max(rows, columns), entries * (1 if symmetry == "general" or layout == "array" else 2))
        if entries > 2 * len(body):
            raise ValueError(f"it is too short for the {entries:,} entries it declares")
        # SciPy reads as much of a line as suits the declared kind, and drops the rest in silence.
        number = r"[+-]?\d+" if kind == "integer" else r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|(?i:nan|[+-]?inf\w*)"
        cells = [r"\d+"] * 2 * (layout != "array") + [f"(?:{number})"] * (kind != "pattern")
        if odd := re.compile(r"(?m)^(?![ \t]*" + r"[ \t]+".join(cells) + r"[ \t]*$).+").search(
            body, body.find("\n") + 1
        ):
            raise ValueError(f"the line {odd[0][:40]!r} is not an entry of a real {kind} matrix")
        matrix = mmread(io.BytesIO(content))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise ValueError(f"cannot read {path} as Matrix Market: {error}") from None
    found = Found(f"Matrix Market, {symmetry}", matrix, [str(number) for number in range(1, rows + 1)])
    found.weights = "" if kind == "pattern" else found.weights
    if layout != "array" and (repeats := matrix.nnz - matrix.tocsr().nnz):
        found.notes.append(f"summed {counted(repeats, 'parallel edge')}")
    return found


def _array(file: Opened, options: FileOptions) -> Found:
    if file.kind != "mat":
        array = binary._npy(file.path) if file.kind == "npy" else binary._npz(file.path, options.variable)
        return Found("NumPy array" if isinstance(array, np.ndarray) else "SciPy sparse matrix", array)
    variables = binary.mat_variables(file.path)
    if options.variable is None and any(name.split(".")[-1] == "branch" for name in variables):
        raise matpower_refusal(file.path)
    tables = [name for name, array in variables.items() if array.ndim == 2]
    squares = [name for name in tables if variables[name].shape[0] == variables[name].shape[1]]
    name = binary.choose_variable(
        file.path, variables, options.variable, tables if options.layout == "two-mode" else squares or tables
    )
    return Found("MATLAB file", variables[name], weights=f"the variable {name!r}")


def _listed_edges(path: Path, found: Found, options: FileOptions, N: int | None) -> EdgeList | None:
    """The edges, if the array has one in each row."""
    if not isinstance(found.matrix, np.ndarray):
        return None
    array = found.matrix = floats(str(path), found.matrix, (None, None))
    with np.errstate(invalid="ignore"):
        ends = array[:, :2]
        has_ids = array.shape[1] in (2, 3) and bool(((ends % 1 == 0) & (ends >= 0) & (ends < 2**53)).all())
    if choose_layout(path, options, array.shape[0] == array.shape[1], has_ids) == "matrix":
        return None
    whole(f"the number of edges in {path}", len(array), 1, MAX_LISTED_EDGES)
    edges = number_nodes(path, ends[:, 0].astype(np.int64), ends[:, 1].astype(np.int64), N)
    weighted = array.shape[1] == 3 and not _columns.is_unweighted(options.weight)
    edges.weights, found.weights = (array[:, 2], "column 3") if weighted else (None, "")
    if weighted and not np.isfinite(array[:, 2]).all():
        raise ValueError(f"{path}: the weight in row {np.isfinite(array[:, 2]).argmin() + 1} is NaN or inf")
    found.format += " of edges"
    return edges


def _checked_matrix(path: Path, found: Found, options: FileOptions) -> Found:
    """Drop the diagonal, whatever it holds, and mirror a triangle if asked to."""
    from scipy.sparse import coo_array, issparse

    matrix = found.matrix
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
        raise ValueError(f"{path} must hold a square, real matrix; it has {matrix.dtype} of shape {matrix.shape}")
    check_size(matrix.shape[0], matrix.nnz if issparse(matrix) else int(np.count_nonzero(matrix)))
    entries, found.is_dense = coo_array(matrix).astype(np.float64), not issparse(matrix)
    if _measure_words(options):
        listed = np.where(entries.data == 0, NO_TIME, np.nan_to_num(entries.data, nan=_ABSENT, posinf=_ABSENT))
        entries.data = np.where((entries.row == entries.col) & ~(entries.data > 0), 0, listed)
    names = found.labels or [f"node {number}" for number in range(1, matrix.shape[0] + 1)]
    entries.data[absent_links(path, EdgeList(names, entries.col, entries.row, entries.data), options, found)] = 0
    if not _columns.is_unweighted(options.weight):
        entries.eliminate_zeros()
        entries.data = reweighted(path, EdgeList(names, entries.col, entries.row, entries.data), options, found)
    if (loops := (entries.row == entries.col) & (entries.data != 0)).any():
        found.notes.append(f"dropped {counted(int(loops.sum()), 'self-loop')} on the diagonal")
        entries.data[loops] = 0
    if not np.isfinite(entries.data).all():
        bad = np.isfinite(entries.data).argmin()
        row, column = entries.row[bad] + 1, entries.col[bad] + 1
        raise ValueError(f"{path} must be finite, but row {row}, column {column} is {entries.data[bad]}")
    entries.eliminate_zeros()
    if _columns.is_unweighted(options.weight):
        entries.data[:], found.weights = 1, ""
    unused = ["weight"] * (not _columns.is_unweighted(options.weight)) + ["status", "relation"]
    found.notes += [f"--{name} does not apply to a matrix" for name in unused if getattr(options, name) is not None]
    found.matrix = entries.tocsr()
    is_triangle = entries.nnz and ((entries.row < entries.col).all() or (entries.row > entries.col).all())
    if options.mirror or options.edges == "undirected":
        labels, direction = found.labels, found.direction
        done = replace(options, edges="undirected", invert=False, laplacian="no", absent="none")
        assemble(path, EdgeList(names, entries.col, entries.row, entries.data), done, found)
        found.labels, found.direction = labels, direction
    elif is_triangle and options.edges == "auto":
        found.notes.append("only one triangle is filled, so each edge is one-way; --mirror makes them undirected")
    return found


def _sort_numbered(found: Found) -> None:
    labels = found.labels
    if not labels or (all(map(str.isdecimal, labels)) and all(int(a) < int(b) for a, b in pairwise(labels))):
        return
    if order := numbered_order(labels):
        found.matrix, found.labels = found.matrix.tocsr()[order][:, order], [labels[index] for index in order]
        found.aliases = found.aliases and [found.aliases[index] for index in order]


def _range_text(network: Network) -> str:
    low, high = (
        f"{value:,.6g}" for value in (network.weights.min(initial=np.inf), network.weights.max(initial=-np.inf))
    )
    return "nothing" if not network.edges else f"all {low}" if low == high else f"{low} to {high}"


def _weights_text(network: Network, found: Found) -> str:
    return (
        f"weights from {found.weights}: {_range_text(network)}"
        if found.weights
        else f"no weights given: {_range_text(network)}"
    )


def _summary(shown: str, network: Network, found: Found, weights: str, options: FileOptions) -> str:
    from scipy.sparse.csgraph import connected_components

    matrix = network.matrix
    reverse = matrix.T.tocsr()
    undirected = all(
        np.array_equal(getattr(matrix, part), getattr(reverse, part)) for part in ("indptr", "indices", "data")
    )
    del reverse
    edges = counted(network.edges // 2, "undirected edge") if undirected else counted(network.edges, "directed edge")
    if options.transpose:
        edges += ", reversed"
    elif undirected == found.direction.startswith("each pair"):
        edges += f" ({found.direction})"
    count, parts = connected_components(matrix, directed=False)
    sizes, components = np.bincount(parts), counted(count, "component")
    if count > 1:
        components += f", which do not pull on each other (the largest has {counted(int(sizes.max()), 'node')})"
    lines = [f"read {shown} as {found.format}: {counted(network.N, 'node')}, {edges}", f"  {weights}; {components}"]
    lines += [f"  note: {'; '.join(found.notes)}"] if found.notes else []
    return "\n".join("".join(letter if letter.isprintable() else " " for letter in line) for line in lines)


__getattr__ = old_names(__name__)
