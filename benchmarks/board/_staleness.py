"""Stored rows that today's problem no longer gives. Greedy is on every board, so its times are the witness."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sync_gym._support.checks import Array
from sync_gym._support.fingerprint import short_digest
from sync_gym.benchmarks.board.reports import printable
from sync_gym.benchmarks.board.results import Protocol, Row
from sync_gym.problem import ProblemWarning
from sync_gym.systems._identity import without_fingerprints

MEAN_TOLERANCE = 1e-4
MOVED_TOLERANCE = 0.01
"""Another processor rounds differently, which may move this share of the seeds."""
_COST_TOLERANCE = 1e-3
_MARK = "stale-"


def moved_seeds(stored: Row, measured: Row) -> Array:
    """For each seed. A cost is no whole number of steps, so it has a tolerance."""
    moved = np.abs(measured.times - stored.times) > 1e-9
    if len(stored.costs) or len(measured.costs):
        return moved | ~np.isclose(measured.scores, stored.scores, rtol=_COST_TOLERANCE, atol=0)
    return moved


def agree(stored: Row, measured: Row) -> bool:
    is_close = np.isclose(measured.scores.mean(), stored.scores.mean(), rtol=MEAN_TOLERANCE, atol=0)
    return bool(moved_seeds(stored, measured).mean() <= MOVED_TOLERANCE and is_close)


def changed_measures(stored: Row, measured: Row) -> list[str]:
    """Those of `stored` whose mean is another. A row of an earlier format has none."""
    return [
        name
        for name, values in stored.measures.items()
        if name not in measured.measures
        or abs(values.mean() - measured.measures[name].mean()) > _COST_TOLERANCE * abs(values).mean() + 1e-12
    ]


def is_stale(row: Row) -> bool:
    return _MARK in (row.protocol.starts or "")


def bare_key(protocol: Protocol) -> str:
    """Its key in a file that was written without fingerprints."""
    return replace(protocol, problem=without_fingerprints(protocol.problem)).key


def _tell(text: str) -> None:
    warnings.warn(printable(text), ProblemWarning, stacklevel=3)


def tell_of_change(stored: Row | None, row: Row) -> None:
    """Where no file that names the agent has changed, the cause may lie in the problem too."""
    if stored and stored.scored and row.scored and stored.fingerprint == row.fingerprint and not agree(stored, row):
        _tell(
            f"{row.agent} takes {row.scores.mean():.4f} on {row.protocol.track or 'this problem'}, but was stored with "
            f"{stored.scores.mean():.4f}. Unless the agent changed, the other stored rows are stale: score them again"
        )


def reconciled(stored: Sequence[Row], newer: Sequence[Row]) -> list[Row]:
    """`stored`, where a board whose greedy differs from that of `newer` is set apart as stale.

    A board without fingerprints joins the one of `newer`, if their greedy is the same.
    """
    rows = list(stored)
    for witness in (row for row in newer if row.agent == "greedy" and row.scored):
        for key in dict.fromkeys([witness.protocol.key, bare_key(witness.protocol)]):
            board = [row for row in rows if row.protocol.key == key]
            old = next((row for row in board if row.agent == "greedy" and row.scored), None)
            if old is None or agree(old, witness) == (key == witness.protocol.key):
                continue
            moved = _set_apart(board, old, witness) if key == witness.protocol.key else _joined(board, witness)
            rows = [row for row in rows if row.protocol.key != key] + moved
    return rows


def _set_apart(board: list[Row], old: Row, witness: Row) -> list[Row]:
    cause = f"greedy took {old.scores.mean():.4f} beside it, and {witness.scores.mean():.4f} in a later run or file"
    _tell(
        f"the stored rows of {', '.join(row.agent for row in board)} at N = {old.protocol.N} are stale: greedy took "
        f"{old.scores.mean():.4f} there, and now {witness.scores.mean():.4f}. They keep a board of their own"
    )
    starts = (old.protocol.starts or "") + _MARK + short_digest(old.scores.tobytes())
    protocol = replace(old.protocol, track=None, starts=starts)
    return [replace(row, protocol=protocol, note=f"stale, since {cause}. {row.note}".strip(". ")) for row in board]


def _joined(board: list[Row], witness: Row) -> list[Row]:
    _tell(
        f"the stored rows of {', '.join(row.agent for row in board)} at N = {witness.protocol.N} do not record all the "
        "code of their problem. They join today's board, since greedy's times agree; score them again after an edit"
    )
    return [replace(row, protocol=witness.protocol) for row in board]
