"""Telling which layout a table has, and which of its columns are the edges."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from sync_gym._support.labels import as_integer, is_count
from sync_gym.readers import _columns
from sync_gym.readers._assembly import EdgeList, Found
from sync_gym.readers._columns import Ends
from sync_gym.readers._declarations import Declared, commented_header, declared, settle_comments
from sync_gym.readers._marks import Marks
from sync_gym.readers._text_matrices import drop_extra_columns, fill_blanks, mark_absent, read_matrix, read_two_mode
from sync_gym.readers.edge_lists import DIRECTIONS, Columns, read_edges
from sync_gym.readers.headings import FileOptions, _measure_words, refuse_summary_row, split_heading
from sync_gym.readers.tables import Lines, Table, TableRow, is_number, is_word

_MOST_TITLES = 100
_MOST_COLUMNS = 200
_LEAST_TIMESTAMP = 10**8


def choose_layout(path: Path, options: FileOptions, matrix: bool, edges: bool) -> str:
    """The layout, given which ones the table's shape allows."""
    if options.layout == "auto" and matrix and edges:
        raise ValueError(f"{path} could be a matrix or an edge list; pass --layout matrix or --layout edges")
    layout = options.layout if options.layout != "auto" else "edges" if edges else "matrix"
    if not (edges if layout == "edges" else matrix):
        wanted = {"matrix": "a square matrix", "edges": "an edge list (source, target and optionally weight)"}
        hint = "" if options.layout == "matrix" else "; if it lists edges, pass --source and --target, and any --weight"
        hint += "; if its rows and columns are different nodes, pass --layout two-mode"
        raise ValueError(f"{path} is not {wanted.get(options.layout) or ' or '.join(wanted.values())}{hint}")
    return layout


class TextNetwork:
    """Judges a table from a sample of its rows. `read` gives its edges, or else completes `found` with its matrix."""

    def __init__(self, lines: Lines, options: FileOptions, N: int | None, found: Found) -> None:
        self.lines, self.path, self.options, self.N, self.found = lines, lines.path, options, N, found
        self.declared: Declared = declared(lines)
        settle_comments(lines, options, found.notes)
        self.sample = lines.sample()
        self.table = Table(self.path, self.sample, lines.delimiter, lines.decimal)
        if (options.source is None) != (options.target is None):
            raise ValueError("give both --source and --target")

    def read(self) -> EdgeList | None:
        refuse_summary_row(self.table)
        if self.options.layout == "two-mode" and not self.declared.format:
            self.found.format = "two-mode table"
            return read_two_mode(replace(self.table, rows=list(self.lines.rows())), self.options, self.found.notes)
        if self.declared.format:
            self.found.format, width = self.declared.format, len(self.sample[-1].cells)
            weight = self._chosen_weight(None, width, 2 if width > 2 else None)
            edges = self._edges(self.sample, Columns(0, 1, weight, width=max(width, 2)))
            edges.multiple = True
            return edges
        if self.options.layout != "matrix" and (named := self._named_header()):
            return self._read_named(*named)
        return self._read_by_shape()

    def _named_header(self) -> tuple[TableRow, Ends] | None:
        """The row, commented or not, that names the source and the target."""
        commented = commented_header(self.lines, len(self.sample[-1].cells))
        for index, row in enumerate(self.sample[:_MOST_TITLES] if self.options.header != "no" else ()):
            body = self.sample[index + 1 :]
            if ends := self._ends_in(row, body):
                return row, ends
            if len(row.cells) == len(self.sample[-1].cells) and _may_be_data(row, body, self.lines.delimiter):
                break
        return (commented, ends) if commented and (ends := self._ends_in(commented, self.sample)) else None

    def _ends_in(self, row: TableRow, body: list[TableRow]) -> Ends | None:
        header, options = row.cells, self.options
        if len(header) > _MOST_COLUMNS:
            return None
        if options.source is not None:
            names = {name.casefold() for name in header}
            if not {str(options.source).casefold(), str(options.target).casefold()} <= names or all(
                map(is_number, header)
            ):
                return None
            return Ends(*self._given_ends(header, len(header)), one_way=False, sure=True)
        candidates = _columns.find_ends(header)
        if not candidates or any(map(is_number, header)):
            return None
        ends, cells = candidates[0], {cell for other in body for cell in other.cells}
        pair = {header[ends.source], header[ends.target]}
        # In a matrix, or in an edge list without a header, these are the names of nodes.
        is_square = len(header) > 3 and len(header) <= len(body) + 1 <= len(header) + 1
        if is_square and (pair <= cells or all(map(is_number, cells - {other.cells[0] for other in body}))):
            telling = ends.sure and len(header[ends.source]) > 1
            if pair <= cells or (not telling and (len(header) > 4 or not ends.sure)):
                return None
        if options.header == "auto":
            stem = re.sub(r"[\d]+$|(?<=[\W_])\w$", "", header[ends.source])
            alike = not ends.sure and any(re.fullmatch(re.escape(stem) + r"(\d+|\w)", cell) for cell in cells)
            if pair & cells and len(header) == 2 and ends.sure and all(other.cells != header for other in body):
                raise self.table.error(row, "this row may be a header or an edge; pass --header yes or no")
            if (pair & cells or alike) and not any(map(_columns.is_weight, header)) and not ends.sure:
                return None
        if len(candidates) > 1:
            pairs = " or ".join(f"{header[one.source]}, {header[one.target]}" for one in candidates)
            raise self.table.error(row, f"the ends of an edge may be {pairs}; pass --source and --target")
        return ends

    def _given_ends(self, header: list[str] | None, width: int) -> tuple[int, int]:
        source, target = (
            _columns.column_named(self.path, header, width, getattr(self.options, end), end)
            for end in ("source", "target")
        )
        if source == target:
            raise ValueError("--source and --target name the same column")
        return source, target

    def _read_named(self, heading: TableRow, ends: Ends) -> EdgeList:
        header, body = heading.cells, [row for row in self.sample if row.line > heading.line]
        if not body:
            raise ValueError(f"{self.path} holds no data below its header")
        if heading.line > self.sample[0].line:
            self.found.notes.append(f"skipped the headings above line {heading.line}")
        shift = int(all(len(row.cells) == len(header) + 1 for row in body))
        if shift and len({row.cells[0] for row in body}) < len(body):
            raise self.table.error(body[0], f"{len(header) + 1} cells, under a header of {len(header)}")
        if shift and not is_count([row.cells[0] for row in body[:100]]):
            raise self.table.error(heading, "the header names one column too few; give each column a name")
        header = [""] * shift + header  # R writes no name above its row numbers
        columns = self._described(header, body, ends.source + shift, ends.target + shift)
        columns.ragged = self.lines.delimiter != " "
        if ends.one_way and self.declared.one_way is None:
            self.declared.one_way = True
        return self._edges(body, columns)

    def _described(self, header: list[str], body: list[TableRow], source: int, target: int) -> Columns:
        """The weight and the direction, among the other columns of a header."""
        values = {
            column: [row.cells[column] for row in body if column < len(row.cells) and row.cells[column]]
            for column in range(len(header))
            if column not in (source, target)
        }
        direction = None
        for column, cells in values.items():
            title, given = _columns.words(header[column]), {cell.lower() for cell in cells}
            if given & {"directed", "undirected"} or (title == ["directed"] and given <= DIRECTIONS.keys()):
                direction = column
        others = {header[column]: cells for column, cells in values.items() if header[column] and column != direction}
        weight = None
        if self.options.weight is None:
            numeric = [name for name, cells in others.items() if 2 * sum(map(is_number, cells)) > len(cells)]
            marks = Marks(self.path, self.options)
            numeric = [name for name in numeric if marks.role(name) in ("", "kind")]
            if wanted := _measure_words(self.options):
                name = _columns.choose_measure(self.path, numeric, wanted)
            else:
                name = _columns.choose_weight(self.path, list(others), numeric, self.found.notes, alone=True)
            if name and header.count(name) > 1:
                raise ValueError(f"{self.path}: two columns are called {name!r}; pass --weight with a column's number")
            weight = header.index(name) if name and others[name] else None
            if name and weight is None:
                self.found.notes.append(f"the column {name!r} is empty")
        weight = self._chosen_weight(header, len(header), weight)
        is_pull = not self.options.invert and not _measure_words(self.options)
        if weight is not None and is_pull and _columns.weakens(header[weight]):
            self.found.notes.append(f"a large {header[weight]!r} now pulls strongly; --invert takes its inverse")
        self.found.format += f" ({header[source] or source + 1} to {header[target] or target + 1})"
        return Columns(source, target, weight, direction, len(header), header=header)

    def _chosen_weight(self, header: list[str] | None, width: int, otherwise: int | None) -> int | None:
        wanted = self.options.weight
        if _columns.is_unweighted(wanted):
            otherwise = None
        elif wanted is not None:
            otherwise = _columns.column_named(self.path, header, width, wanted, "weight")
        self.found.weights = (
            "" if otherwise is None else f"column {repr(header[otherwise]) if header else otherwise + 1}"
        )
        return otherwise

    def _edges(self, body: list[TableRow], columns: Columns) -> EdgeList:
        def rows() -> Iterable[TableRow]:
            return map(self.table.compact, self.lines.rows(body[0].line))

        return read_edges(self.table, rows, columns, self.declared, self.N, self.found.notes, self.options)

    def _read_by_shape(self) -> EdgeList | None:
        options, notes, rows = self.options, self.found.notes, self.sample
        if options.layout != "edges" and options.source is None:
            rows = fill_blanks(drop_extra_columns(rows, notes), notes)
            rows = mark_absent(rows, self.lines.delimiter) if _measure_words(options) else rows
        self.table = table = Table.of(self.lines, rows)
        if len(rows) > 1 and options.layout != "matrix" and self._is_size_line(table.rows):
            table.rows = table.rows[1:]
        header, rows = split_heading(table, notes)
        width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        for row in rows:
            if len(row.cells) != width:
                raise table.error(row, f"{len(row.cells)} cells, where most lines have {width}")
        if header is None and len(rows) > 1 and table.rows[0].line == self.sample[0].line and self._has_header(rows):
            header, rows = rows[0].cells, rows[1:]
        elif header and options.header == "no" and len(header) == width:
            header, rows = None, table.rows[-len(rows) - 1 :]
        if options.source is not None:
            return self._read_positional(header, rows)

        first_cells = [row.cells[0] for row in rows]
        labelled = len(rows) == width - 1 and bool(any(map(is_word, first_cells)) or is_count(first_cells) or header)
        names = header[-len(rows) :] if header and len(header) >= len(rows) else None
        labels_match = labelled and names is not None and set(names) == set(first_cells)
        worded = any(is_word(cell) for row in rows for cell in row.cells[labelled:])
        square = (labelled or len(rows) == width) and (width > 3 or not worded)
        if self.declared.nodes is not None and options.layout == "auto":
            square = False
        elif header is None and options.header == "auto" and _numbers_columns(rows):
            square = not any(
                float(row.cells[i].replace(",", ".")) for i, row in enumerate(rows[1:]) if is_number(row.cells[i])
            )
        if header is None and (commented := commented_header(self.lines, width)) and len(commented.cells) == width:
            header = commented.cells
        if header and len(header) < width and not square and not _counts_rows(rows):
            if len(set(first_cells)) == len(rows) and not any(" " in name for name in header):
                raise table.error(rows[0], f"{width} cells, under a header of {len(header)}; give each column a name")
            notes.append(f"skipped the headings above line {rows[0].line}")
            header = None
        kept = self._data_columns(header, rows)
        has_ids = not labels_match and all(_is_node(row.cells[column]) for row in rows for column in kept[:2])
        may_be_edges = len(kept) in (2, 3) and (has_ids or options.layout == "edges")
        if choose_layout(self.path, options, square, may_be_edges) == "edges":
            return self._read_positional(header, rows)
        self.found.format = self.found.format.replace("edge list", "matrix")
        read_matrix(table, rows, names, labelled, self.found, options.layout == "matrix")
        return None

    def _data_columns(self, header: list[str] | None, rows: list[TableRow]) -> list[int]:
        """The columns that are not an index, a time, an id or a label."""
        width = len(rows[0].cells)
        if header:
            padded = [""] * (width - len(header)) + header
            return [column for column, name in enumerate(padded) if not _columns.is_bookkeeping(name)]
        counts_rows = width > 2 and _counts_rows(rows) and all(is_word(cell) for row in rows for cell in row.cells[1:3])
        return list(range(int(counts_rows), width))

    def _read_positional(self, header: list[str] | None, rows: list[TableRow]) -> EdgeList:
        options, width = self.options, len(rows[0].cells)
        kept = self._data_columns(header, rows)
        header = header and [""] * (width - len(header)) + header
        source, target = self._given_ends(header, width) if options.source is not None else kept[:2]
        if header and options.source is None and any(_columns.is_no_node(header[end]) for end in (source, target)):
            raise ValueError(f"{self.path}: pass --source and --target to choose among {', '.join(header)}")
        if header is None and options.header == "auto" and _may_head_named_edges(rows[0], self.lines):
            raise self.table.error(rows[0], "this row may be a header or an edge; pass --header yes or no")
        if header and not all(re.fullmatch(r"[VX]?\d", header[column]) for column in kept):
            return self._edges(rows, self._described(header, rows, source, target))
        rest = [column for column in kept if column not in (source, target)]
        if options.weight is None and len(rest) > 1:
            self.found.notes.append("took no column for the weights; --weight NUMBER does")
        elif options.weight is None and rest:
            self._doubt_third_column(rows, source, target, rest[0])
        weight = self._chosen_weight(header, width, rest[0] if len(rest) == 1 else None)
        return self._edges(rows, Columns(source, target, weight, width=width))

    def _doubt_third_column(self, rows: list[TableRow], source: int, target: int, third: int) -> None:
        """Without names, a time or a leading row number would pass for a weight."""
        numbers = [as_integer(row.cells[third]) for row in rows]
        if None in numbers:
            return
        if min(filter(None, numbers), default=0) >= _LEAST_TIMESTAMP:
            raise ValueError(
                f"{self.path}: column {third + 1} may be weights or times; pass --weight {third + 1} or none"
            )
        targets = [as_integer(row.cells[target]) for row in rows]
        is_chain = (
            sum(as_integer(row.cells[source]) != (end or 0) - 1 for row, end in zip(rows, targets, strict=True)) <= 1
        )
        alike = len(set(numbers)) > 2 and 2 * len(set(numbers) & set(targets)) >= len(set(numbers)) - 1
        if (
            self.options.source is None
            and source == 0
            and len(rows) > 4
            and _counts_rows(rows)
            and alike
            and not is_chain
        ):
            raise ValueError(
                f"{self.path}: the first column may number the rows; "
                "pass --source 2 --target 3 if it does, or else --weight 3"
            )

    def _is_size_line(self, rows: list[TableRow]) -> bool:
        """Whether the first row counts the nodes and edges below it, as in "5 4", "4 5", "5 5 4" or "5"."""
        top, options, width = rows[0].cells, self.options, len(rows[-1].cells)
        if len(top) > 3 or not all(cell.isdecimal() for cell in top) or (options.header == "no" and len(top) == width):
            return False
        counts, listed = [int(cell) for cell in top], self.lines.count - 1
        if len(top) == 1:
            return width > 1 and counts[0] == listed == width  # above a matrix
        if len(top) == 3:
            nodes = counts[0] if counts[0] == counts[1] and counts[2] == listed else None
        else:
            nodes = counts[0] if counts[1] == listed else counts[1] if counts[0] == listed else None
        ids = [as_integer(cell) for row in rows[1:] for cell in row.cells[:2]]
        if nodes is None or width > 3 or None in ids or nodes < max(2, *filter(None, ids), len(set(ids))):
            return False
        if len(top) == width and options.header == "auto":
            raise self.table.error(
                rows[0], "this row may count the nodes and edges, or be an edge; pass --header yes or no"
            )
        self.declared.nodes = nodes
        self.found.notes.append(f"line {rows[0].line} counts the nodes and edges")
        return True

    def _has_header(self, rows: list[TableRow]) -> bool:
        """For a first row that looks like data."""
        options, top = self.options, rows[0].cells
        if options.header != "auto":
            return options.header == "yes"
        ask = partial(self.table.error, rows[0], "this row may number the columns or be data; pass --header yes or no")
        if len(top) > 3 and is_count(top[1:]) and top[1:] == [row.cells[0] for row in rows[1:]]:
            if is_number(top[0]):
                raise ask()
            return True
        if top in (["0", "1"], ["0", "1", "2"]) and options.layout != "matrix":  # as pandas heads unnamed columns
            if all(is_word(cell) for row in rows[1:] for cell in row.cells[:2]):
                return True
            if len(top) == 3 < len(rows) and not any(row.cells[2].lstrip("-").isdecimal() for row in rows[1:]):
                raise ask()
        if options.layout != "edges" and options.source is None and _may_name_columns(rows):
            raise ask()
        return _numbers_columns(rows) and (len(top) > 3 or options.layout == "matrix")


def _may_be_data(row: TableRow, body: list[TableRow], delimiter: str) -> bool:
    """False for a title that happens to have as many cells as a row of data."""
    shape = list(map(is_number, body[-1].cells)) if body else []
    if not any(shape):
        return not (body and any(ends.sure and len(body[0].cells[0]) > 1 for ends in _columns.find_ends(body[0].cells)))
    return any(is_number(cell) and numeric for cell, numeric in zip(row.cells[1:], shape[1:], strict=False)) and (
        delimiter != " " or is_number(row.cells[0]) == shape[0]
    )


def _is_node(cell: str) -> bool:
    return is_word(cell) or (as_integer(cell) is not None and not cell.startswith("-"))


def _counts_rows(rows: list[TableRow]) -> bool:
    """True if the first column runs 0, 1, 2, ... or 1, 2, 3, ..."""
    cells = [row.cells[0] for row in rows[:100]]
    return is_count(cells) and cells == sorted(cells, key=int)


def _numbers_columns(rows: list[TableRow]) -> bool:
    """True for a square of numbers under a row 0, 1, 2, ..."""
    return is_count(rows[0].cells) and len(rows) == len(rows[0].cells) + 1


def _may_name_columns(rows: list[TableRow]) -> bool:
    """True for a square under a row of distinct whole numbers that are no count. A narrow one must be symmetric."""
    top, square = rows[0].cells, [row.cells for row in rows[1:]]
    are_names = all(map(str.isdecimal, top)) and len(set(top)) == len(top) == len(square) and not is_count(top)
    return are_names and (len(top) > 3 or (len(top) == 3 and square == list(map(list, zip(*square, strict=True)))))


def _may_head_named_edges(first: TableRow, lines: Lines) -> bool:
    names = set(first.cells)
    return all(map(is_word, names)) and all(names.isdisjoint(row.cells) for row in lines.rows(first.line + 1))
