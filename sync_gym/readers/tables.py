"""Text tables as people and spreadsheets save them: any common encoding, delimiter and decimal mark."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sync_gym._support.checks import Array
from sync_gym._support.files import check_file
from sync_gym._support.imports import old_names

MAX_TEXT_BYTES = 64_000_000
SAMPLE = 150
"""Rows at each end of a long table from which its layout is judged."""
_LONGEST_CELL = 10_000
_OPEN_QUOTE = re.compile(r'(^|[,;|\s])"[^"]*(""[^"]*)*$')
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = b"0123456789+-.,;\t\n aZ"
_CLEAN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MISSING = {"nan", "-nan", "inf", "-inf", "+inf", "infinity", "na", "n/a", "null", "none", "-", "?"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


class TableRow(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return not cell or cell.lower() in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """True for a heading or a name; false for a number, and for what may be a mistyped or missing one."""
    if is_number(cell) or is_missing(cell):
        return False
    letters = sum(letter.isalpha() for letter in cell)
    return letters > 3 or not (re.match(r"[+-]?[.,]?\d", cell) or (letters < 2 and re.search(r"[.,]\d", cell)))


def _guessed_encoding(data: bytes) -> tuple[str, str]:
    """An encoding for text that is not UTF-8, and a note on it."""
    import chardet

    if declared := re.match(
        rb"""\s*<\?xml[^>]*encoding=["']((?!utf|us-|ascii|iso-8859-1\b)[\w-]+)""", data[:200], re.IGNORECASE
    ):
        with suppress(LookupError):
            return codecs.lookup(declared[1].decode()).name, ""
    lines = (line for line in io.BytesIO(data) if not line.isascii())
    guesses = chardet.detect_all(b"".join(line[:10_000] for line in islice(lines, 200)), ignore_threshold=True)
    odds: dict[str, float] = {}
    for guess in guesses:
        with suppress(LookupError, UnicodeError):
            name = codecs.lookup(guess["encoding"] or "").name
            if _PLAIN.decode(name) == _PLAIN.decode():  # so that no guess can change a number
                odds.setdefault(name, guess["confidence"])
    best = max(odds, key=odds.__getitem__, default="cp1252")
    # A few accents fit many code pages about equally, and the Western one is by far the most common.
    chosen = best if odds.get(best, 0) > 2 * max(odds.get("cp1252", 0), odds.get("iso8859-1", 0)) else "cp1252"
    other = f" (it may be {best})" * (best != chosen)
    return chosen, f"the text is not UTF-8, so {chosen} was guessed{other}; if names look wrong, pass --encoding"


def _decode_legacy(path: Path, data: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is not None:
        try:
            return data.decode(encoding)
        except UnicodeError as error:
            raise ValueError(f"{path} is not in --encoding {encoding}: {error}") from None
    text = data.decode("utf-8", "surrogateescape")
    stray = len(text) - len(text.encode("utf-8", "ignore").decode())
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * stray:
        notes.append("the text is UTF-8 but for a few bytes, which were read as cp1252; --encoding names another")
        return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text)
    encoding, note = _guessed_encoding(data)
    notes += [note] * bool(note)
    return data.decode(encoding, "replace")


def decode_text(path: Path, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """`encoding` is for text that is not Unicode. Without it, a guess is made and added to `notes`."""
    check_file(path, MAX_TEXT_BYTES)
    data = path.read_bytes()
    unicode = next((name for mark, name in _BOMS if data.startswith(mark)), "utf-8")
    if unicode == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        unicode = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(unicode)
    except UnicodeDecodeError:
        text = "\0" if b"\0" in data else _decode_legacy(path, data, encoding, [] if notes is None else notes)
    del data
    if "\0" in text:
        raise ValueError(f"{path} is not a text file; save it as CSV")
    return unicodedata.normalize("NFC", text.translate(_CLEAN))


def _delimiter(lines: list[str], decimal: str) -> str:
    """Judged from the last lines, since titles come first."""
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines[-20:]]
    tabbed = [line for line in sample if "\t" in line]
    if 0 < len(tabbed) < len(sample) and len({len(line.split()) for line in sample}) == 1 and "," not in sample[-1]:
        return " "  # tabs and spaces, mixed
    for mark in "\t;|":
        if mark in sample[-1] and 2 * sum(mark in line for line in sample) >= len(sample):
            return mark
    if not any("," in line for line in sample[len(sample) // 2 :]) or decimal == "comma":
        return " "
    words = sample[-1].split()
    return " " if len(words) > 1 and all(_COMMA_NUMBER.fullmatch(word) for word in words if "," in word) else ","


class Lines:
    """A text, cut into lines and cells only as they are asked for, so that a long file takes little memory."""

    def __init__(self, path: Path, text: str, decimal: str = "auto", delimiter: str | None = None) -> None:
        self.path, self.decimal = path, decimal
        self.text = text.replace("\r\n", "\n").replace("\r", "\n")
        declared = re.search(r'^ *"?sep=(.)"? *$', self.text[:2000], re.MULTILINE)
        self._declared_line = self.text.count("\n", 0, declared.start()) + 1 if declared else 0
        self.use_marks("#%")
        last = [line for _, line in self._tail or deque(self.all(), SAMPLE)]
        if not last:
            raise ValueError(f"{path} holds no data")
        self.delimiter = delimiter or (declared[1] if declared else _delimiter(last, decimal))

    def use_marks(self, marks: str) -> None:
        """Set the characters that begin a comment. Either of # and % still does when a blank follows it."""
        self.marks, self.count = marks, 0
        self._tail: deque[tuple[int, str]] = deque(maxlen=SAMPLE)
        for line in self.data():
            self._tail.append(line)
            self.count += 1

    def all(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, with its number. A quoted cell may run over several lines."""
        numbered = enumerate(self._physical(), 1)
        for number, line in numbered:
            if '"' in line and line.count('"') % 2 and _OPEN_QUOTE.search(line) and line.lstrip()[0] not in "#%":
                for _, more in numbered:
                    line += "\n" + more
                    if more.count('"') % 2 or len(line) > _LONGEST_CELL:
                        break
                if line.count('"') % 2:
                    raise ValueError(f"{self.path}, line {number}: a quotation mark is not closed")
            if line.strip(' \t,;|"') and number != self._declared_line:
                yield number, line

    def _physical(self) -> Iterator[str]:
        start = 0
        while start < len(self.text):
            end = self.text.find("\n", start + 2**13) + 1 or len(self.text)
            yield from self.text[start:end].splitlines()
            start = end

    def is_comment(self, line: str) -> bool:
        line = line.lstrip()
        if not line.startswith(("#", "%", "`")) or _SPREADSHEET_ERROR.match(line):
            return False
        return line.startswith("```") or line[0] in self.marks or (line[0] != "`" and line[1:2] in " \t#%")

    def data(self) -> Iterator[tuple[int, str]]:
        return (pair for pair in self.all() if not self.is_comment(pair[1]))

    def comments(self) -> Iterator[tuple[int, str]]:
        return (pair for pair in self.all() if self.is_comment(pair[1])) if re.search("[#%]", self.text) else iter(())

    def cells(self, number: int, line: str) -> list[str]:
        """Trimmed, and without the empty ones at the end."""
        delimiter = self.delimiter
        if delimiter == " " and "#" in line and '"' not in line:
            line = re.sub(r"(?<=\S)\s+#(\s.*)?$", "", line)
        if delimiter == "\t" and " " in line and "\t\t" not in line and all(map(is_number, line.split())):
            delimiter = " " if line[0] != "\t" and not re.search(r"\t +\t|\d \d{3}\b", line) else delimiter
        if '"' not in line:
            cells = line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
        else:
            text = " ".join(line.split()) if delimiter == " " and "\n" not in line else line
            try:
                cells = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
            except csv.Error as error:
                raise ValueError(f"{self.path}, line {number}: {error}") from None
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def rows(self, first_line: int = 1) -> Iterator[TableRow]:
        rows = (TableRow(number, self.cells(number, line)) for number, line in self.data() if number >= first_line)
        return (row for row in rows if row.cells)

    def sample(self) -> list[TableRow]:
        """The first and the last rows. They are all the rows of anything that could be a matrix."""
        last = [row for number, line in self._tail if (row := TableRow(number, self.cells(number, line))).cells]
        if self.count <= 2 * SAMPLE + max((len(row.cells) for row in last), default=0):
            return list(self.rows())
        return [*islice(self.rows(), SAMPLE), *last]


def check_quotes(path: Path, row: TableRow, cells: Iterable[str]) -> None:
    for cell in cells:
        if "\n" in cell or ('"' in cell and cell.count('"') % 2):
            raise ValueError(f"{path}, line {row.line}: a quotation mark is not closed")


@dataclass
class Table:
    """Rows of trimmed cells, without comments, blank rows, empty columns and trailing empty cells."""

    path: Path
    rows: list[TableRow]
    delimiter: str
    decimal: str
    spacers: frozenset[int] = frozenset()
    """The empty columns that were left out."""
    _marked: dict[str, tuple[TableRow, str]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path, decimal: str = "auto") -> "Table":
        lines = Lines(path, decode_text(path), decimal)
        return cls.of(lines, list(lines.rows()))

    @classmethod
    def of(cls, lines: Lines, rows: list[TableRow]) -> "Table":
        if not rows:
            raise ValueError(f"{lines.path} holds no data")
        for row in rows if '"' in lines.text else ():
            check_quotes(lines.path, row, row.cells)
        used = {column for row in rows[1:] for column, cell in enumerate(row.cells) if cell}
        spacers = frozenset(range(max(used, default=0))) - used  # spreadsheets leave margins and spacer columns
        table = cls(lines.path, rows, lines.delimiter, lines.decimal, spacers)
        table.rows = [table.compact(row) for row in rows]
        return table

    def compact(self, row: TableRow) -> TableRow:
        if not self.spacers:
            return row
        return TableRow(row.line, [cell for column, cell in enumerate(row.cells) if cell or column not in self.spacers])

    def error(self, row: TableRow, message: str) -> ValueError:
        return ValueError(f"{self.path}, line {row.line}: {message}")

    def numbers(self, rows: list[TableRow], first_column: int = 0) -> Array:
        """The cells of equally long `rows`, from `first_column` on, as floats."""
        width = len(rows[-1].cells)
        values = np.empty((len(rows), max(0, width - first_column)))
        for index, row in enumerate(rows):
            if len(row.cells) != width:
                raise self.error(row, f"{len(row.cells)} cells, but line {rows[-1].line} has {width}")
            values[index] = [self.number(row, cell) for cell in row.cells[first_column:]]
        self.check_decimal_marks()
        return values

    def number(self, row: TableRow, cell: str) -> float:
        """One cell as a float. It stands only once `check_decimal_marks` has passed."""
        text = cell
        if "," in cell:
            self._marked.setdefault("thousands" if _THOUSANDS.fullmatch(cell) else "comma", (row, cell))
            text = cell.replace(",", "" if self.decimal == "point" else ".")
        elif "." in cell and "point" not in self._marked:
            self._marked["point"] = row, cell
        if not is_number(cell) or not math.isfinite(value := float(text)):
            raise self.error(row, f"{cell[:40]!r} is not a finite number" if cell else "a cell is empty")
        return value

    def check_decimal_marks(self) -> None:
        point, comma, thousands = (self._marked.pop(kind, None) for kind in ("point", "comma", "thousands"))
        if self.decimal == "point" and comma:
            raise self.error(comma[0], f"{comma[1]!r} has a decimal comma, against --decimal point")
        if self.decimal != "point" and point and (comma or thousands or self.decimal == "comma"):
            raise self.error(point[0], f"{point[1]!r} has a point, but commas mark decimals; use one mark")
        if self.decimal == "auto" and thousands and not comma and self.delimiter != ";":
            row, cell = thousands
            raise self.error(
                row, f"the comma in {cell!r} may mark decimals or thousands; pass --decimal comma or point"
            )


__getattr__ = old_names(__name__)
