"""Columns and attributes that say whether a row counts: a status such as `in_service`, or a kind of relation."""

from array import array
from functools import cache
from pathlib import Path

import numpy as np

from sync_gym._support.checks import Array
from sync_gym._support.labels import as_integer
from sync_gym.readers._assembly import EdgeList, counted
from sync_gym.readers._columns import words
from sync_gym.readers.headings import FileOptions

_IN_USE = {"status", "stat", "state", "service", "inservice", "active", "enabled", "online", "connected", "closed"}
_IN_USE |= {"on", "used", "use", "include", "included", "valid", "operational", "energized", "available", "exists"}
_UNUSED = {"inactive", "disabled", "offline", "disconnected", "open", "off", "out", "outage", "unused", "outofservice"}
_UNUSED |= {"outserv", "exclude", "excluded", "removed", "deleted", "tripped", "retired", "decommissioned", "not"}
_SWITCHES = {"switch", "breaker"}
_FILLERS = {"is", "in", "of", "br", "branch", "line", "link", "edge", "gen", "bus", "node", "flag", *_SWITCHES}
_YES_OR_NO = dict.fromkeys(["1", "true", "t", "yes", "y"], True) | dict.fromkeys(["0", "false", "f", "no", "n"], False)
_RELATIONS = {"relation", "relationship", "layer"}
_KINDS = {"type", "kind", "interaction", "tie", "rel"}


def _says_in_use(text: str) -> bool | None:
    """What words such as "in service" or "is_disabled" say. None for any others."""
    parts = set(words(text))
    if parts - _FILLERS - _IN_USE - _UNUSED:
        return None
    return False if parts & _UNUSED else True if parts & _IN_USE or parts == {"in"} else None


def _plain(cell: str) -> str:
    return cell.strip().casefold() if (number := as_integer(cell)) is None else str(number)


class Marks:
    """Collects such cells row by row, as codes, and then says which rows to leave out."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        self._path, self._relation = path, options.relation
        name, _, values = str(options.status or "").partition("=")
        self._status, self._in_use = name.strip().casefold(), set(map(_plain, values.split(","))) if values else None
        self._values = str(options.weight).casefold(), str(options.column).casefold()
        self._codes: dict[str, array[int]] = {}
        self._cells: dict[str, dict[str, int]] = {}
        self.role, self._meaning = cache(self._role), cache(self._meaning_of)

    def _role(self, name: str) -> str:
        """One of status, relation and kind, which may be a mere description; or else empty."""
        parts = set(words(name)) - _FILLERS - {"synapse", "connection", "id", "name"}
        if name.casefold() in ("", *self._values):
            return ""
        if name.casefold() == self._status or (
            not self._status and _says_in_use(name) is not None and words(name) not in (["in"], ["out"])
        ):
            return "status"
        if parts and parts <= _RELATIONS | _KINDS and not {"node", "bus"} & set(words(name)):
            return "relation" if parts & _RELATIONS else "kind"
        return ""

    def _meaning_of(self, name: str, cell: str) -> bool | None:
        """Whether the row is in use."""
        if self._in_use is not None:
            return _plain(cell) in self._in_use
        answer = _YES_OR_NO.get(_plain(cell))
        return _says_in_use(cell) if answer is None else answer == (_says_in_use(name) is not False)

    def add(self, row: int, name: str, cell: str) -> bool:
        """Rows come in order, and may be left out. Returns whether the cell marks its row as unused."""
        codes, cells = self._codes.setdefault(name, array("I")), self._cells.setdefault(name, {})
        codes.extend([0] * (row - len(codes)))
        codes.append(cells.setdefault(cell, len(cells) + 1))
        return self.role(name) == "status" and self._meaning(name, cell) is False

    def _columns(self, rows: int, *roles: str) -> list[tuple[str, list[str], Array]]:
        """Each one's name, its different cells, and each row's place among those from 1."""
        return [
            (name, list(self._cells[name]), np.pad(np.asarray(codes), (0, rows - len(codes))))
            for name, codes in self._codes.items()
            if self.role(name) in roles
        ]

    def unused(self, rows: int, notes: list[str], must_exist: bool = False) -> Array:
        unused, columns = np.zeros(rows, bool), self._columns(rows, "status")
        if must_exist and not columns and self._status not in ("", "none"):
            raise ValueError(f"{self._path}: --status {self._status} names no column or attribute")
        for name, cells, codes in columns:
            meanings = [self._meaning(name, cell) for cell in cells]
            unknown = [cell for cell, meaning in zip(cells, meanings, strict=True) if meaning is None]
            advice = f"pass --status '{name}=VALUE' with the value of the rows in use, or --status none"
            said = {word for text in (name, *cells) for word in words(text)}
            if self._in_use is None and len(cells) > 1 and said & {"open", "closed"} and not said & _SWITCHES:
                raise ValueError(f"{self._path}: under {name!r}, open may be a free road or a broken circuit; {advice}")
            if len(unknown) == len(cells):
                notes += [f"did not take {name!r} for a status; to do so, {advice}"] * (len(cells) > 1 or not cells[0])
            elif unknown:
                raise ValueError(f"{self._path}: {unknown[0][:40]!r} under {name!r} may mark a row as unused; {advice}")
            elif (marked := ~np.array([True, *meanings])[codes]).all():
                raise ValueError(f"{self._path}: {name!r} marks every row as unused; {advice}")
            elif marked.any():
                unused |= marked
                notes.append(f"{name!r} marks {counted(int(marked.sum()), 'row')} as unused (--status none ignores it)")
        return unused

    def apply(self, edges: EdgeList, notes: list[str]) -> None:
        """Drop the edges that do not count. Their nodes stay."""
        edges.drop(self.unused(len(edges.source), notes, must_exist=True) | self._of_other_relations(edges, notes))

    def _of_other_relations(self, edges: EdgeList, notes: list[str]) -> Array:
        rows = len(edges.source)
        columns, others = self._columns(rows, "relation", "kind"), np.zeros(rows, bool)
        if self._relation not in (None, "all"):
            wanted, whole = [name.strip() for name in str(self._relation).split(",")], [str(self._relation)]
            for name, cells, codes in columns:
                if chosen := next((names for names in (whole, wanted) if set(names) <= set(cells)), None):
                    others = ~np.isin(codes, [cells.index(one) + 1 for one in chosen])
                    notes.append(f"left out {counted(int(others.sum()), 'edge')} of another {name}")
                    return others
            held = ", ".join(cell for _, cells, _ in columns for cell in cells[:12]) or "none"
            raise ValueError(f"{self._path}: --relation {self._relation} is not among its relations, which are: {held}")
        for name, cells, codes in columns if self._relation is None else ():
            if len(cells) > 1:
                held = f"{name!r} tells apart {', '.join(cells[:12])}"
                if self.role(name) == "relation" or _share_a_pair(edges, codes):
                    raise ValueError(f"{self._path}: {held}; pass --relation NAME, or --relation all to add them up")
                notes.append(f"{held}, which all count; --relation NAME reads one")
        return others


def _share_a_pair(edges: EdgeList, codes: Array) -> bool:
    """Whether edges of different codes would be added up."""
    pairs = edges.source.astype(np.int64) * len(edges.labels) + edges.target
    order = np.argsort(pairs)
    return bool(((np.diff(pairs[order]) == 0) & (np.diff(codes[order]) != 0)).any())
