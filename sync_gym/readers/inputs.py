"""A problem's `inputs`, as the command line gives them."""

import os
import re
from pathlib import Path
from typing import Any

from sync_gym._support.checks import finite
from sync_gym._support.labels import as_integer, is_count
from sync_gym.readers import binary
from sync_gym.readers._containers import opened
from sync_gym.readers.headings import FileOptions, Labels, label_order, logger, split_heading
from sync_gym.readers.tables import Table, is_number, is_word


def read_inputs(text: str, options: FileOptions, N: int | None, nodes: Labels) -> Any:
    """Positions, or the matrix B with a row for each oscillator, from a list, a range or a file."""
    if os.path.isfile(text):
        return _from_file(Path(text), options, N, nodes)
    if found := re.fullmatch(r"(\d+):(\d+)(?::([1-9]\d*))?", text.strip()):
        return _noted(range(int(found[1]), int(found[2]), int(found[3] or 1)), nodes)
    return _positions([cell.strip() for cell in text.split(",") if cell.strip()], nodes, f"--inputs {text}")


def _positions(cells: list[str], nodes: Labels, where: str) -> Any:
    numbers = [as_integer(cell) for cell in cells]
    if None not in numbers:
        return _noted(numbers, nodes)
    place = {label: position for position, label in enumerate(nodes or ())}
    if unknown := [cell for cell in cells if cell not in place]:
        raise ValueError(f"{where}: {unknown[0]!r} is not a position, a node's name or a file")
    return [place[cell] for cell in cells]


def _noted(positions: Any, nodes: Labels) -> Any:
    """Numbers are positions, which differ from the nodes' own numbers wherever those do not count from 0."""
    first = [position for position in positions[:5] if nodes and 0 <= position < len(nodes)]
    if nodes and any(nodes[position] != str(position) for position in first):
        named = ", ".join(f"{position} is {nodes[position]}" for position in first)
        logger.warning("inputs are positions from 0, not the nodes' own numbers: %s", named)
    return positions


def _from_file(path: Path, options: FileOptions, N: int | None, nodes: Labels) -> Any:
    with opened(path, FileOptions(encoding=options.encoding)) as (file, _):
        for note in file.notes:
            logger.warning("%s: %s", file.path.name, note)
        if file.kind in ("npy", "npz"):
            array = binary.read_npy(file.path) if file.kind == "npy" else binary.read_npz(file.path)
            return (
                _noted(finite(str(path), array).astype(int).tolist(), nodes)
                if array.ndim == 1 and not (array % 1).any()
                else array
            )
        if file.kind not in ("table", "xlsx"):
            raise ValueError(f"{file.path} must be a table, a workbook or a NumPy file")
        lines = file.lines(FileOptions(decimal=options.decimal))
        table = Table.of(lines, list(lines.rows()))
        cells = [cell for row in table.rows for cell in row.cells]
        if len(table.rows) == 1 or len(cells) == len(table.rows):
            listed = cells[1:] if is_word(cells[0]) and cells[0] not in (nodes or ()) and len(table.rows) > 1 else cells
            numbers = [as_integer(cell) for cell in listed]
            # One column of weights has a row for every oscillator, and fractions or repeats.
            if not all(map(is_number, listed)) or (None not in numbers and len(set(numbers)) == len(numbers)):
                return _positions(listed, nodes, str(file.path))
            if None not in numbers and len(listed) != N:
                return numbers
        header, rows = split_heading(table)
        if header is None and N is not None and len(rows) == N + 1 and is_count(rows[0].cells):
            header, rows = rows[0].cells, rows[1:]  # as pandas heads unnamed columns
        labels = [row.cells[0] for row in rows]
        labelled = is_word(labels[0]) or (header is not None and (not header[0] or len(header) < len(rows[0].cells)))
        if not labelled and len(rows) > 2 and is_count(labels):
            if header is None:
                raise ValueError(f"{file.path}: the first column may number the rows; give it a header, or remove it")
            labelled = True
        return table.numbers(rows, int(labelled))[label_order(file.path, labels, nodes) if labelled else slice(None)]
