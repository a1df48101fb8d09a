"""Checking a saved entry by scoring its agent again."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext, suppress

import numpy as np

from sync_gym import Problem
from sync_gym.benchmarks.board._fresh_seeds import try_fresh_seeds
from sync_gym.benchmarks.board._staleness import (
    MEAN_TOLERANCE,
    MOVED_TOLERANCE,
    agree,
    bare_key,
    changed_measures,
    is_stale,
    moved_seeds,
)
from sync_gym.benchmarks.board.entrants import Entrant, parse_entrant
from sync_gym.benchmarks.board.reports import printable
from sync_gym.benchmarks.board.results import Protocol, Row
from sync_gym.benchmarks.board.scoring import Contest
from sync_gym.seeds import parse_seeds
from sync_gym.tracks import TRACKS

__all__ = ["MEAN_TOLERANCE", "MOVED_TOLERANCE", "verify"]

_REFERENCE_TOLERANCES = {"travel bound": MEAN_TOLERANCE, "expert": 0.01}  # a plan's search amplifies rounding
_RENEWAL = " (if an earlier release measured it, repeat the bench command with --expert-seeds {:.0f})"


def _contest(protocol: Protocol, offered: Sequence[Contest]) -> Contest:
    """A system comes only from the options or from a track, since a file's text must never choose code to run."""
    problems = [contest.problem for contest in offered]
    if protocol.track in TRACKS:
        problems.append(TRACKS[protocol.track].problem(protocol.N))
    elif protocol.problem.keys() <= Problem().arguments().keys():
        given = {"omega", "coupling", "system"} | (
            {"inputs"} if isinstance(protocol.problem.get("inputs"), str) else set()
        )
        given |= {"limits"} if any(isinstance(side, str) for side in protocol.problem.get("limits", ())) else set()
        scalars = {key: value for key, value in protocol.problem.items() if key not in given}
        system = offered[0].sample.system if offered and "system" in protocol.problem else None
        with suppress(ValueError) if system or "limits" in protocol.problem else nullcontext():  # they may need files
            problems.append(Problem(**scalars, system=system))
    engine, device = (offered[0].engine, offered[0].device) if offered else (None, None)
    rebuilt = [Contest(problem, parse_seeds(protocol.seeds), None, engine, device) for problem in problems]
    for contest in [*offered, *rebuilt]:
        # A fingerprint may be missing, or move with a processor's rounding. The times then decide.
        if bare_key(contest.protocol) == bare_key(protocol):
            return contest
    system_text = protocol.problem.get("system")
    raise ValueError(
        "a row's problem or starts cannot be rebuilt from the file: repeat the options it was scored with"
        + printable(f", and give --system, or the grid or delays, with the same code and fields as {system_text}")
        * bool(system_text)
    )


def _differences(claim: Row, row: Row) -> Iterator[str]:
    """What the file says that scoring again does not."""
    if claim.protocol.track not in (None, row.protocol.track):
        yield f"it is not on the track {claim.protocol.track}"
    if claim.mode != row.mode:
        yield f"its control is {row.mode}, not {claim.mode}"
    if claim.sees != row.sees:
        yield f"it sees the {row.sees}, not the {claim.sees}"
    if flipped := int((row.reached != claim.reached).sum()):
        yield f"{flipped} seeds are wrongly marked as reached or missed"
    if not agree(claim, row):
        yield f"the {'costs' if len(row.costs) else 'times'} differ"
    for name in changed_measures(claim, row):
        yield f"the measure {name} differs"
    for what, name in (("mean at dt / 2", "half_dt_mean"), ("lower bound", "lower_bound")):
        claimed, measured = getattr(claim, name), getattr(row, name)
        if claimed is not None and (measured is None or not _close(claimed, measured)):
            yield f"the {what} is {'undefined' if measured is None else f'{measured:.4f}'}, not {claimed:.4f}"


def _reference_differences(claim: Row, contest: Contest) -> Iterator[str]:
    if claim.references:
        found = contest.references(int(claim.references.get("expert", [0])[0]))
        for name, claimed in claim.references.items():
            if name not in found or not np.allclose(claimed, found[name], _REFERENCE_TOLERANCES.get(name, 0), 0):
                yield f"the {name}'s mean is not {claimed[1]:.4f}" + _RENEWAL.format(claimed[0]) * (name == "expert")


def _close(claimed: float, measured: float) -> bool:
    return bool(np.isclose(measured, claimed, rtol=MEAN_TOLERANCE, atol=0))


def _check(claim: Row, entrant: Entrant, offered: Sequence[Contest], executor: Executor | None) -> bool:
    contest = _contest(claim.protocol, offered)
    row = contest.score(entrant, claim.half_dt_mean is not None, executor)
    faults, detail = [row.note], []
    if row.scored:
        faults, moved = list(_differences(claim, row)), int(moved_seeds(claim, row).sum())
        faults += _reference_differences(claim, contest)
        detail = [f"claimed {claim.scores.mean():.4f}, measured {row.scores.mean():.4f}"]
        detail.append(f"{moved} of {len(row.times)} seeds differ")
        if entrant.label != "greedy":
            text, agrees = try_fresh_seeds(row, contest, entrant, executor)
            (detail if agrees else faults).append(text)
    where = f"{row.agent}, {row.protocol.track or 'custom'}, N = {row.protocol.N}"
    print(printable(f"{'MISMATCH' if faults else 'verified'}  {where}: {'; '.join(detail + faults)}"))
    return not faults


def verify(
    rows: Sequence[Row], entrants: Sequence[Entrant], offered: Sequence[Contest], executor: Executor | None
) -> bool:
    """Score each entrant again wherever `rows` has its label, and greedy, on whose times its gain rests.

    An entrant must do as well on fresh seeds. Only those agents run, never code that the file names.
    """
    if stale := dict.fromkeys(row.agent for row in rows if is_stale(row)):
        print(printable(f"not checked: the rows of {', '.join(stale)} that are marked as stale"))
    rows = [row for row in rows if not is_stale(row)]
    checks: list[tuple[Row, Entrant]] = []
    for entrant in entrants:
        claims = [row for row in rows if row.agent == entrant.label and row.scored]
        if not claims:
            names = printable(", ".join(dict.fromkeys(row.agent for row in rows)))
            raise ValueError(f"the file has no scored row for {entrant.label}; it has {names}. Use --agent LABEL=AGENT")
        checks += [(claim, entrant) for claim in claims]
    greedy, boards = parse_entrant("greedy"), {claim.protocol.key for claim, _ in checks}
    if any(entrant.label == "greedy" and entrant.fingerprint != greedy.fingerprint for entrant in entrants):
        raise ValueError("the label 'greedy' is taken")
    beside = [row for row in rows if row.protocol.key in boards and not any(row is claim for claim, _ in checks)]
    checks += [(row, greedy) for row in beside if row.agent == "greedy" and row.scored]
    verdicts = [_check(claim, entrant, offered, executor) for claim, entrant in checks]
    others = [row for row in beside if row.agent != "greedy" or not row.scored]
    # A board takes its track and its bound from any of its rows.
    for row in others:
        true = next(claim for claim, _ in checks if claim.protocol.key == row.protocol.key)
        bounds = row.lower_bound, true.lower_bound
        if row.protocol.track != true.protocol.track or (None not in bounds and not _close(*bounds)):  # type: ignore[arg-type]
            print(printable(f"MISMATCH  {row.agent}, N = {row.protocol.N}: its track or lower bound is another"))
            verdicts.append(False)
    if unchecked := dict.fromkeys(row.agent for row in others if row.scored):
        print(printable(f"not checked: {', '.join(unchecked)}"))
    return all(verdicts)
