"""A MATPOWER case's tables, from a file or a dict. A file is read as data, and none of its code is run."""

import re
import tempfile
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sync_gym._support.checks import Array, ProblemWarning, finite, floats, real
from sync_gym._support.files import check_file
from sync_gym.readers import binary, tables

MAX_BUSES = 3000
MAX_CASE_BYTES = 20_000_000
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_NEEDED = ("baseMVA", *_WIDTHS)
# What pandapower adds to a case: an entry for each branch, and then what we have no model of.
_LEAKS = "branch_g", "branch_g_asym", "branch_b_asym"
_UNMODELLED = "branch_r_asym", "branch_x_asym", "svc", "tcsc", "ssc", "vsc"
_TEXT_OR_COMMENT = re.compile(r"""'[^'\n]*'|"[^"\n]*"|%.*|\.\.\..*\n""")
_STATEMENT = re.compile(
    r"[\s;,]*(?:function\b.*|end\b|return\b|\Z|"
    r"(?:\w+\.)?(?P<name>\w+(?:\.\w+)*)\s*=\s*(?P<value>\[[^][]*\]|\{[^{}]*\}|(?:'')+|[-+.\deE]+)[ \t]*(?=[;,\n]|\Z))"
)


class Case(NamedTuple):
    """The columns are MATPOWER's. Those of `_LEAKS` follow a branch's."""

    base: float
    bus: Array
    gen: Array
    branch: Array


def _assigned(path: Path) -> dict[str, str]:
    """The text of each value. Any other statement is refused, since it might change the tables, as many do."""

    def blanked(found: re.Match[str]) -> str:
        return {"%": "", ".": " "}.get(found[0][0], "''")

    text = "\n".join(tables.decode_text(path).splitlines())
    text = _TEXT_OR_COMMENT.sub(blanked, re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?(^[ \t]*%\}[ \t]*$|\Z)", "", text))
    values: dict[str, str] = {}
    at = 0
    while at < len(text):
        found = _STATEMENT.match(text, at)
        if found is None or found["name"] in values:
            line = " ".join(text[at:].lstrip(" \t\n;,").partition("\n")[0].split())
            raise ValueError(
                f"it holds code, which is not run: {line[:60]!r}. Only plain tables are read; "
                "in MATLAB or Octave, write them with savecase('plain.m', loadcase(NAME))"
            )
        values |= {found["name"]: found["value"]} if found["name"] else {}
        at = found.end()
    return values


def _from_script(path: Path) -> dict[str, Any]:
    """matpowercaseframes takes a row to a line, and would read a table in a comment. So it gets a tidy copy."""
    from matpowercaseframes import CaseFrames

    values, lines = _assigned(path), ["function mpc = tidy"]
    names = [name for name in (*_NEEDED, "dcline") if re.search(r"\w", values.get(name, ""))]
    further = {name: re.findall(r"[^][\s,;]+", values[name]) for name in (*_LEAKS, *_UNMODELLED) if name in values}
    for name in names:
        rows = [row.split() for row in re.split(r"[;\n]", values[name].strip("[]").replace(",", " ")) if row.strip()]
        if odd := [number for number, row in enumerate(rows, 1) if len(row) != len(rows[0])]:
            raise ValueError(
                f"row {odd[0]} of {name} has {len(rows[odd[0] - 1])} entries, and the first {len(rows[0])}"
            )
        table = "\n".join(" ".join(row[: _WIDTHS.get(name, 3)]) for row in rows)
        lines.append(f"mpc.{name} = {table};" if name == "baseMVA" else f"mpc.{name} = [\n{table}\n];")
    with tempfile.TemporaryDirectory() as folder:
        (tidy := Path(folder, "tidy.m")).write_text("\n".join(lines).encode("ascii", "replace").decode() + "\n")
        frames = CaseFrames(str(tidy), update_index=False)
    found = {name: getattr(frames, name) for name in names} | further
    return {name: np.asarray(table).astype(float) for name, table in found.items()}


def _from_file(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".m":
        return _from_script(path)
    if path.suffix.lower() != ".mat":
        raise ValueError("a case must be a MATPOWER .m or .mat file. Call a PYPOWER case yourself, and pass its dict")
    from scipy.io import loadmat

    with path.open("rb") as file:
        if re.match(rb"#|Octave-|\x1f\x8b|\x89HDF|MATLAB 7\.3", file.read(10)):
            raise ValueError("it is in one of Octave's own formats, or in MATLAB's 7.3; save it again with save -v7")
    variables = binary.mat_variables(path)
    structs = [name.removesuffix("branch") for name in variables if re.fullmatch(r"(\w+\.)?branch", name)]
    if len(structs) != 1:
        raise ValueError(f"it must hold one case, but holds {len(structs)}")
    everything = loadmat(path, appendmat=False, simplify_cells=True)  # with baseMVA, which is no array
    return dict(everything[structs[0][:-1]] if structs[0] else everything)


def _checked(given: Mapping[str, Any]) -> Case:
    if missing := [name for name in _NEEDED if name not in given]:
        raise ValueError(f"it is no MATPOWER case, since it has no {missing[0]}")
    if np.size(given.get("dcline", ())) and np.atleast_2d(floats("dcline", given["dcline"]))[:, 2:3].any():
        text = "the case's DC lines are left out, as MATPOWER does by default; give what they carry as loads"
        warnings.warn(text, ProblemWarning, stacklevel=2)
    if used := [name for name in _UNMODELLED if np.any(given.get(name, ()))]:
        raise ValueError(f"it has pandapower's {used[0]}, which a MATPOWER case cannot hold; replace those parts")
    parts = []
    for name, width in _WIDTHS.items():
        table = np.atleast_2d(floats(name, given[name]))
        if table.ndim != 2 or table.shape[1] < width:
            raise ValueError(f"{name} must be a table of at least {width} columns, got shape {table.shape}")
        parts.append(table[:, :width].copy())
    if len(parts[0]) > MAX_BUSES:
        raise ValueError(f"its {len(parts[0]):,} buses are past the limit of {MAX_BUSES:,}")
    none = np.zeros(len(parts[2]))
    leaks = (finite(name, np.ravel(given.get(name, none)), none.shape) for name in _LEAKS)
    parts[2] = np.column_stack([parts[2], *leaks])
    base = floats("baseMVA", given["baseMVA"]).squeeze()
    return Case(real("baseMVA", base.item() if base.ndim == 0 else base, positive=True), *parts)


def read_case(case: object) -> Case:
    if isinstance(case, Mapping):
        return _checked(case)
    if not isinstance(case, str | PathLike):
        raise ValueError(f"a case is a MATPOWER file or a PYPOWER dict, got {case!r:.60}")
    check_file(path := Path(case), MAX_CASE_BYTES)
    try:
        return _checked(_from_file(path))
    except ValueError as error:
        raise ValueError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
