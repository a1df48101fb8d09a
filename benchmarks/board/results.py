"""Rows of results, and their JSON file."""

import base64
import json
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, finite, real, whole
from sync_gym._support.files import PathLike, check_file, check_header, write_text
from sync_gym.seeds import parse_seeds

FORMAT, VERSION = "sync-gym-results", 3
MAX_FILE_BYTES = 1_000_000_000
NOTHING = "nothing"
"""What `none` and `random` see, on a track that shows only a signal."""
STATUSES = ("scored", "declined", "failed")


@dataclass(frozen=True)
class Protocol:
    """All that fixes the episodes. Only rows of equal protocols are ranked together."""

    problem: dict[str, Any]
    """`Problem.describe()`."""
    seeds: str
    track: str | None = None
    starts: str | None = None
    """A digest of the initial phases, if they came from a file; then one of the problems of a user's family."""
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
    """What the agent was shown: the state, or only a signal or its neighbours."""
    final_r: list[float] = field(default_factory=list)
    """Where the first few episodes ended. Unlike their times, this moves with the smallest change of an agent."""
    references: dict[str, list[float]] = field(default_factory=dict)
    """On greedy's row: for "expert" and "travel bound", a number of first seeds and the mean over them."""
    costs: Array = field(default_factory=lambda: np.empty(0))
    """Empty where the cost is the time."""
    measures: dict[str, Array] = field(default_factory=dict)

    @property
    def scores(self) -> Array:
        """What a board ranks by, for each seed."""
        return self.costs if len(self.costs) else self.times

    def _first(self, count: int) -> "Row":
        arrays = {name: getattr(self, name)[:count] for name in ("times", "reached", "costs")}
        return replace(self, **arrays, measures={name: values[:count] for name, values in self.measures.items()})

    @property
    def key(self) -> tuple[str, str]:
        return self.agent, self.protocol.key

    @property
    def scored(self) -> bool:
        return self.status == "scored"

    @cached_property
    def as_json(self) -> str:
        entry = asdict(self) | {"times": self.times.tolist(), "reached": self.reached.astype(int).tolist()}
        entry |= {"costs": self.costs.tolist(), "measures": {name: x.tolist() for name, x in self.measures.items()}}
        entry = {name: value for name, value in entry.items() if value or name not in ("costs", "measures")}
        return json.dumps(entry, separators=(",", ":"), allow_nan=False)


def _packed_json(row: Row) -> str:
    """The row with `steps` in place of `times` and `reached`: each seed's steps plus 1, or 0 for a miss.

    They are 32-bit little-endian integers with all the first bytes first, deflated, in base 64.
    """
    entry, problem = json.loads(row.as_json), row.protocol.problem
    counts = np.where(row.reached, np.rint(row.times / problem["dt"]) + 1, 0).astype("<u4")
    steps = base64.b64encode(zlib.compress(counts.view(np.uint8).reshape(-1, 4).T.tobytes(), 9)).decode()
    if row.scored and np.array_equal(_unpacked(steps, row.protocol)["times"], row.times):
        del entry["times"], entry["reached"]
        entry["steps"] = steps
    return json.dumps(entry, separators=(",", ":"))


def _unpacked(steps: str, protocol: Protocol) -> dict[str, Array]:
    size = 4 * len(parse_seeds(protocol.seeds))
    data = zlib.decompressobj().decompress(base64.b64decode(steps, validate=True), size + 1)
    if len(data) != size:
        raise ValueError("a row's steps do not match its seeds")
    counts = np.frombuffer(data, np.uint8).reshape(4, -1).T.copy().view("<u4")[:, 0]
    times = np.where(counts > 0, (counts - 1.0) * protocol.problem["dt"], protocol.problem["t_max"])
    return {"times": times.round(12), "reached": counts > 0}


def is_packed(path: PathLike) -> bool:
    if not Path(path).is_file():
        return False
    with open(path, "rb") as file:
        return b'"packed": true' in file.read(80)


def save_results(path: PathLike, rows: Iterable[Row], packed: bool = False) -> None:
    """One row to a line, so that a change of results reads well as a diff. A `packed` file is a fifth of the size."""
    lines = ",\n".join(_packed_json(row) if packed else row.as_json for row in rows)
    header = f'"format": "{FORMAT}", "version": {VERSION}' + ', "packed": true' * packed
    write_text(path, f'{{{header}, "rows": [\n{lines}\n]}}\n')


def _document(path: PathLike, kind: str, version: int) -> Any:
    check_file(Path(path), MAX_FILE_BYTES)
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a {kind} file: {error}") from None
    check_header(path, document, kind, version)
    return document


def load_results(path: PathLike) -> list[Row]:
    document = _document(path, FORMAT, VERSION)
    try:
        return [_checked_row(entry) for entry in document["rows"]]
    except (AttributeError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None


def _checked_row(entry: dict[str, Any]) -> Row:
    protocol = Protocol(**entry.pop("protocol"))
    if "steps" in entry:
        entry |= _unpacked(entry.pop("steps"), protocol)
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
    whole("N", protocol.problem["N"], 1)
    for name in ("half_dt_mean", "lower_bound"):
        real(name, getattr(row, name) or 0.0)
    finite("final_r", row.final_r, (None,))
    shape = (len(parse_seeds(protocol.seeds)) if row.scored else 0,)
    row.times = finite(f"the times of {row.agent}", row.times, shape)
    row.reached = finite(f"the reached flags of {row.agent}", row.reached, shape) != 0
    row.costs = finite(f"the costs of {row.agent}", row.costs, shape if "costs" in entry else (0,))
    row.measures = {name: finite(f"{name} of {row.agent}", values, shape) for name, values in row.measures.items()}
    if (row.costs < 0).any():
        raise ValueError(f"the costs of {row.agent} must be at least 0")
    for name, (count, mean) in row.references.items():
        whole(f"the seeds of the {name}", count, 1, len(row.times))
        real(f"the mean of the {name}", mean)
    t_max = real("t_max", protocol.problem["t_max"])
    if ((row.times < 0) | (row.times > t_max + 1e-9) | (~row.reached & (row.times < t_max - 1e-9))).any():
        raise ValueError(f"the times of {row.agent} must lie in [0, t_max], and a miss must count as t_max")
    return row


def same_times(first: Row, second: Row) -> bool:
    """And the same costs, which unlike times keep a trace of a processor's rounding."""
    is_same = np.array_equal(first.times, second.times) and np.array_equal(first.reached, second.reached)
    return is_same and first.costs.shape == second.costs.shape and np.allclose(first.costs, second.costs, 1e-6, 0)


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
        if known is not None and len(references := known.references | row.references) > len(merged[row.key].references):
            merged[row.key] = replace(merged[row.key], references=references)
        if known is not None and not merged[row.key].measures and (measures := known.measures or row.measures):
            merged[row.key] = replace(merged[row.key], measures=measures)
    return list(merged.values())
