"""Telling a table's titles, header and labels from its data."""

import logging
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal, get_args, get_origin

from sync_gym._support.labels import is_count, positions
from sync_gym.readers.tables import Table, TableRow, is_number, is_word

Labels = list[str] | None
logger = logging.getLogger("sync_gym.readers")
_MAX_HEADINGS = 100
_ABSENT = -1e300
"""Stands for a measure that a file leaves out."""


@dataclass
class FileOptions:
    """How to read files. `sync_gym.read_network` takes these as keywords."""

    layout: Literal["auto", "matrix", "edges", "two-mode"] = "auto"
    """Whether a table is a matrix, an edge list, or two-mode: its rows and its columns are different nodes."""
    edges: Literal["auto", "undirected", "directed"] = "auto"
    """Whether edges pull both ways, or the source pulls the target. This overrides what an edge list declares."""
    header: Literal["auto", "yes", "no"] = "auto"
    """Whether a first row that could be data is a header, or a line of counts."""
    decimal: Literal["auto", "point", "comma"] = "auto"
    """The decimal mark in text files."""
    source: str | None = None
    """The column of sources, by its name or its number from 1."""
    target: str | None = None
    """The column of targets."""
    weight: str | None = None
    """The column or attribute of weights. The word none makes every weight 1."""
    column: str | None = None
    """The column of a file of frequencies or phases."""
    variable: str | None = None
    """The array to read in a .mat or .npz file."""
    sheet: str | None = None
    """The sheet to read in an .xlsx file."""
    member: str | None = None
    """The file to read in a .zip."""
    parallel: Literal["auto", "sum", "first"] = "auto"
    """Add up the weights of an edge that is listed several times, or keep the first."""
    mirror: bool = False
    """The matrix holds one triangle of a symmetric one."""
    transpose: bool = False
    """Reverse every edge: for a matrix whose rows are the sources."""
    rescale: Literal["none", "max", "mean", "binary"] = "none"
    """Make the largest weight 1, or the mean weight, or every weight."""
    comments: Literal["auto", "yes", "no"] = "auto"
    """Whether lines that begin with # or % are comments even where they look like data."""
    encoding: str | None = None
    """The code page of text that is not UTF-8 or UTF-16, such as cp1251. Left out, it is guessed."""
    invert: bool = False
    """Take 1 / x for each weight x: for reactances, resistances or lengths."""
    laplacian: Literal["auto", "yes", "no"] = "auto"
    """Whether the file holds a Laplacian, whose entries off the diagonal are minus the weights."""
    status: str | None = None
    """The column or attribute that marks rows as unused: NAME, NAME=VALUE for those in use, or none."""
    relation: str | None = None
    """Where a file holds several kinds of links, the one to read: its name, several with commas, or all."""
    omega_unit: Literal["auto", "radians", "hertz", "degrees", "rpm"] = "auto"
    """The unit of a file of frequencies. By default it is what its heading says, or radians per unit of time."""
    theta0_unit: Literal["auto", "radians", "degrees", "turns"] = "auto"
    """The unit of a file of phases. By default it is what its heading says, or radians."""
    absent: str | None = None
    """The number that stands for no link, such as -1. The word none keeps every number as a weight."""

    def __post_init__(self) -> None:
        for option in fields(self):
            value, choices = getattr(self, option.name), get_args(option.type)
            if get_origin(option.type) is Literal and value not in choices:
                raise ValueError(f"{option.name} must be one of {', '.join(choices)}; got {value!r}")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"encoding must be one that Python knows, such as cp1251; got {self.encoding!r}") from None


@dataclass
class _MeasureOptions(FileOptions):
    """For a measure of each link, such as a delay. Unlike a weight, it may be 0, and may be missing."""

    words: frozenset[str] = frozenset()
    """Those that name it."""


def _measure_words(options: FileOptions) -> frozenset[str]:
    """Empty for weights."""
    return getattr(options, "words", frozenset())


def _log_notes(path: Path, notes: list[str]) -> None:
    for note in notes:
        logger.warning("%s: %s", path.name, note)


def _is_damaged_number(cells: list[str]) -> bool:
    """True for a row that ends in something like "about 0.5" and is no sentence."""
    whole_row = " ".join(cells).split()
    words = whole_row if len(whole_row) == 2 else cells[-1].split()
    return len(words) == 2 and any(map(is_number, words)) and len(cells[0].split()) < 3


def _is_heading(cells: list[str], body: list[TableRow], under_header: bool, spaced: bool) -> bool:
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


def refuse_summary_row(table: Table) -> None:
    last = table.rows[-1]
    if re.fullmatch(r"(grand )?(total|sum|mean|average):?", next(filter(None, last.cells)).lower()):
        raise table.error(last, "this looks like a summary row; delete it")


def split_heading(table: Table, notes: list[str] | None = None) -> tuple[list[str] | None, list[TableRow]]:
    """The header, if it is plainly one, and the rows of data. Skipped titles go to `notes`, or else the log."""
    rows, width = table.rows, len(table.rows[-1].cells)
    refuse_summary_row(table)
    header: list[str] | None = None
    for first, row in enumerate(rows[:_MAX_HEADINGS]):
        body = rows[first + 1 :] or rows[-1:]
        under_header = header is not None and len(header) == width and all(len(cell.split()) < 3 for cell in header)
        if row is rows[-1] or not _is_heading(row.cells, body, under_header, table.delimiter == " "):
            if notes is not None and first > (header is not None):
                notes.append(f"skipped the headings above line {row.line}")
            elif notes is None and first:
                logger.warning("%s: the data starts on line %d, below the headings", table.path, row.line)
            return header, rows[first:]
        header = row.cells if len(row.cells) == width or len(row.cells) == width - 1 > 1 else None
    raise ValueError(f"{table.path} has no data within its first {_MAX_HEADINGS} lines")


def label_order(path: Path, given: list[str], wanted: Labels) -> list[int]:
    """The positions in `given` of the `wanted` labels; without any, numbered rows go by their numbers."""
    try:
        return positions(given, wanted)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
