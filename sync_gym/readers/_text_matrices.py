"""Tables that are a matrix, with or without labels."""

import re

import numpy as np

from sync_gym._support.labels import is_count, positions
from sync_gym.readers._assembly import EdgeList, Found, two_mode
from sync_gym.readers.headings import _ABSENT, FileOptions, split_heading
from sync_gym.readers.tables import Table, TableRow, is_missing, is_number, is_word


def fill_blanks(rows: list[TableRow], notes: list[str]) -> list[TableRow]:
    """Fill in a matrix whose whole diagonal, or whole triangle, is blank or NaN. Other tables come back unchanged."""
    for labels in (0, 1):
        for size in (len(rows[-1].cells) - labels, len(rows[-1].cells) - labels + 1):
            body = rows[-size:]
            if not 3 <= size <= len(rows) or any(len(row.cells) > size + labels for row in body):
                continue
            grid = [(row.cells + [""] * (size + labels))[labels : size + labels] for row in body]
            if not any(is_missing(grid[i][j]) for i, j in ((0, 0), (0, 1), (1, 0))):
                continue
            sides = {
                ((i > j) - (i < j), is_missing(cell)) for i, line in enumerate(grid) for j, cell in enumerate(line)
            }
            blank = {side for side, missing in sides if missing}
            if (
                len(sides) > 3
                or {-1, 1} <= blank
                or not all(is_number(c) or is_missing(c) for line in grid for c in line)
            ):
                continue
            notes.append("mirrored the triangle, since the other is blank" if blank - {0} else "the diagonal is blank")
            filled = [
                [cell if not is_missing(cell) else "0" if i == j else grid[j][i] for j, cell in enumerate(line)]
                for i, line in enumerate(grid)
            ]
            return rows[:-size] + [
                TableRow(row.line, row.cells[:labels] + line) for row, line in zip(body, filled, strict=True)
            ]
    return rows


def mark_absent(rows: list[TableRow], delimiter: str) -> list[TableRow]:
    """Put `_ABSENT` in the blank and NaN cells of a matrix. Other tables come back unchanged."""
    width = max(len(row.cells) for row in rows)
    has_corner = (
        rows[0].cells[0] == ""
        and not any(map(is_missing, rows[0].cells[1:]))
        and ([row.cells[0] for row in rows[1:]] == rows[0].cells[1:] or any(map(is_word, rows[0].cells)))
    )
    if width < 3 or len(rows) < width or (width == 3 and len(rows) > 3):
        return rows
    marked = list(rows)
    for at, (line, cells) in enumerate(rows):
        if not any(map(is_word, cells[1:])) and (len(cells) > 1 or at > len(rows) - width) and (at or not has_corner):
            padded = cells + [""] * (width - len(cells)) * (delimiter != " ")
            label, values = padded[:has_corner], padded[has_corner:]
            marked[at] = TableRow(line, label + [f"{_ABSENT:g}" if is_missing(cell) else cell for cell in values])
    return marked


def drop_extra_columns(rows: list[TableRow], notes: list[str]) -> list[TableRow]:
    """Keep a labelled matrix's label column and the columns that its rows name."""
    header, body = rows[0].cells, rows[1:]
    labels = [row.cells[0] for row in body]
    extra = [column for column, name in enumerate(header) if column and name not in labels]
    if len(body) < 3 or not extra or sorted(labels) != sorted(name for name in header[1:] if name in labels):
        return rows
    if any(len(row.cells) > len(header) for row in body):
        return rows
    notes.append(
        f"skipped the column{'s' * (len(extra) > 1)} {', '.join(repr(header[column]) for column in extra[:5])}"
    )
    return [TableRow(line, [cell for column, cell in enumerate(cells) if column not in extra]) for line, cells in rows]


def _squashed(names: list[str]) -> list[str]:
    """As R rewrites names for its columns: blanks become dots, and a leading digit gets an X."""
    return [re.sub(r"^X(?=\d)|\W", "", name) for name in names]


def _only_counts(names: list[str]) -> bool:
    """True for the names that programs make up: 1, 2, 3 or V1, V2, V3."""
    return is_count([re.sub(r"(?i)^(v|x|var|col|column|row|unnamed:)[ _.]?", "", name) for name in names])


def read_two_mode(table: Table, options: FileOptions, notes: list[str]) -> EdgeList:
    """A blank cell is no link."""
    width = max(len(row.cells) for row in table.rows)
    for row in table.rows[1:]:
        if not any(map(is_word, row.cells[1:])):  # a header may lack its corner
            row.cells.extend([""] * (width - len(row.cells)))
    header, rows = split_heading(table, notes)
    if header is None and options.header == "yes":
        header, rows = rows[0].cells, rows[1:]
    first_cells = [row.cells[0] for row in rows]
    labelled = any(map(is_word, first_cells)) or bool(header and (not header[0] or len(header) < width))
    if not labelled and len(rows) > 2 and is_count(first_cells):
        if header is None:
            raise table.error(rows[0], "the first column may number the rows; give the table a header, or remove it")
        labelled = True
    values = table.numbers([TableRow(line, [cell or "0" for cell in cells]) for line, cells in rows], int(labelled))
    return two_mode(table.path, values, first_cells if labelled else None, header and header[-values.shape[1] :])


def read_matrix(
    table: Table, rows: list[TableRow], names: list[str] | None, labelled: bool, found: Found, sure: bool
) -> Found:
    """`names` head the columns; with `labelled`, each row begins with its own. `sure`: it is not two-mode."""
    found.matrix, found.labels = table.numbers(rows, int(labelled)), names
    if not labelled:
        return found
    found.labels = labels = [row.cells[0] for row in rows]
    if names is None:
        return found
    if set(names) != set(labels) and sorted(_squashed(names)) == sorted(_squashed(labels)):
        names, labels = _squashed(names), _squashed(labels)
    shared = {name.casefold() for name in names} & {label.casefold() for label in labels}
    if not shared and not (is_count(names) and is_count(labels)):
        is_undirected = np.array_equal(found.matrix, found.matrix.T, equal_nan=True) and not found.matrix.trace()
        if not (sure or is_undirected or _only_counts(names) or _only_counts(labels)):
            raise ValueError(
                f"{table.path}: its rows and its columns have other names; pass --layout two-mode if they are "
                "different nodes, or --layout matrix to match them by position"
            )
        found.notes.append("matched rows and columns of other names by position; --layout two-mode keeps them apart")
        return found
    try:
        found.matrix = found.matrix[:, positions(names, labels)]
    except ValueError as error:
        odd = [repr(min(set(one) - set(other), default="")) for one, other in ((labels, names), (names, labels))]
        cause = error if "twice" in str(error) else f"the row {odd[0]} has no column, and the column {odd[1]} no row"
        cause = f"{cause}; if rows and columns are different nodes, pass --layout two-mode"
        raise ValueError(f"{table.path}: {cause}") from None
    return found
