"""Telling a table's titles, header and labels from its data."""

import logging
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sync_gym.readers.tables import Row, Table, is_number, is_word

Labels = list[str] | None
logger = logging.getLogger("sync_gym.readers")
_MAX_HEADINGS = 100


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


def is_count(cells: list[str]) -> bool:
    """True for 0, 1, 2, ... or 1, 2, 3, ..., in any order."""
    if not cells or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = sorted(map(int, cells))
    return numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(cells)))


def _is_damaged_number(cells: list[str]) -> bool:
    """True for a row that ends in something like "about 0.5" and is no sentence."""
    whole_row = " ".join(cells).split()
    words = whole_row if len(whole_row) == 2 else cells[-1].split()
    return len(words) == 2 and any(map(is_number, words)) and len(cells[0].split()) < 3


def _is_heading(cells: list[str], body: list[Row], under_header: bool, spaced: bool) -> bool:
    """Whether a row above all data is a title or a header. In doubt it is data, which then fails aloud."""
    last = body[-1].cells
    labels = {row.cells[0] for row in body}
    known = any(cells[0] in row.cells[:2] for row in body)
    names_only = is_word(last[-1])  # an edge list of named nodes, whose data is words too
    if len(cells) == len(last) - 1 == len(body) > 1 and (set(cells) == labels or is_count(cells)):
        return len(cells) > 2 or is_word(cells[0])  # a header without its corner, as R and pandas write it
    if len(cells) != len(last):
        prose = len(cells) == 1 or spaced or (any(map(is_word, cells[1:])) and not names_only)
        return is_word(cells[0]) and prose and not known and not under_header and not _is_damaged_number(cells)
    if not cells[0]:  # the blank corner of a labelled table
        return all(map(is_word, cells[1:])) or is_count(cells[1:]) or set(cells[1:]) == labels
    if names_only:
        return is_word(cells[0]) and not is_word(last[0])
    # Under a header, "a, high" is a bad value, but a second header of three or more names is no row of data.
    repeated = under_header and len(last) > 1 and (len(last) == 2 or not is_word(cells[0]) or known)
    return all(map(is_word, cells[1:] or cells)) and not _is_damaged_number(cells) and not repeated


def split_heading(table: Table) -> tuple[list[str] | None, list[Row]]:
    """The header, if it is plainly one, and the rows of data. Titles are dropped, and what is dropped is logged."""
    rows, width = table.rows, len(table.rows[-1].cells)
    if re.fullmatch(r"(grand )?(total|sum|mean|average):?", rows[-1].cells[0].lower()):
        raise table.error(rows[-1], "this looks like a summary row; delete it")
    header: list[str] | None = None
    for first, row in enumerate(rows[:_MAX_HEADINGS]):
        body = rows[first + 1 :] or rows[-1:]
        under_header = header is not None and len(header) == width and all(len(cell.split()) < 3 for cell in header)
        if row is rows[-1] or not _is_heading(row.cells, body, under_header, table.delimiter == " "):
            if first:
                logger.warning("%s: the data starts on line %d, below the headings", table.path, row.line)
            return header, rows[first:]
        header = row.cells if len(row.cells) == width or len(row.cells) == width - 1 > 1 else None
    raise ValueError(f"{table.path} has no data within its first {_MAX_HEADINGS} lines")


def label_order(path: Path, given: list[str], wanted: Labels) -> list[int]:
    """The positions in `given` of the `wanted` labels; without any, numbered rows go by their numbers."""
    if len(set(given)) < len(given):
        raise ValueError(f"{path}: the label {Counter(given).most_common(1)[0][0]!r} appears twice")
    if wanted is not None and set(wanted) == set(given):
        position = {label: index for index, label in enumerate(given)}
        return [position[label] for label in wanted]
    if wanted is not None and not (is_count(given) and is_count(wanted)):
        odd = sorted(set(wanted) ^ set(given))[0]
        raise ValueError(f"{path}: its labels do not match the nodes; {odd!r} is on one side only")
    if not is_count(given):
        return list(range(len(given)))
    ranked = sorted(range(len(given)), key=lambda index: int(given[index]))
    return ranked if wanted is None else [ranked[int(label) - min(map(int, wanted))] for label in wanted]
