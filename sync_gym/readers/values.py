"""Files of frequencies and of phases."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from sync_gym._support.checks import Array, finite
from sync_gym._support.labels import is_count, positions
from sync_gym.readers import _columns, binary
from sync_gym.readers._containers import Opened, opened
from sync_gym.readers._declarations import settle_comments
from sync_gym.readers._node_tables import NodeTable, full_rows
from sync_gym.readers._units import declarations, in_radians
from sync_gym.readers.headings import FileOptions, Labels, _log_notes, label_order, logger, split_heading
from sync_gym.readers.tables import Lines, Table, TableRow, is_number, is_word

FREQUENCY_WORDS = frozenset({"omega", "frequency", "frequencies", "freq", "\u03c9"})
PHASE_WORDS = frozenset({"theta", "phase", "phases", "phi", "\u03b8"})
_KINDS = {FREQUENCY_WORDS: "omega", PHASE_WORDS: "theta0"}


def read_values(
    path: Path,
    options: FileOptions,
    N: int | None = None,
    nodes: Labels = None,
    *,
    called: frozenset[str] = FREQUENCY_WORDS | PHASE_WORDS,
    aliases: Labels = None,
) -> Array:
    """Frequencies or phases, shape (rows, N), from one column, from `label, value` lines, or from rows of N.

    Labels are matched to `nodes`, or else to `aliases`. Among several columns or arrays, the one is taken whose name
    has a word of `called`. The values are converted to radians from any unit that their heading or `options` names.
    """
    # The options that pick a part of a file are meant for the network's.
    with opened(Path(path), replace(options, member=None)) as (file, _):
        _log_notes(file.path, file.notes)
        if file.kind in ("npy", "npz", "mat"):
            return _array_values(file, options, called)
        if file.kind not in ("table", "xlsx"):
            raise ValueError(f"{file.path} holds a network, not frequencies or phases")
        reader = partial(_text_values, file, options, N, called=called)
        try:
            return reader(nodes)
        except ValueError:
            if not aliases:
                raise
            with suppress(ValueError):
                return reader(aliases)
            raise


def _array_values(file: Opened, options: FileOptions, called: frozenset[str]) -> Array:
    name = ""
    if file.kind == "mat":
        variables = binary.mat_variables(file.path)
        named = [name for name in variables if called.intersection(_columns.words(name))]
        if options.column not in variables and len(named or variables) != 1:
            raise ValueError(f"{file.path}: name one array with --column; it holds {', '.join(variables) or 'none'}")
        name = options.column if options.column in variables else next(iter(named or variables))
        values = variables[name]
    else:
        values = binary.read_npy(file.path) if file.kind == "npy" else binary.read_npz(file.path)
    if not isinstance(values, np.ndarray) or values.ndim not in (1, 2):
        raise ValueError(f"{file.path} must hold an array of one or two dimensions")
    values = in_radians(file.path, finite(str(file.path), values), options, _KINDS.get(called, ""), name)
    return values.reshape(1, -1) if values.ndim == 1 or values.shape[1] == 1 else values


def _lines(file: Opened, options: FileOptions, nodes: Labels, decimal: str | None = None) -> Lines:
    lines = file.lines(options, decimal)
    notes: list[str] = []
    settle_comments(lines, options, notes, nodes or ())
    if decimal is None:
        _log_notes(file.path, notes)
    return lines


def _text_values(file: Opened, options: FileOptions, N: int | None, nodes: Labels, called: frozenset[str]) -> Array:
    path, lines = file.path, _lines(file, options, nodes)
    rows = list(lines.rows())
    convert = partial(in_radians, path, options=options, kind=_KINDS.get(called, ""))
    if named := _named_column(Table(path, rows, lines.delimiter, lines.decimal), options, N, nodes, called):
        values, heading, line = named
        return convert(values, heading=heading, titles=_above(lines, line))
    table = Table.of(lines, rows)
    if _may_be_decimal_commas(table):
        if is_count([row.cells[0] for row in table.rows if is_number(row.cells[0])]) or N == 2:
            raise ValueError(f"{path}: its commas may split columns or mark decimals; pass --decimal point or comma")
        lines = _lines(file, options, nodes, "comma")
        table = Table.of(lines, list(lines.rows()))
    if len(last := table.rows[-1].cells) == 2 and is_number(last[0]) and is_word(last[1]):
        table.rows = [TableRow(line, cells[::-1]) for line, cells in table.rows]
    header, rows = split_heading(table)
    first_cells, width = [row.cells[0] for row in rows], len(rows[-1].cells)
    if header is None and len(rows) > 1 and _has_numbered_header(table, rows, options, N):
        header, rows, first_cells = rows[0].cells, rows[1:], first_cells[1:]
    numbered = len(rows) > 1 and width > 1 and width != N and is_count(first_cells)
    labelled = (width > 1 and is_word(first_cells[-1])) or numbered or (header is not None and not header[0])
    labelled |= width == 2 and nodes is not None and len(nodes) > 2 and _match(first_cells, nodes)
    if numbered and width > 2 and N is None and not (header and not header[0]):
        raise ValueError(f"{path}: the first column may number the rows or hold values; pass -N")
    only_labels = width == 1 and (is_count(first_cells) or first_cells == nodes)
    if only_labels and header and _columns.names_nodes(header[0]) and not called & set(_columns.words(header[0])):
        raise ValueError(f"{path} has only the column {header[0]!r}, which names the nodes, and no values")
    titles, own = _above(lines, rows[0].line), header if header and lines.delimiter != " " else []
    heading = " ".join([*own[int(labelled) - width :], *map(declarations, titles)])
    values = convert(table.numbers(rows, int(labelled)), heading=heading, titles=titles)
    if values.shape[1] == 1:
        return values[label_order(path, first_cells, nodes) if labelled else slice(None)].T
    columns = (header or [])[-values.shape[1] :]
    if nodes and labelled and _match(first_cells, nodes) and set(columns).isdisjoint(nodes) and is_word(first_cells[0]):
        raise ValueError(f"{path} has {values.shape[1]} values for each node; name one column with --column")
    return values[:, label_order(path, columns, nodes)] if nodes and not set(columns).isdisjoint(nodes) else values


def _above(lines: Lines, line: int) -> list[str]:
    """The titles, comments and headers before that line."""
    return [text for _, text in takewhile(lambda numbered: numbered[0] < line, lines.all())]


def _match(labels: list[str], nodes: list[str]) -> bool:
    with suppress(ValueError):
        return bool(positions(labels, nodes))
    return False


def _named_column(
    table: Table, options: FileOptions, N: int | None, nodes: Labels, called: frozenset[str]
) -> tuple[Array, str, int] | None:
    """The one column of values in a table with a row for each node and further columns, its heading and that line."""
    width, full = full_rows(table)
    start = next(iter(full), 0)
    header, rows = table.rows[start].cells, table.rows[start + 1 :]
    if any(map(is_number, header)) or not rows:
        if options.column is None or width < 3:
            return None
        header, rows = [""] * width, table.rows[start:]
    ends_in_labels = len(header) == 2 and _columns.names_nodes(header[1], True) and not _columns.names_nodes(header[0])
    ends_in_labels &= bool(called.intersection(_columns.words(header[0])))
    if sum(map(bool, header)) < 3 and (options.column is None or len(header) < 3) and not ends_in_labels:
        return None
    headed = NodeTable(table, header, rows, options, len(nodes) if nodes else N)
    likely = [at for at in headed.numeric if called.intersection(_columns.words(header[at]))]
    if len(likely) == 1 and options.column not in header and not str(options.column).isdecimal():
        chosen = likely[0]
    elif options.column is not None:
        chosen = _columns.column_named(
            table.path, header if any(header) else None, len(header), options.column, "column"
        )
    elif len(others := [at for at in headed.numeric if at not in headed.naming]) == 1:
        chosen = others[0]
    else:
        return None
    if headed.unused.any():
        logger.warning("%s: those rows keep their values, since each is one of the nodes", table.path.name)
    return headed.numbers([chosen])[headed.order(nodes, [chosen])].T, header[chosen], table.rows[start].line


def _may_be_decimal_commas(table: Table) -> bool:
    """True if a comma-separated table of whole numbers could be one column of decimals."""
    if table.delimiter != "," or table.decimal != "auto":
        return False
    headings = [row.cells for row in table.rows if is_word(row.cells[0])]
    pairs = [",".join(row.cells) for row in table.rows if len(row.cells) > 1 and not is_word(row.cells[0])]
    names_two_columns = bool(headings) and len(headings[-1]) == 2 and " " not in headings[-1][0]
    return (
        bool(pairs)
        and not names_two_columns
        and all(re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", pair) for pair in pairs)
    )


def _has_numbered_header(table: Table, rows: list[TableRow], options: FileOptions, N: int | None) -> bool:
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
