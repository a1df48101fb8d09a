"""A problem's `inputs`, as the command line gives them."""

import os
import re
from pathlib import Path
from typing import Any

from sync_gym._support.checks import finite
from sync_gym._support.labels import as_integer, is_count
from sync_gym.readers import _columns, binary
from sync_gym.readers._containers import opened
from sync_gym.readers._node_tables import NodeTable, full_rows
from sync_gym.readers.headings import FileOptions, Labels, _log_notes, label_order, logger, split_heading
from sync_gym.readers.tables import Table, TableRow, is_number, is_word

_BY_NUMBER = "nodes:"


def read_inputs(text: str, options: FileOptions, N: int | None, nodes: Labels) -> Any:
    """Positions, or the matrix B with a row for each oscillator, from a list, a range or a file.

    Bare numbers are positions. After "nodes:", or under a heading such as "bus", they are the nodes' own numbers.
    """
    own = text.startswith(_BY_NUMBER) and not os.path.isfile(text)
    given = text.removeprefix(_BY_NUMBER) if own else text
    if own and not nodes:
        raise ValueError(f"--inputs {text}: the oscillators have no numbers of their own; give positions from 0")
    if os.path.isfile(given):
        return _from_file(Path(given), options, N, nodes, own)
    cells = [cell.strip() for cell in given.split(",") if cell.strip()]
    if found := re.fullmatch(r"(\d+):(\d+)(?::([1-9]\d*))?", given.strip()):
        numbers = range(int(found[1]), int(found[2]), int(found[3] or 1))
        if not own:
            return _noted(numbers, nodes)
        cells = list(map(str, numbers[: len(nodes or ()) + 1]))
    return _positions(cells, nodes, f"--inputs {text}", own)


def _places(nodes: Labels) -> dict[str | int | None, int]:
    """By name, and by the number that a name spells."""
    places: dict[str | int | None, int] = {as_integer(label): at for at, label in enumerate(nodes or ())}
    places.pop(None, None)
    return places | {label: at for at, label in enumerate(nodes or ())}


def _positions(cells: list[str], nodes: Labels, where: str, own: bool = False) -> Any:
    numbers = [as_integer(cell) for cell in cells]
    if None not in numbers and not own:
        return _noted(numbers, nodes)
    places = _places(nodes)
    found = [places.get(cell, places.get(number)) for cell, number in zip(cells, numbers, strict=True)]
    if None in found:
        kinds = "one of the nodes" if own else "a position, a node's name or a file"
        raise ValueError(f"{where}: {cells[found.index(None)]!r} is not {kinds}")
    return found


def _noted(positions: Any, nodes: Labels) -> Any:
    """Numbers are positions, which differ from the nodes' own numbers wherever those do not count from 0."""
    first = [position for position in positions[:5] if nodes and 0 <= position < len(nodes)]
    if nodes and any(nodes[position] != str(position) for position in first):
        named = ", ".join(f"{position} is {nodes[position]}" for position in first)
        logger.warning("inputs are positions from 0 (%s); for the nodes' own numbers, write nodes: first", named)
    return positions


def _headed(table: Table, options: FileOptions, N: int | None, nodes: Labels) -> Any:
    """What a table means whose header names a column of nodes: those nodes, or with further numbers, B. Else None."""
    names = set(nodes or ())
    headers = [
        at
        for at in full_rows(table)[1]
        if at + 1 < len(table.rows)
        and not any(map(is_number, cells := table.rows[at].cells))
        and any(_columns.names_nodes(cell) and cell not in names and not re.search(r"\d", cell) for cell in cells)
    ]
    if not headers:
        return None
    headed = NodeTable(table, table.rows[headers[-1]].cells, table.rows[headers[-1] + 1 :], options, N)
    headed.naming = [at for at in headed.naming if _could_name(headed.header[at], headed.column(at))]
    if not any(headed.header[at] for at in headed.naming):
        return None
    if values := [at for at in headed.numeric if at not in headed.naming]:
        if len(headed.rows) != (N or len(headed.rows)):
            raise ValueError(
                f"{table.path} has {len(headed.rows)} rows, but B needs one for each of the {N} oscillators; "
                "to name the driven ones, keep only their column"
            )
        return (headed.numbers(values) * ~headed.unused[:, None])[headed.order(nodes, values)]
    headed.drop_unused()
    sure = [at for at in headed.naming if _columns.names_nodes(headed.header[at], surely=True)]
    columns, places = [headed.column(at) for at in sure or headed.naming if headed.header[at]], _places(nodes)
    fitting = [cells for cells in columns if all(cell in places or as_integer(cell) in places for cell in cells)]
    has_numbers = any(isinstance(key, int) for key in places)
    readings = [_positions(cells, nodes, str(table.path), has_numbers) for cells in fitting or columns[:1]]
    if any(reading != readings[0] for reading in readings):
        raise ValueError(f"{table.path}: several of its columns may name the driven nodes; keep only one")
    meaning = "the network's own nodes" if nodes and (has_numbers or fitting) else "positions from 0"
    logger.warning("%s: read as %s, %d in all", table.path.name, meaning, len(set(readings[0])))
    return list(dict.fromkeys(readings[0]))  # a bus may have several generators


def _could_name(heading: str, cells: list[str]) -> bool:
    """An electrode may be named for a region too. But labels have no fractions, and only those of buses repeat."""
    may_repeat = any(word.startswith(("bus", "node")) for word in _columns.words(heading))
    return (may_repeat or len(set(cells)) == len(cells)) and all(
        is_word(cell) or as_integer(cell) is not None for cell in cells
    )


def _from_file(path: Path, options: FileOptions, N: int | None, nodes: Labels, own: bool) -> Any:
    with opened(path, FileOptions(encoding=options.encoding)) as (file, _):
        _log_notes(file.path, file.notes)
        if file.kind in ("npy", "npz"):
            array = binary.read_npy(file.path) if file.kind == "npy" else binary.read_npz(file.path)
            return (
                _positions([str(int(number)) for number in finite(str(path), array)], nodes, str(path), own)
                if array.ndim == 1 and not (array % 1).any()
                else array
            )
        if file.kind not in ("table", "xlsx"):
            raise ValueError(f"{file.path} must be a table, a workbook or a NumPy file")
        lines = file.lines(FileOptions(decimal=options.decimal))
        table = Table.of(lines, list(lines.rows()))
        if table.delimiter == " " and len(table.rows[-1].cells) == 1:  # one column, whose heading has several words
            table.rows = [
                TableRow(line, [" ".join(cells)] if is_word(cells[0]) else cells) for line, cells in table.rows
            ]
        if (found := _headed(table, options, N, nodes)) is not None:
            return found
        cells = [cell for row in table.rows for cell in row.cells]
        if len(table.rows) == 1 or len(cells) == len(table.rows):
            listed = cells[1:] if is_word(cells[0]) and cells[0] not in (nodes or ()) and len(table.rows) > 1 else cells
            numbers = [as_integer(cell) for cell in listed]
            # One column of weights has a row for every oscillator, and fractions or repeats.
            if not all(map(is_number, listed)) or (None not in numbers and len(set(numbers)) == len(numbers)):
                return _positions(listed, nodes, str(file.path), own)
            if None not in numbers and len(listed) != N:
                return numbers
        header, rows = split_heading(table)
        if header is None and N is not None and len(rows) == N + 1 and is_count(rows[0].cells):
            header, rows = rows[0].cells, rows[1:]  # as pandas heads unnamed columns
        labels = [row.cells[0] for row in rows]
        labelled = is_word(labels[0]) or (header is not None and (not header[0] or len(header) < len(rows[0].cells)))
        numbered = {number for number in _places(nodes) if isinstance(number, int)}
        are_nodes = len(rows[0].cells) > 1 and set(map(as_integer, labels)) == numbered
        if not labelled and len(rows) > 2 and (is_count(labels) or are_nodes):
            if header is None:
                raise ValueError(f"{file.path}: the first column may number the rows; give it a header, or remove it")
            labelled = True
        return table.numbers(rows, int(labelled))[label_order(file.path, labels, nodes) if labelled else slice(None)]
