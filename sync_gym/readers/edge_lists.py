"""Tables with an edge in each row. They are read in one pass, and only the numbers are kept."""

import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sync_gym._support.labels import as_integer
from sync_gym.network import check_size
from sync_gym.readers._assembly import EdgeList, Found, assemble, number_nodes
from sync_gym.readers._declarations import Declared
from sync_gym.readers._marks import Marks
from sync_gym.readers.headings import FileOptions, Labels
from sync_gym.readers.tables import Table, TableRow, check_quotes, is_missing

DIRECTIONS = {"directed": 1, "undirected": 0, "mutual": 0, "true": 1, "false": 0, "1": 1, "0": 0}


@dataclass
class Columns:
    source: int
    target: int
    weight: int | None = None
    direction: int | None = None
    width: int = 2
    ragged: bool = False
    """Rows may lack their last cells."""
    header: list[str] | None = None


class _NotNumbered(Exception):
    pass


def _plain_number(cell: str) -> int:
    number = int(cell) if cell.isdecimal() else as_integer(cell)
    if number is None or abs(number) >= 2**63:
        raise _NotNumbered
    return number


def _scan(
    table: Table, rows: Iterable[TableRow], columns: Columns, node: Callable[[str], int], marks: Marks
) -> EdgeList:
    special = columns.source, columns.target, columns.weight, columns.direction
    marking = [(at, name) for at, name in enumerate(columns.header or ()) if at not in special and marks.role(name)]
    sources, targets, weights, lines, one_way = array("q"), array("q"), array("d"), array("i"), array("b")
    for row in rows:
        cells = row.cells
        if len(cells) != columns.width:
            if len(cells) > columns.width or not columns.ragged:
                raise table.error(row, f"{len(cells)} cells, where most lines have {columns.width}")
            cells = cells + [""] * (columns.width - len(cells))
        source, target = cells[columns.source], cells[columns.target]
        if not source or not target:
            raise table.error(row, "a node's name is empty")
        if columns.header and source == columns.header[columns.source] and target == columns.header[columns.target]:
            raise table.error(row, "the header comes again; delete it")
        sources.append(node(source))
        targets.append(node(target))
        is_unused = marking and sum(marks.add(len(lines), name, cells[at]) for at, name in marking)
        lines.append(row.line)
        if not source.isalnum() or not target.isalnum():
            check_quotes(table.path, row, (source, target))
        if columns.weight is not None:
            weights.append(1.0 if is_unused else table.number(row, cells[columns.weight]))
        if columns.direction is not None:
            if cells[columns.direction].lower() not in DIRECTIONS:
                raise table.error(row, f"{cells[columns.direction][:40]!r} is neither Directed nor Undirected")
            one_way.append(DIRECTIONS[cells[columns.direction].lower()])
    if not lines:
        raise ValueError(f"{table.path} holds no data below its header")
    table.check_decimal_marks()
    edges = EdgeList([], np.asarray(sources), np.asarray(targets), lines=np.asarray(lines))
    edges.weights, edges.one_way = (
        np.asarray(weights) if weights else None,
        np.asarray(one_way) > 0 if one_way else None,
    )
    return edges


def read_edges(
    table: Table,
    rows: Callable[[], Iterable[TableRow]],
    columns: Columns,
    declared: Declared,
    N: int | None,
    notes: list[str],
    options: FileOptions | None = None,
) -> EdgeList:
    """Names keep their order of appearance, and numbers are sorted. `rows` may be asked for twice."""
    options = options or FileOptions()
    try:
        edges = _scan(table, rows(), columns, _plain_number, marks := Marks(table.path, options))
    except _NotNumbered:
        edges = _with_names(table, rows, columns, notes, marks := Marks(table.path, options))
    else:
        placed = _place_numbers(table, edges, declared, N, notes)
        edges.labels, edges.source, edges.target = placed.labels, placed.source, placed.target
    if declared.edges not in (None, len(edges.source)):
        notes.append(f"the file declares {declared.edges:,} edges, but lists {len(edges.source):,}")
    if declared.one_way is not None and edges.one_way is None:
        edges.one_way = declared.one_way
    marks.apply(edges, notes)
    return edges


def _with_names(
    table: Table, rows: Callable[[], Iterable[TableRow]], columns: Columns, notes: list[str], marks: Marks
) -> EdgeList:
    index: dict[str, int] = {}

    def position(name: str) -> int:
        if name not in index:
            check_size(len(index) + 1, 0)
            index[name] = len(index)
        return index[name]

    edges = _scan(table, rows(), columns, position, marks)
    edges.labels = list(index)
    index.clear()
    edges.source, edges.target = edges.source.astype(np.int32), edges.target.astype(np.int32)
    review_names(edges, notes, lambda node: _first_row(table, edges, node))
    return edges


def _first_row(table: Table, edges: EdgeList, node: int) -> str:
    lines: Any = edges.lines
    return f"{table.path}, line {lines[((edges.source == node) | (edges.target == node)).argmax()]}"


def review_names(edges: EdgeList, notes: list[str], where: Callable[[int], str]) -> None:
    """Refuse a stray name among numbers, which is a damaged one, and note names that may be slips."""
    labels = edges.labels
    odd = np.flatnonzero(np.fromiter((as_integer(label) is None for label in labels), bool, len(labels)))
    if 2 * len(odd) < len(labels) and len(odd):
        if damaged := [
            node for node in odd.tolist() if is_missing(labels[node]) or re.search(r"\s\d|\d\s", labels[node])
        ]:
            raise ValueError(f"{where(damaged[0])}: {labels[damaged[0]]!r} is not a node's number")
        notes.append(f"most nodes are numbered, but not {labels[odd[0]]!r}, so they keep their order of appearance")
    elif blank := next(filter(is_missing, labels), None):
        notes.append(f"took {blank!r} for a node's name")
    folded = np.fromiter(
        (hash(unicodedata.normalize("NFKC", label).casefold().rstrip(".")) for label in labels), np.int64, len(labels)
    )
    if len(np.unique(folded)) < len(labels):
        notes.append("some names differ only in case, letter width or a full stop; they are separate nodes")


def _place_numbers(table: Table, edges: EdgeList, declared: Declared, N: int | None, notes: list[str]) -> EdgeList:
    if not declared.bipartite:
        if N is None and declared.nodes is not None:
            return number_nodes(table.path, edges.source, edges.target, declared.nodes)
        if declared.format and N is None:  # KONECT numbers its nodes from 1, and does not skip any that exist
            return number_nodes(
                table.path, edges.source, edges.target, int(max(edges.source.max(), edges.target.max()))
            )
        return number_nodes(table.path, edges.source, edges.target, N)
    # Each side has its own numbers.
    left = number_nodes(table.path, edges.source, edges.source, declared.nodes or len(np.unique(edges.source)))
    right = number_nodes(table.path, edges.target, edges.target, declared.second_side or len(np.unique(edges.target)))
    notes.append(f"bipartite, with the sides named L{left.labels[0]}, ... and R{right.labels[0]}, ...")
    labels = [*(f"L{label}" for label in left.labels), *(f"R{label}" for label in right.labels)]
    return EdgeList(labels, left.source, right.source + np.int32(len(left.labels)))


def edge_list(table: Table, rows: list[TableRow], options: FileOptions, N: int | None) -> tuple[Any, Labels]:
    """The matrix and the labels, from rows of source, target and optionally weight."""
    width, found = len(rows[0].cells), Found("edge list")
    columns = Columns(0, 1, 2 if width == 3 else None, width=width)
    assemble(table.path, read_edges(table, lambda: rows, columns, Declared(), N, found.notes), options, found)
    return found.matrix, found.labels
