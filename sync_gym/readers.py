"""Reading a user's network, frequencies and phases. Where a file can be read two ways, the user is asked."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sync_gym.binary_files import read_graphml, read_npy, read_npz
from sync_gym.checks import Array
from sync_gym.network import Network, check_size
from sync_gym.tables import Row, Table, is_number, is_word

Labels = list[str] | None
_SOURCES = {"source", "from", "src", "start", "tail", "node1", "nodea", "u", "i"}
_TARGETS = {"target", "to", "dst", "dest", "destination", "end", "head", "node2", "nodeb", "v", "j"}


@dataclass
class FileOptions:
    layout: Literal["auto", "matrix", "edges"] = "auto"
    """Whether the coupling file is a matrix or an edge list (source, target and optionally weight)."""
    edges: Literal["auto", "undirected", "directed"] = "auto"
    """How to read an edge list. In a directed one, the source pulls the target."""
    header: Literal["auto", "yes", "no"] = "auto"
    """Whether a first row that could be data is a header."""
    decimal: Literal["auto", "point", "comma"] = "auto"
    """The decimal mark in text files."""


def _is_count(cells: list[str]) -> bool:
    """True for 0, 1, 2, ... or 1, 2, 3, ..., in any order."""
    if not cells or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = sorted(map(int, cells))
    return numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(cells)))


def _split_heading(table: Table) -> tuple[list[str] | None, list[Row]]:
    """The header, if it is plainly one, and the rows of data; titles are dropped."""
    rows, width = table.rows, len(table.rows[-1].cells)
    has_values = not is_word(rows[-1].cells[-1])
    first = 0
    for first, (_, cells) in enumerate(rows):  # noqa: B007
        if len(cells) == width:
            heading = is_word(cells[-1]) if has_values else False
            heading |= not cells[0] or (
                is_word(cells[0]) and not is_word(rows[-1].cells[0]) and not has_values
            )
            heading |= sum(map(is_word, cells)) > 1 + sum(map(is_word, rows[-1].cells)) or (
                width > 3 and is_word(cells[1])
            )
        else:
            heading = is_word(cells[0]) and (
                len(cells) == 1 or any(map(is_word, cells[1:])) or table.delimiter == " "
            )
            heading &= has_values or len(cells) == 1 or table.delimiter == " "
        if not heading:
            break
    else:
        raise ValueError(f"{table.path} holds headings but no data")
    above = rows[first - 1].cells if first else []
    return (above if len(above) == width or len(above) == width - 1 > 1 else None), rows[first:]


def _order(path: Path, given: list[str], wanted: Labels) -> list[int]:
    """The positions in `given` of the `wanted` labels; without any, numbered rows go by their numbers."""
    if len(set(given)) < len(given):
        raise ValueError(f"{path}: the label {Counter(given).most_common(1)[0][0]!r} appears twice")
    if wanted is not None and set(wanted) == set(given):
        position = {label: index for index, label in enumerate(given)}
        return [position[label] for label in wanted]
    if wanted is not None and not (_is_count(given) and _is_count(wanted)):
        odd = sorted(set(wanted) ^ set(given))[0]
        raise ValueError(f"{path}: its labels do not match the nodes; {odd!r} is on one side only")
    if not _is_count(given):
        return list(range(len(given)))
    ranked = sorted(range(len(given)), key=lambda index: int(given[index]))
    return ranked if wanted is None else [ranked[int(label) - min(map(int, wanted))] for label in wanted]


def read_values(path: Path, options: FileOptions, N: int | None = None, nodes: Labels = None) -> Array:
    """Frequencies or phases, shape (rows, N), from one column, from `label, value` lines, or from rows of N."""
    if path.suffix.lower() in (".npy", ".npz"):
        values = read_npy(path) if path.suffix.lower() == ".npy" else read_npz(path)
        if not isinstance(values, np.ndarray) or values.ndim not in (1, 2):
            raise ValueError(f"{path} must hold an array of one or two dimensions")
        return values.reshape(1, -1) if values.ndim == 1 or values.shape[1] == 1 else values
    table = Table.read(path, options.decimal)
    if _may_be_decimal_commas(table):
        if _is_count([row.cells[0] for row in table.rows if is_number(row.cells[0])]) or N == 2:
            raise ValueError(
                f"{path}: its commas may split columns or mark decimals; pass --decimal point or comma"
            )
        table = Table.read(path, "comma")
    header, rows = _split_heading(table)
    first_cells, width = [row.cells[0] for row in rows], len(rows[-1].cells)
    if header is None and len(rows) > 1 and _has_numbered_header(table, rows, options, N):
        header, rows, first_cells = rows[0].cells, rows[1:], first_cells[1:]
    numbered = len(rows) > 1 and width > 1 and N != width and _is_count(first_cells)
    labelled = is_word(first_cells[-1]) or numbered or (header is not None and not header[0])
    labelled |= width == 2 and nodes is not None and len(nodes) > 2 and set(first_cells) == set(nodes)
    if numbered and width > 2 and N is None and not (header and not header[0]):
        raise ValueError(f"{path}: the first column may number the rows or hold values; pass -N")
    values = table.numbers(rows, int(labelled))
    if values.shape[1] == 1:
        return values[_order(path, first_cells, nodes) if labelled else slice(None)].T
    columns = (header or [])[-values.shape[1] :]
    return values[:, _order(path, columns, nodes)] if nodes and set(columns) == set(nodes) else values


def _may_be_decimal_commas(table: Table) -> bool:
    """True if a comma-separated table of whole numbers could be one column of decimals."""
    data = [row.cells for row in table.rows if not is_word(row.cells[0])]
    if (
        table.delimiter != ","
        or table.decimal != "auto"
        or not data
        or len(table.rows[0].cells) == 2 > len(data) - len(table.rows) + 2
    ):
        return False
    pairs = [cells for cells in data if len(cells) > 1]
    return bool(pairs) and all(
        re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", ",".join(cells)) for cells in pairs
    )


def _has_numbered_header(table: Table, rows: list[Row], options: FileOptions, N: int | None) -> bool:
    """Pandas heads unnamed columns 0, 1, 2, ..., which look like data."""
    if options.header != "auto":
        return options.header == "yes"
    cells = rows[0].cells
    if cells != [str(index) for index in range(len(cells))] or all(c.isdecimal() for c in rows[1].cells):
        return False
    if len(cells) == 1 and N is not None:
        return len(rows) == N + 1
    hint = "pass --header yes or no" + (", or -N" if len(cells) == 1 else "")
    raise table.error(rows[0], f"this row may be a header or data; {hint}")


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
            check_size(0, len(array))
            cells = ([f"{a:.0f}", f"{b:.0f}", *map(repr, rest)] for a, b, *rest in array.tolist())
            table = Table(path, [Row(line, row) for line, row in enumerate(cells, 1)], ",", "point")
            array, labels = _edge_list(table, table.rows, options, N)
    return Network(array, path.name), labels


def _layout(path: Path, options: FileOptions, matrix: bool, edges: bool) -> str:
    if options.layout == "auto" and matrix and edges:
        raise ValueError(f"{path} could be a matrix or an edge list; pass --layout matrix or --layout edges")
    layout = options.layout if options.layout != "auto" else "edges" if edges else "matrix"
    if not (edges if layout == "edges" else matrix):
        wanted = {"matrix": "a square matrix", "edges": "an edge list (source, target and optionally weight)"}
        raise ValueError(f"{path} is not {wanted.get(options.layout) or ' or '.join(wanted.values())}")
    return layout


def _name(cell: str) -> str:
    return re.sub(r"[\s_-]", "", cell.lower())


def _text_network(table: Table, options: FileOptions, N: int | None) -> tuple[Any, Labels]:
    header, rows = _split_heading(table)
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) != width:
            raise table.error(row, f"{len(row.cells)} cells, where most lines have {width}")
    top = [_name(cell) for cell in rows[0].cells]
    named_ends = width > 1 and not _SOURCES.isdisjoint(top) and not _TARGETS.isdisjoint(top)
    if (
        header is None
        and len(rows) > 1
        and (options.header == "yes" or (options.header == "auto" and named_ends))
    ):
        header, rows = rows[0].cells, rows[1:]
    names = [_name(cell) for cell in header or []]
    sources, targets = ([i for i, name in enumerate(names) if name in ends] for ends in (_SOURCES, _TARGETS))
    is_matrix_header = header is not None and (len(rows) >= width - 1 > 2) and len(rows) <= width
    if (
        sources
        and targets
        and len(names) == width
        and options.layout != "matrix"
        and not (is_matrix_header and width > 4)
    ):
        rest = [i for i, name in enumerate(names) if i not in (sources[0], targets[0]) and name]
        weight = [i for i in rest if names[i] in ("weight", "w")] or (rest if len(rest) == 1 else [])
        if len(rest) > 1 and not weight:
            raise ValueError(
                f"{table.path}: name the column that holds the weights 'weight', or remove the extra ones"
            )
        picked = [
            Row(line, [cells[i] for i in (sources[0], targets[0], *weight[:1])]) for line, cells in rows
        ]
        return _edge_list(table, picked, options, N)

    first_cells = [row.cells[0] for row in rows]
    corner = _is_count(rows[0].cells[1:]) and rows[0].cells[1:] == first_cells[1:] and width > 3
    numbered = _is_count(rows[0].cells) and len(rows) == width + 1
    if header is None and options.header == "auto":
        if corner and is_number(first_cells[0]):
            raise table.error(rows[0], "this row may number the columns or be data; pass --header yes or no")
        if corner or (numbered and (width > 3 or options.layout == "matrix")):
            header, rows, first_cells = rows[0].cells, rows[1:], first_cells[1:]
    labelled = len(rows) == width - 1 and (
        any(map(is_word, first_cells)) or _is_count(first_cells) or header is not None
    )
    square = (labelled or len(rows) == width) and not any(
        is_word(c) for row in rows for c in row.cells[labelled:]
    )
    square |= (
        numbered and header is None and all(row.cells[i] in ("0", "0.0") for i, row in enumerate(rows[1:]))
    )
    has_ids = width in (2, 3) and all(
        is_word(c) or re.fullmatch(r"\d+([.,]0*(e\+00)?)?", c) for r in rows for c in r.cells[:2]
    )
    if header is not None and labelled and set(header[-len(rows) :]) == set(first_cells):
        has_ids = False
    if (
        _layout(table.path, options, square, has_ids or (options.layout == "edges" and width in (2, 3)))
        == "edges"
    ):
        if header is None and options.header == "auto" and width == 2 and _may_be_header(rows):
            raise table.error(rows[0], "this row may be a header or an edge; pass --header yes or no")
        return _edge_list(table, rows[1:] if header is None and _heads_numbers(rows) else rows, options, N)
    matrix = table.numbers(rows, int(labelled))
    columns = header[-len(rows) :] if header and len(header) >= len(rows) else None
    if labelled and columns and set(columns) == set(first_cells):
        matrix = matrix[:, _order(table.path, columns, first_cells)]
    return matrix, first_cells if labelled else columns


def _heads_numbers(rows: list[Row]) -> bool:
    """True if the first row is words, and all other nodes are numbers."""
    return (
        len(rows) > 1
        and all(map(is_word, rows[0].cells))
        and all(is_number(c) for r in rows[1:] for c in r.cells)
    )


def _may_be_header(rows: list[Row]) -> bool:
    later = {cell for row in rows[1:] for cell in row.cells}
    return all(is_word(cell) and cell not in later for cell in rows[0].cells) and not _heads_numbers(rows)


def _edge_list(table: Table, rows: list[Row], options: FileOptions, N: int | None) -> tuple[Any, Labels]:
    from scipy.sparse import coo_array

    weights = table.numbers(rows, 2)[:, 0].tolist() if len(rows[0].cells) == 3 else [1.0] * len(rows)
    edges: dict[tuple[str, ...], float] = {}
    for row, weight in zip(rows, weights, strict=True):
        ends = tuple(_node_label(table, row, cell) for cell in row.cells[:2])
        if ends in edges:
            raise table.error(row, f"the edge {ends[0]} - {ends[1]} is listed twice; merge the two lines")
        edges[ends] = weight
    labels = _node_order(table.path, list(dict.fromkeys(end for ends in edges for end in ends)), N)
    proper = {ends: weight for ends, weight in edges.items() if ends[0] != ends[1]}
    if options.edges != "directed":
        mutual = [ends for ends in proper if ends[::-1] in proper]
        for ends in mutual:
            if proper[ends] != proper[ends[::-1]]:
                raise ValueError(
                    f"{table.path}: {ends[0]} - {ends[1]} has a different weight each way; pass --edges directed"
                )
        if options.edges == "auto" and 0 < len(mutual) < len(proper):
            raise ValueError(
                f"{table.path} lists some edges both ways and some one way; pass --edges directed or undirected"
            )
        proper |= {ends[::-1]: weight for ends, weight in proper.items()}
    index = {label: position for position, label in enumerate(labels)}
    pulled, pulling = [index[ends[1]] for ends in proper], [index[ends[0]] for ends in proper]
    return coo_array(
        (np.array(list(proper.values())), (np.array(pulled, int), np.array(pulling, int))), (len(labels),) * 2
    ), labels


def _node_label(table: Table, row: Row, cell: str) -> str:
    if is_number(cell) and (number := float(cell.replace(",", "."))) % 1 == 0:
        return str(int(cell) if cell.isdecimal() else int(number))
    if not cell:
        raise table.error(row, "a node's name is empty")
    return cell


def _node_order(path: Path, labels: list[str], N: int | None) -> list[str]:
    """Names keep their order of appearance. Numbers are sorted, and with N may skip isolated nodes."""
    if not all(label.isdecimal() for label in labels):
        return labels
    labels = sorted(labels, key=int)
    if len(labels) == N or (N is None and _is_count(labels)):
        return labels
    first, last = min(int(labels[0]), 1), int(labels[-1])
    if N is None or last - first >= N:
        raise ValueError(
            f"{path} has {len(labels)} nodes numbered up to {last}: pass -N {len(labels)} if the numbers are only "
            f"names, or -N {last - first + 1} (or more) if the missing ones are isolated nodes"
        )
    check_size(N, 0)
    return [str(number) for number in range(first, first + N)]
