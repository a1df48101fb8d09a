"""Tables with a header and a row for each node, as frequencies, phases and inputs come in."""

import numpy as np

from sync_gym._support.checks import Array
from sync_gym._support.labels import as_integer, is_count
from sync_gym.readers import _columns
from sync_gym.readers._marks import Marks
from sync_gym.readers.headings import FileOptions, Labels, _log_notes, label_order, refuse_summary_row
from sync_gym.readers.tables import Table, TableRow, is_number


def full_rows(table: Table) -> tuple[int, list[int]]:
    """The width of the data, and which of the first rows have it. The words of a title are no columns."""
    width = max(len(row.cells) for row in table.rows[-10:] if row is table.rows[-1] or any(map(is_number, row.cells)))
    widths = (len(row.cells) for row in table.rows[:100])
    return width, [at for at, own in enumerate(widths) if own == width or (own > width and table.delimiter != " ")]


class NodeTable:
    """Columns go by their numbers. Where there are more rows than N, those marked as unused are left out."""

    def __init__(
        self, table: Table, header: list[str], rows: list[TableRow], options: FileOptions, N: int | None
    ) -> None:
        refuse_summary_row(table)
        for row in rows:
            if len(row.cells) > len(header) or (table.delimiter == " " and len(row.cells) < len(header)):
                raise table.error(row, f"{len(row.cells)} cells, under a header of {len(header)}")
        self.table, self.header = table, header
        self.rows = [TableRow(line, cells + [""] * (len(header) - len(cells))) for line, cells in rows]
        marks = Marks(table.path, options)
        notes: list[str] = []
        statuses = [at for at, name in enumerate(header) if marks.role(name) == "status"]
        for index, row in enumerate(self.rows):
            for at in statuses:
                marks.add(index, header[at], row.cells[at])
        self.unused = marks.unused(len(rows), notes)
        _log_notes(table.path, notes)
        if len(rows) != N:
            self.drop_unused()
        usual = Marks(table.path, FileOptions(column=options.column))  # a status that is ignored is still no value
        others = [at for at, name in enumerate(header) if at not in statuses and usual.role(name) != "status"]
        self.numeric = [at for at in others if 2 * sum(map(is_number, self.column(at))) > len(self.rows)]
        self.worded = [at for at in others if at not in self.numeric and len(set(self.column(at))) == len(self.rows)]
        self.naming = [at for at in others if _columns.names_nodes(header[at]) or not header[at]]

    def drop_unused(self) -> None:
        self.rows = [row for row, unused in zip(self.rows, self.unused, strict=True) if not unused]
        self.unused = np.zeros(len(self.rows), bool)

    def column(self, at: int) -> list[str]:
        return [row.cells[at] for row in self.rows]

    def numbers(self, columns: list[int]) -> Array:
        return self.table.numbers([TableRow(line, [cells[at] for at in columns]) for line, cells in self.rows])

    def order(self, nodes: Labels, values: list[int]) -> list[int] | slice:
        """The rows in the order of `nodes`, by the best column of labels that is not among `values`."""
        naming = sorted(self.naming, key=lambda at: not _columns.names_nodes(self.header[at], surely=True))
        labels = [self.column(at) for at in dict.fromkeys(naming + self.worded) if at not in values]
        labels = [column for column in labels if all(column)]
        exact = [column for column in labels if nodes and set(column) == set(nodes)]
        if not exact and nodes and not is_count(nodes):
            # A count only numbers the rows, unless it is headed as the nodes' own numbers.
            own = [self.column(at) for at in naming if _columns.names_nodes(self.header[at], surely=True)]
            own *= None not in map(as_integer, nodes)
            labels = [column for column in labels if not is_count(column) or column in own]
        elif not exact:
            labels.sort(key=lambda column: not is_count(column))
        return label_order(self.table.path, (exact or labels)[0], nodes) if labels else slice(None)
