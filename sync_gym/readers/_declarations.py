"""What the comments of a text file say: its direction and size, its header, or that they are no comments."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice

from sync_gym.readers import _columns
from sync_gym.readers._assembly import counted
from sync_gym.readers.headings import FileOptions
from sync_gym.readers.tables import Lines, TableRow, is_number


@dataclass
class Declared:
    format: str | None = None
    one_way: bool | None = None
    nodes: int | None = None
    edges: int | None = None
    bipartite: bool = False
    second_side: int | None = None


def preamble(lines: Lines) -> list[tuple[int, str]]:
    """The comments above all data."""
    found: list[tuple[int, str]] = []
    for number, line in lines.all():
        if not lines.is_comment(line) or len(found) > 1000:
            break
        found.append((number, line.strip()))
    return found


def declared(lines: Lines) -> Declared:
    """KONECT's `% asym unweighted` and `% EDGES NODES NODES`, or SNAP's `# Directed graph` and `# Nodes: 7`."""
    text = "\n".join(line for _, line in preamble(lines))
    if konect := re.match(r"%\s*(sym|asym|bip)\b[ \t]*(\w*).*(?:\n%\s*(\d+)\s+(\d+)\s+(\d+))?", text):
        edges, nodes, others = (int(count) if count else None for count in konect.groups()[2:])
        return Declared("KONECT edge list", konect[1] == "asym", nodes, edges, konect[1] == "bip", others)
    direction = re.search(r"(?im)^[#%]\s*(un)?directed\b(?:\s*[:=]\s*(?:(false|no|0)|true|yes|1)|(?!\s*[:=]))", text)
    size = re.search(r"(?m)^#\s*Nodes:\s*(\d+)\s+Edges:\s*\d+", text)
    return Declared(
        one_way=bool(direction[1]) == bool(direction[2]) if direction else None, nodes=int(size[1]) if size else None
    )


def commented_header(lines: Lines, width: int) -> TableRow | None:
    """A comment above the data that has a name for each column, and some name that we know."""
    above = []
    for number, line in islice(lines.all(), 1000):
        if lines.is_comment(line):
            above.append((number, line.strip()))
        elif len(lines.cells(number, line)) >= width:  # a shorter row may be a title
            break
    for number, line in reversed(above):
        text = re.sub(r"(?i)^[#%]+\s*((columns|fields|format)\s*:)?\s*", "", line).replace('"', "")
        for cells in (lines.cells(number, text), re.split(r"\s*[,;\t]\s*", text), text.split()):
            if any(map(is_number, cells)) or len(cells) > 200:
                continue
            ends = _columns.find_ends(cells)
            known = width > 2 and any(_columns.is_weight(cell) or _columns.is_bookkeeping(cell) for cell in cells)
            last_are_empty = len(cells) > width and ends and ends[0].sure and lines.delimiter in text.replace(" ", "")
            if (len(cells) == width and (ends or known)) or last_are_empty:
                return TableRow(number, cells)
    return None


def settle_comments(lines: Lines, options: FileOptions, notes: list[str], nodes: Collection[str] = ()) -> None:
    """Decide whether lines such as `#tag,ash,2` are comments or data, and note those that are skipped."""
    if options.comments == "no":
        lines.use_marks("")
    elif options.comments == "auto" and (marked := {label[:1] for label in nodes} & {"#", "%"}):
        lines.use_marks("".join({"#", "%"} - marked))
    sample = lines.sample()
    if not sample:
        raise ValueError(f"{lines.path} holds no data, only comments; if they are data, pass --comments no")
    shape = [is_number(cell) for cell in sample[-1].cells]
    lookalikes = []
    for number, line in lines.comments():
        cells = lines.cells(number, line.strip().lstrip("#% ")) if '"' not in line else []
        if len(cells) == len(shape) and list(map(is_number, cells[1:])) == shape[1:] and not _names_columns(cells):
            lookalikes.append((number, line.strip(), cells[0]))
    glued = [(number, line, name) for number, line, name in lookalikes if line[1] not in " \t#%"]
    if glued and options.comments == "auto":
        marks, wanted = {line[0] for _, line, _ in glued}, {name for *_, name in glued}
        named: set[str] = set()
        known = wanted.intersection(nodes)
        for row in lines.rows():
            named |= marks.intersection(cell[:1] for cell in row.cells[1:2] if not is_number(cell[1:]))
            known |= wanted.intersection(row.cells)
        if named:
            lines.use_marks("".join({"#", "%"} - named))
            notes.append(f"read lines that begin with {min(named)} as data, since a node's name does")
            lookalikes = [entry for entry in lookalikes if lines.is_comment(entry[1])]
        for number, line, name in () if named else glued:
            if name not in known and not is_number(name) and (number > sample[0].line or any(shape)):
                raise ValueError(
                    f"{lines.path}, line {number}: {line[:40]!r} may be a comment or data; pass --comments yes or no"
                )
    if lookalikes := [entry for entry in lookalikes if entry[0] > sample[0].line or entry[1][0] == "#"]:
        notes.append(
            f"skipped {counted(len(lookalikes), 'comment line')} shaped like data, from line {lookalikes[0][0]}"
        )


def _names_columns(cells: list[str]) -> bool:
    return any(ends.sure for ends in _columns.find_ends(cells[:50]))
