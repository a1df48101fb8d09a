"""A sheet of an Excel workbook, as text."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sync_gym.readers import tables

_LAST_ROW, _LAST_COLUMN = 1_048_576, 16_384


def _filled_rows(sheet: Any) -> Iterator[tuple[int, dict[int, str]]]:
    """Each row's number, and its cells by column. The sheet's own iterators would spell out every gap."""
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    with sheet._get_source() as source:
        parser = WorkSheetParser(source, sheet._shared_strings, True, book.epoch, book._date_formats)
        for number, row in parser.parse():
            cells = {cell["column"]: " ".join(str(cell["value"]).split()) for cell in row if cell["value"] is not None}
            if number > _LAST_ROW or max(cells, default=0) > _LAST_COLUMN:
                raise ValueError(f"row {number:,} is past Excel's {_LAST_ROW:,} rows or {_LAST_COLUMN:,} columns")
            if any(cells.values()):
                yield number, cells


def sheet_text(path: Path, wanted: str | None) -> str:
    """Tab-separated, with a line for each row."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > 4 * tables.MAX_TEXT_BYTES:
            raise ValueError(f"{path} unpacks to a size past the limit of {4 * tables.MAX_TEXT_BYTES / 1e6:,.0f} MB")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles
        try:
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            filled = [sheet for sheet in sheets if any(_filled_rows(sheet))]
            chosen = [sheet for sheet in filled if wanted is None or sheet.title == str(wanted)]
            out, written = io.StringIO(), 0
            writer = csv.writer(out, delimiter="\t", lineterminator="\n")
            for number, cells in _filled_rows(chosen[0]) if len(chosen) == 1 else ():
                out.write("\n" * (number - written - 1))
                writer.writerow(cells.get(column, "") for column in range(1, max(cells) + 1))
                written = number
                if out.tell() > tables.MAX_TEXT_BYTES:
                    raise ValueError(f"the sheet is past the limit of {tables.MAX_TEXT_BYTES / 1e6:,.0f} MB as text")
        except Exception as error:  # openpyxl has no error type of its own for a damaged file
            raise ValueError(f"cannot read the workbook {path}: {error}") from None
    if len(chosen) != 1:
        titles = ", ".join(sheet.title for sheet in filled) or "none"
        raise ValueError(f"{path}: name one sheet with --sheet; those that hold data are: {titles}")
    return out.getvalue()


def has_sheet(path: Path, name: str) -> bool:
    try:
        return bool(sheet_text(path, name))
    except ValueError:
        return False
