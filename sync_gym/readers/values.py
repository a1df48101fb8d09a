"""Files of frequencies and of phases."""

import re
from pathlib import Path

import numpy as np

from sync_gym.checks import Array
from sync_gym.readers.binary import read_npy, read_npz
from sync_gym.readers.headings import FileOptions, Labels, is_count, label_order, split_heading
from sync_gym.readers.tables import Row, Table, is_number, is_word


def read_values(path: Path, options: FileOptions, N: int | None = None, nodes: Labels = None) -> Array:
    """Frequencies or phases, shape (rows, N), from one column, from `label, value` lines, or from rows of N."""
    if path.suffix.lower() in (".npy", ".npz"):
        values = read_npy(path) if path.suffix.lower() == ".npy" else read_npz(path)
        if not isinstance(values, np.ndarray) or values.ndim not in (1, 2):
            raise ValueError(f"{path} must hold an array of one or two dimensions")
        return values.reshape(1, -1) if values.ndim == 1 or values.shape[1] == 1 else values
    table = Table.read(path, options.decimal)
    if _may_be_decimal_commas(table):
        if is_count([row.cells[0] for row in table.rows if is_number(row.cells[0])]) or N == 2:
            raise ValueError(f"{path}: its commas may split columns or mark decimals; pass --decimal point or comma")
        table = Table.read(path, "comma")
    if len(last := table.rows[-1].cells) == 2 and is_number(last[0]) and is_word(last[1]):
        table.rows = [Row(line, cells[::-1]) for line, cells in table.rows]
    header, rows = split_heading(table)
    first_cells, width = [row.cells[0] for row in rows], len(rows[-1].cells)
    if header is None and len(rows) > 1 and _has_numbered_header(table, rows, options, N):
        header, rows, first_cells = rows[0].cells, rows[1:], first_cells[1:]
    numbered = len(rows) > 1 and width > 1 and width != N and is_count(first_cells)
    labelled = (width > 1 and is_word(first_cells[-1])) or numbered or (header is not None and not header[0])
    labelled |= width == 2 and nodes is not None and len(nodes) > 2 and set(first_cells) == set(nodes)
    if numbered and width > 2 and N is None and not (header and not header[0]):
        raise ValueError(f"{path}: the first column may number the rows or hold values; pass -N")
    values = table.numbers(rows, int(labelled))
    if values.shape[1] == 1:
        return values[label_order(path, first_cells, nodes) if labelled else slice(None)].T
    columns = (header or [])[-values.shape[1] :]
    return values[:, label_order(path, columns, nodes)] if nodes and set(columns) == set(nodes) else values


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
