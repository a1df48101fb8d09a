"""Rows of results, and their JSON file."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, finite, real, whole
from sync_gym._support.files import PathLike, check_file, check_header, write_text
from sync_gym.seeds import parse_seeds

FORMAT, VERSION = "sync-gym-results", 2
MAX_FILE_BYTES = 1_000_000_000
STATUSES = ("scored", "declined", "failed")


@dataclass(frozen=True)
class Protocol:
    """All that fixes the episodes. Only rows of equal protocols are ranked together."""

    problem: dict[str, Any]
    """`Problem.describe()`."""
    seeds: str
    track: str | None = None
    starts: str | None = None
    """A digest of the initial phases, if they came from a file."""
    environment: str = "KuramotoSync-v0"

    @cached_property
    def key(self) -> str:
        return json.dumps([self.problem, self.seeds, self.starts, self.environment], sort_keys=True)

    @property
    def N(self) -> int:
        return int(self.problem["N"])


@dataclass
class Row:
    agent: str
    protocol: Protocol
    mode: str
    status: str = "scored"
    note: str = ""
    """Why the agent declined or failed; for a scored row, what was assumed about it."""
    times: Array = field(default_factory=lambda: np.empty(0))
    reached: Array = field(default_factory=lambda: np.empty(0, bool))
    half_dt_mean: float | None = None
    lower_bound: float | None = None
    """The mean of the paper's bound over the starts, where it applies."""
    fingerprint: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    interface: str = ""
    """How a policy was connected to the task."""
    sees: str = "state"
    """What the agent was shown: the state, or only a signal."""
    final_r: list[float] = field(default_factory=list)
    """Where the first few episodes ended. Unlike their times, this moves with the smallest change of an agent."""

    @property
    def key(self) -> tuple[str, str]:
        return self.agent, self.protocol.key

    @property
    def scored(self) -> bool:
        return self.status == "scored"

    @cached_property
    def as_json(self) -> str:
        entry = asdict(self) | {"times": self.times.tolist(), "reached": self.reached.astype(int).tolist()}
        return json.dumps(entry, separators=(",", ":"), allow_nan=False)


def save_results(path: PathLike, rows: Iterable[Row]) -> None:
    """One row to a line, so that a change of results reads well as a diff."""
    lines = ",\n".join(row.as_json for row in rows)
    write_text(path, f'{{"format": "{FORMAT}", "version": {VERSION}, "rows": [\n{lines}\n]}}\n')


def load_results(path: PathLike) -> list[Row]:
    check_file(Path(path), MAX_FILE_BYTES)
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a {FORMAT} file: {error}") from None
    check_header(path, document, FORMAT, VERSION)
    try:
        return [_checked_row(entry) for entry in document["rows"]]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None


def _checked_row(entry: dict[str, Any]) -> Row:
    protocol = Protocol(**entry.pop("protocol"))
    row = Row(protocol=protocol, **entry)
    texts = (
        row.agent,
        row.mode,
        row.note,
        row.interface,
        row.sees,
        protocol.seeds,
        protocol.track or "",
        protocol.environment,
    )
    if not all(isinstance(text, str) for text in texts) or row.status not in STATUSES:
        raise ValueError("a row has a bad name or status")
    whole("N", protocol.problem["N"], 2)
    for name in ("half_dt_mean", "lower_bound"):
        real(name, getattr(row, name) or 0.0)
    finite("final_r", row.final_r, (None,))
    shape = (len(parse_seeds(protocol.seeds)) if row.scored else 0,)
    row.times = finite(f"the times of {row.agent}", row.times, shape)
    row.reached = finite(f"the reached flags of {row.agent}", row.reached, shape) != 0
    t_max = real("t_max", protocol.problem["t_max"])
    if ((row.times < 0) | (row.times > t_max + 1e-9) | (~row.reached & (row.times < t_max - 1e-9))).any():
        raise ValueError(f"the times of {row.agent} must lie in [0, t_max], and a miss must count as t_max")
    return row


def same_times(first: Row, second: Row) -> bool:
    return np.array_equal(first.times, second.times) and np.array_equal(first.reached, second.reached)


def merge(rows: Iterable[Row]) -> list[Row]:
    """Keep one of equal rows. Different results under one name and protocol all stay, numbered."""
    merged: dict[tuple[str, str], Row] = {}
    for row in rows:
        name, copy = row.agent, 1
        while (known := merged.get(row.key)) and known.scored and row.scored and not same_times(known, row):
            copy += 1
            row = replace(row, agent=f"{name} #{copy}")
        if known is None or not known.scored or row.half_dt_mean is not None:
            merged[row.key] = row
    return list(merged.values())
