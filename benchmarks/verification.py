"""Checking a saved entry by scoring its agent again."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from sync_gym import Problem
from sync_gym.benchmarks.entrants import Entrant
from sync_gym.benchmarks.reports import printable
from sync_gym.benchmarks.results import Protocol, Row
from sync_gym.benchmarks.scoring import Contest
from sync_gym.seeds import parse_seeds
from sync_gym.tracks import TRACKS

MEAN_TOLERANCE = 1e-4
MOVED_TOLERANCE = 0.01
"""Another processor rounds differently, which may move this share of the seeds."""


def _contest(protocol: Protocol, offered: Sequence[Contest]) -> Contest:
    candidates = list(offered)
    if protocol.track in TRACKS:
        candidates.append(Contest(TRACKS[protocol.track].problem(protocol.N), parse_seeds(protocol.seeds)))
    elif protocol.problem.keys() == Problem().describe().keys():
        scalars = {key: value for key, value in protocol.problem.items() if key not in ("omega", "coupling")}
        candidates.append(Contest(Problem(**scalars), parse_seeds(protocol.seeds)))
    for contest in candidates:
        if contest.protocol.key == protocol.key:
            return contest
    raise ValueError("a row's problem or starts cannot be rebuilt from the file: repeat the options it was scored with")


def verify(
    rows: Sequence[Row], entrants: Sequence[Entrant], offered: Sequence[Contest], executor: Executor | None
) -> bool:
    """Score each entrant again wherever `rows` has its label. Only the entrants run, never code that the file names."""
    agreed = True
    for entrant in entrants:
        claims = [row for row in rows if row.agent == entrant.label and row.scored]
        if not claims:
            names = printable(", ".join(dict.fromkeys(row.agent for row in rows)))
            raise ValueError(f"the file has no scored row for {entrant.label}; it has {names}. Use --agent LABEL=AGENT")
        for claim in claims:
            row = _contest(claim.protocol, offered).score(entrant, executor=executor)
            good, detail = False, row.note
            if row.scored:
                moved = (np.abs(row.times - claim.times) > 1e-9) | (row.reached != claim.reached)
                close = np.isclose(row.times.mean(), claim.times.mean(), rtol=MEAN_TOLERANCE, atol=0)
                good = bool(close and moved.mean() <= MOVED_TOLERANCE)
                detail = f"claimed {claim.times.mean():.4f}, measured {row.times.mean():.4f}; "
                detail += f"{moved.sum()} of {len(moved)} seeds differ"
            where = f"{row.agent}, {row.protocol.track or 'custom'}, N = {row.protocol.N}"
            print(printable(f"{'verified' if good else 'MISMATCH'}  {where}: {detail}"))
            agreed &= good
    return agreed
