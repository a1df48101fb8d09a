"""Text tables as people and spreadsheets save them: any common encoding, delimiter and decimal mark."""

import codecs
import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sync_gym.checks import Array
from sync_gym.files import check_file

MAX_TEXT_BYTES = 64_000_000
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CLEAN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MISSING = {"nan", "-nan", "inf", "-inf", "+inf", "infinity", "na", "n/a", "null", "none", "-", "?"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """True for a heading or a name; false for a number, and for what may be a mistyped or missing one."""
    if not cell or is_number(cell) or cell.lower() in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell):
        return False
    letters = sum(letter.isalpha() for letter in cell)
    return letters > 3 or not (re.match(r"[+-]?[.,]?\d", cell) or (letters < 2 and re.search(r"[.,]\d", cell)))


def decode_text(path: Path) -> str:
    check_file(path, MAX_TEXT_BYTES)
    data = path.read_bytes()
    encoding = next((name for mark, name in _BOMS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # digits are the same in every legacy code page
    if "\0" in text:
        raise ValueError(f"{path} is not a text file; save it as CSV")
    return unicodedata.normalize("NFC", text.translate(_CLEAN))


def _delimiter(lines: list[str], decimal: str) -> str:
    """Judged from the last lines, since titles come first."""
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines[-20:]]
    for mark in "\t;|":
        if mark in sample[-1] and 2 * sum(mark in line for line in sample) >= len(sample):
            return mark
    if not any("," in line for line in sample[len(sample) // 2 :]) or decimal == "comma":
        return " "
    words = sample[-1].split()
    return " " if len(words) > 1 and all(_COMMA_NUMBER.fullmatch(word) for word in words if "," in word) else ","


@dataclass
class Table:
    """Rows of trimmed cells, without comments, blank rows and trailing empty cells."""

    path: Path
    rows: list[Row]
    delimiter: str
    decimal: str

    @classmethod
    def read(cls, path: Path, decimal: str = "auto") -> "Table":
        lines, delimiter = [], None
        for number, line in enumerate(decode_text(path).splitlines(), 1):
            comment = line.lstrip().startswith(("#", "%", "```")) and not _SPREADSHEET_ERROR.match(line.lstrip())
            if re.fullmatch(r'"?sep=."?', line.strip(" ")):
                delimiter = line.strip(' "')[4]
            elif line.strip(' \t,;|"') and not comment:
                lines.append((number, line))
        if not lines:
            raise ValueError(f"{path} holds no data")
        delimiter = delimiter or _delimiter([line for _, line in lines], decimal)
        rows = []
        for number, line in lines:
            if line.count('"') % 2:
                raise ValueError(f"{path}, line {number}: a quotation mark is not closed")
            text = " ".join(line.split()) if delimiter == " " else line
            try:
                cells = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
            except csv.Error as error:
                raise ValueError(f"{path}, line {number}: {error}") from None
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(number, cells))
        used = {column for row in rows[1:] for column, cell in enumerate(row.cells) if cell}
        if len(rows) > 1 and len(used) <= max(used):  # spreadsheets leave margins and spacer columns
            rows = [Row(line, [c for i, c in enumerate(cells) if c or i in used]) for line, cells in rows]
        return cls(path, rows, delimiter, decimal)

    def error(self, row: Row, message: str) -> ValueError:
        return ValueError(f"{self.path}, line {row.line}: {message}")

    def numbers(self, rows: list[Row], first_column: int = 0) -> Array:
        """The cells of equally long `rows`, from `first_column` on, as floats."""
        width = len(rows[-1].cells)
        for row in rows:
            if len(row.cells) != width:
                raise self.error(row, f"{len(row.cells)} cells, but line {rows[-1].line} has {width}")
            for cell in row.cells[first_column:]:
                if not is_number(cell) or not math.isfinite(float(cell.replace(",", "."))):
                    raise self.error(row, f"{cell[:40]!r} is not a finite number" if cell else "a cell is empty")
        self._check_commas(
            [(row, cell) for row in rows for cell in row.cells[first_column:] if "," in cell or "." in cell]
        )
        comma = "" if self.decimal == "point" else "."
        return np.array([[float(cell.replace(",", comma)) for cell in row.cells[first_column:]] for row in rows])

    def _check_commas(self, marked: list[tuple[Row, str]]) -> None:
        commas = [(row, cell) for row, cell in marked if "," in cell]
        points = [(row, cell) for row, cell in marked if "." in cell]
        decimals = [(row, cell) for row, cell in commas if not _THOUSANDS.fullmatch(cell)]
        if self.decimal == "point" and decimals:
            raise self.error(decimals[0][0], f"{decimals[0][1]!r} has a decimal comma, against --decimal point")
        if self.decimal != "point" and points and (commas or self.decimal == "comma"):
            raise self.error(points[0][0], f"{points[0][1]!r} has a point, but commas mark decimals; use one mark")
        if self.decimal == "auto" and commas and not decimals and self.delimiter != ";":
            row, cell = commas[0]
            raise self.error(
                row, f"the comma in {cell!r} may mark decimals or thousands; pass --decimal comma or point"
            )
