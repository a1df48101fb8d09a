"""Each generator's H and xd, from arrays or from a table by bus."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, ProblemWarning, floats
from sync_gym._support.labels import as_integer
from sync_gym.readers._containers import opened
from sync_gym.readers.headings import FileOptions, _log_notes, logger, refuse_summary_row
from sync_gym.readers.tables import Table, TableRow, is_missing, is_number

_TRANSIENT = r"x(d(1|p|prime?|dash|t|tr|trans|transient)|pd|1d)|transient(reactance|xd)"
# A heading's letters and digits, without any unit in brackets. The likelier spelling comes first.
_HEADINGS = {
    "bus": [r"(gen(erator)?)?bus(i|id|no|nr|num|number)?", r"node(id)?"],
    "H": [r"h(s|sec|seconds)?", r"inertia(constant)?h?s?"],
    "xd": [rf"({_TRANSIENT})(pu)?", r"xd(pu)?", r"reactance(pu)?"],
}
# Headings that we do not know, but that may be meant where a bare H or xd stands beside them.
_RIVALS = {"H": r"h(sys|case|net|grid|\d).*", "xd": r"(?!.*(sub|pp|ss|st|2|sync))(xd.+|.*transient.*)"}
_OWN_BASE = r"mbase|sn|s?base(mva)?|mva(base)?|rating(mva)?|snom"


def _warn(text: str) -> None:
    warnings.warn(text, ProblemWarning, stacklevel=2)


def _spelled(heading: object) -> str:
    """xd', x'd and Xd' (pu) all give xdp or xpd."""
    text = re.sub(r"[(\[].*", "", str(heading).lower())
    return re.sub(r"[\W_]", "", re.sub("['\u2019\u2032]", "p", text.replace('"', "pp")))


def _places(role: str, header: Sequence[object]) -> list[int]:
    """The columns that could be meant."""
    names = list(map(_spelled, header))

    def matching(pattern: str) -> list[int]:
        return [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]

    places = next(filter(None, map(matching, _HEADINGS[role])), [])
    is_bare = places and role in _RIVALS and not re.match(_TRANSIENT, names[places[0]])
    return sorted({*places, *matching(_RIVALS[role])}) if is_bare else places


def _columns_in(header: Sequence[object], named: Mapping[str, str]) -> dict[str, int]:
    """`named` has the headings that the user gave."""
    found: dict[str, int] = {}
    for role in _HEADINGS:
        places = (
            [at for at, name in enumerate(header) if name == named[role]] if role in named else _places(role, header)
        )
        if len(places) > 1:
            naming = f", or name it with --{role.lower()}-column, in Python {role}=NAME" * (role != "bus")
            raise ValueError(
                f"{role} may be the column {' or '.join(repr(header[at]) for at in places)}; keep one{naming}"
            )
        found |= {role: places[0]} if places else {}
    return found


def _say_what_is_taken(header: Sequence[object], places: Mapping[str, int]) -> None:
    if sorted(map(str, header)) != sorted(places):
        logger.warning("machines: %s", ", ".join(f"{role} is the column {header[at]!r}" for role, at in places.items()))
    if bases := [name for name in header if re.fullmatch(_OWN_BASE, _spelled(name))]:
        _warn(f"the column {bases[0]!r} is not read: H and xd must be on the case's base, not on each machine's")


def _wanted(named: Mapping[str, str]) -> str:
    return f"the columns bus, {named.get('H', 'H')} and {named.get('xd', 'xd')}"


def _from_file(path: Path, named: Mapping[str, str], options: FileOptions) -> list[Array]:
    with opened(path, FileOptions(encoding=options.encoding)) as (file, _):
        _log_notes(file.path, file.notes)
        if file.kind not in ("table", "xlsx"):
            raise ValueError(f"{file.path} must be a text table or a workbook")
        lines = file.lines(options)
        table = Table.of(lines, list(lines.rows()))
        refuse_summary_row(table)
        for first, heading in enumerate(table.rows[:100], 1):
            if len(places := _columns_in(heading.cells, named)) == len(_HEADINGS):
                _say_what_is_taken(heading.cells, places)
                width, rows = len(heading.cells), []
                for row in table.rows[first:]:
                    if len(row.cells) > width or (table.delimiter == " " and len(row.cells) < width):
                        raise table.error(row, f"{len(row.cells)} cells, under a header of {width}")
                    cells = [(row.cells + [""] * width)[at] for at in places.values()]
                    if not is_missing(cells[0]):
                        rows.append(TableRow(row.line, cells))
                    elif any(map(is_number, cells)):  # else it holds the units
                        raise table.error(row, "the bus is missing")
                values = [[np.nan if is_missing(x) else table.number(row, x) for x in row.cells] for row in rows]
                table.check_decimal_marks()
                return list(np.reshape(values, (-1, 3)).T)
        raise ValueError(f"{file.path} needs a header that names {_wanted(named)}")


def _from_table(machines: Any, named: Mapping[str, str], options: FileOptions) -> list[Array]:
    """The columns bus, H and xd."""
    if isinstance(machines, str | PathLike):
        return _from_file(Path(machines), named, options)
    if type(machines).__name__ == "DataFrame" and not _places("bus", list(machines)):
        machines = machines.reset_index()
    header = list(machines.keys()) if hasattr(machines, "keys") else []
    if len(places := _columns_in(header, named)) < len(_HEADINGS):
        raise ValueError(f"machines must be a file, a pandas table or a dict, with {_wanted(named)}")
    _say_what_is_taken(header, places)
    return [floats(role, machines[header[at]], (None,)) for role, at in places.items()]


def _by_bus(name: str, listed: Sequence[Any], values: Sequence[Any], buses: Array, is_on: Array) -> Array:
    """A bus's values go to its generators in order: to all, or to those in service."""
    given: dict[int | None, list[float]] = defaultdict(list)
    for bus, value in zip(listed, values, strict=True):
        given[as_integer(bus)] += floats(name, value).ravel().tolist()
    if strangers := [bus for bus in listed if as_integer(bus) not in set(buses.tolist())]:
        raise ValueError(f"{name} is given for the bus {strangers[0]}, which has no generator")
    found, shared = np.full(len(buses), np.nan), []
    for bus in dict.fromkeys(buses[is_on].tolist()):
        own, every, running = given[bus], buses == bus, (buses == bus) & is_on
        if len(own) not in (0, 1, every.sum(), running.sum()):
            raise ValueError(f"{name} has {len(own)} values for the bus {bus}, which has {every.sum()} generators")
        shared += [bus] * int(len(own) == 1 < running.sum())
        found[every if len(own) == every.sum() else running] = own or np.nan
    if shared:
        _warn(f"the bus {shared[0]} has several generators but one value of {name}, which is taken for each of them")
    return found


def _for_each(name: str, given: Any, buses: Array, is_on: Array) -> Array:
    if type(given).__name__ == "Series" and type(given.index).__name__ != "RangeIndex":
        return _by_bus(name, list(given.index), list(given), buses, is_on)
    if isinstance(given, Mapping):
        return _by_bus(name, list(given), list(given.values()), buses, is_on)
    values, found = floats(name, given), np.full(len(buses), np.nan)
    if values.shape not in ((), (len(buses),), (is_on.sum(),)):
        raise ValueError(
            f"{name} has shape {values.shape}, but the case has {len(buses)} generators, {is_on.sum()} in service"
        )
    found[slice(None) if values.size == len(buses) else is_on] = values
    return found


def machine_data(H: Any, xd: Any, machines: Any, buses: Array, is_on: Array, options: FileOptions) -> list[Array]:
    """H and xd of the generators in service. `buses` and `is_on` are for all of them."""
    named = {name: value for name, value in (("H", H), ("xd", xd)) if value is not None}
    lacks_values = machines is None and len(named) < 2
    has_both = machines is not None and not all(isinstance(value, str) for value in named.values())
    if lacks_values or has_both:
        raise ValueError("a case has no machine data: give both H and xd, or else a table as machines")
    if machines is None:
        found = {"H": _for_each("H", H, buses, is_on), "xd": _for_each("xd", xd, buses, is_on)}
    else:
        listed, *columns = _from_table(machines, named, options)
        names = [f"{bus:.15g}" for bus in listed]
        found = {one: _by_bus(one, names, list(x), buses, is_on) for one, x in zip(("H", "xd"), columns, strict=True)}
    for name, values in found.items():
        if (bad := is_on & ~((values > 0) & np.isfinite(values))).any():
            fault = "is missing" if np.isnan(values[bad][0]) else f"is {values[bad][0]:g}, but must be positive"
            raise ValueError(f"{name} of the generator at the bus {buses[bad][0]} {fault}")
    return [values[is_on] for values in found.values()]
