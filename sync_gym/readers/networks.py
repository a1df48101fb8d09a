"""Files of networks: which layout a file has, and reading it as that."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym.checks import whole
from sync_gym.network import Network
from sync_gym.readers.binary import read_graphml, read_npy, read_npz
from sync_gym.readers.edge_lists import edge_list
from sync_gym.readers.headings import FileOptions, Labels, is_count, label_order, split_heading
from sync_gym.readers.tables import Row, Table, is_number, is_word

MAX_LISTED_EDGES = 5_000_000
_SOURCES = {"source", "from", "src", "start", "tail", "node1", "nodea", "u", "i"}
_TARGETS = {"target", "to", "dst", "dest", "destination", "end", "head", "node2", "nodeb", "v", "j"}
_WHOLE = re.compile(r"\d+([.,]\d*([eE]\+?\d+)?)?")


def read_network(path: Path, options: FileOptions, N: int | None = None) -> tuple[Network, Labels]:
    """The network, and its nodes' labels if it has any. In a matrix, row i lists who pulls node i."""
    suffix = path.suffix.lower()
    if suffix in (".graphml", ".xml"):
        graph = read_graphml(path)
        return Network(graph, path.name), list(graph)
    if suffix not in (".npy", ".npz"):
        matrix, labels = _text_network(Table.read(path, options.decimal), options, N)
        return Network(matrix, path.name), labels
    array, labels = read_npy(path) if suffix == ".npy" else read_npz(path), None
    if isinstance(array, np.ndarray) and array.ndim == 2:
        has_ids = array.shape[1] in (2, 3) and bool(((array[:, :2] % 1 == 0) & (array[:, :2] >= 0)).all())
        if _layout(path, options, array.shape[0] == array.shape[1], has_ids) == "edges":
            whole(f"the number of edges in {path}", len(array), 1, MAX_LISTED_EDGES)
            cells = ([f"{a:.0f}", f"{b:.0f}", *map(repr, rest)] for a, b, *rest in array.tolist())
            table = Table(path, [Row(line, row) for line, row in enumerate(cells, 1)], ",", "point")
            array, labels = edge_list(table, table.rows, options, N)
    return Network(array, path.name), labels


def _layout(path: Path, options: FileOptions, matrix: bool, edges: bool) -> str:
    if options.layout == "auto" and matrix and edges:
        raise ValueError(f"{path} could be a matrix or an edge list; pass --layout matrix or --layout edges")
    layout = options.layout if options.layout != "auto" else "edges" if edges else "matrix"
    if not (edges if layout == "edges" else matrix):
        wanted = {"matrix": "a square matrix", "edges": "an edge list (source, target and optionally weight)"}
        raise ValueError(f"{path} is not {wanted.get(options.layout) or ' or '.join(wanted.values())}")
    return layout


def _text_network(table: Table, options: FileOptions, N: int | None) -> tuple[Any, Labels]:
    header, rows = split_heading(table)
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) != width:
            raise table.error(row, f"{len(row.cells)} cells, where most lines have {width}")
    if header is None and len(rows) > 1 and _starts_with_header(table, rows, options):
        header, rows = rows[0].cells, rows[1:]
    # A square table whose nodes happen to be called i and j is still a matrix.
    if header and len(header) == width and options.layout != "matrix" and not 4 < width <= len(rows) + 1 <= width + 1:
        columns = _edge_columns(table.path, header)
        if columns:
            return edge_list(table, [Row(line, [cells[i] for i in columns]) for line, cells in rows], options, N)

    first_cells = [row.cells[0] for row in rows]
    labelled = len(rows) == width - 1 and bool(any(map(is_word, first_cells)) or is_count(first_cells) or header)
    names = header[-len(rows) :] if header and len(header) >= len(rows) else None
    labels_match = labelled and names is not None and set(names) == set(first_cells)
    worded = any(is_word(cell) for row in rows for cell in row.cells[labelled:])
    square = (labelled or len(rows) == width) and (width > 3 or not worded)
    if header is None and options.header == "auto" and _numbers_columns(rows):
        square = not any(
            float(row.cells[i].replace(",", ".")) for i, row in enumerate(rows[1:]) if is_number(row.cells[i])
        )
    has_ids = not labels_match and all(map(_is_node, (cell for row in rows for cell in row.cells[:2])))
    if _layout(table.path, options, square, width in (2, 3) and (has_ids or options.layout == "edges")) == "edges":
        if header is None and options.header == "auto" and _may_head_named_edges(rows):
            raise table.error(rows[0], "this row may be a header or an edge; pass --header yes or no")
        return edge_list(table, rows, options, N)
    matrix = table.numbers(rows, int(labelled))
    if names and labels_match:
        matrix = matrix[:, label_order(table.path, names, first_cells)]
    return matrix, first_cells if labelled else names


def _is_node(cell: str) -> bool:
    return is_word(cell) or bool(_WHOLE.fullmatch(cell) and float(cell.replace(",", ".")) % 1 == 0)


def _plain_names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s_-]", "", cell.lower()) for cell in cells]


def _numbers_columns(rows: list[Row]) -> bool:
    """True for a square of numbers under a row 0, 1, 2, ..."""
    return is_count(rows[0].cells) and len(rows) == len(rows[0].cells) + 1


def _starts_with_header(table: Table, rows: list[Row], options: FileOptions) -> bool:
    """For a first row that looks like data."""
    if options.header != "auto":
        return options.header == "yes"
    top = rows[0].cells
    if not _SOURCES.isdisjoint(_plain_names(top)) and not _TARGETS.isdisjoint(_plain_names(top)):
        return True
    if len(top) > 3 and is_count(top[1:]) and top[1:] == [row.cells[0] for row in rows[1:]]:
        if is_number(top[0]):
            raise table.error(rows[0], "this row may number the columns or be data; pass --header yes or no")
        return True
    return _numbers_columns(rows) and (len(top) > 3 or options.layout == "matrix")


def _edge_columns(path: Path, header: list[str]) -> list[int]:
    """The source, target and any weight column, if the header names the first two."""
    names = _plain_names(header)
    ends = [next((i for i, name in enumerate(names) if name in known), -1) for known in (_SOURCES, _TARGETS)]
    if -1 in ends:
        return []
    rest = [i for i, name in enumerate(names) if i not in ends and name]
    weight = [i for i in rest if names[i] in ("weight", "w")]
    if not weight and (len(rest) > 1 or any(names[i] in ("id", "index", "time") for i in rest)):
        raise ValueError(f"{path}: name the column that holds the weights 'weight', or remove the extra ones")
    return ends + (weight or rest)[:1]


def _may_head_named_edges(rows: list[Row]) -> bool:
    later = {cell for row in rows[1:] for cell in row.cells}
    return all(is_word(cell) and cell not in later for cell in rows[0].cells)
