"""The JSON file of what a suite has scored."""

import json
import zlib
from typing import Any

from sync_gym._support.checks import one_of, whole
from sync_gym._support.files import PathLike, write_text
from sync_gym.benchmarks.board.results import _checked_row, _document, _packed_json
from sync_gym.benchmarks.suite._admission import Training
from sync_gym.benchmarks.suite._standings import ChallengeStanding, Entry, SuiteStanding
from sync_gym.benchmarks.suite.patterns import MAX_RUNS
from sync_gym.tracks import BUDGET

__all__ = ["FORMAT", "VERSION", "ChallengeStanding", "Entry", "SuiteStanding", "load_suite", "save_suite"]

FORMAT, VERSION = "sync-gym-suite", 2


def _summary(standing: SuiteStanding) -> dict[str, Any]:
    estimates, over = standing._estimates()
    summary = {name: estimate._asdict() for name, estimate in estimates.items()}
    covered = {"interval_over": over} if estimates else {}
    return {"agent": standing.label, "runs": standing.runs} | summary | covered | standing._further()


def _entry(standing: SuiteStanding, track: str, run: int) -> str:
    (file, row), training = standing.entries[track, run], standing._training.get((track, run))
    trained = {"training": training._asdict()} if training else {}
    return json.dumps({"track": track, "run": run, "file": file} | trained)[:-1] + f', "row": {_packed_json(row)}}}'


def save_suite(path: PathLike, seeds: str, standings: list[SuiteStanding]) -> None:
    """The summaries are for other programs. Loading computes them again from the entries' times."""
    kind, *others = {type(one) for one in standings} or {SuiteStanding}
    if others:
        raise ValueError("one file holds either suite 1 or the challenge")
    summaries = ",\n".join(json.dumps(_summary(one)) for one in standings)
    entries = ",\n".join(_entry(one, *key) for one in standings for key in one.entries)
    header = f'"format": "{FORMAT}", "version": {VERSION}, "{kind._kind}": {kind._number}, "seeds": "{seeds}"'
    write_text(path, f'{{{header}, "agents": [\n{summaries}\n], "entries": [\n{entries}\n]}}\n')


def load_suite(path: PathLike) -> tuple[str, list[SuiteStanding]]:
    """The block of seeds, and each agent's standing. Those of the challenge are `ChallengeStanding`s."""
    document = _document(path, FORMAT, VERSION)
    kind = ChallengeStanding if "challenge" in document else SuiteStanding
    if (number := document.get(name := kind._kind)) != kind._number:
        raise ValueError(f"{path} is of {name} {number!r}, and this release has {name} {kind._number}")
    try:
        return _checked(document, kind)
    except (AttributeError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None


def _checked_training(steps: int | None, declared: bool, why_open: str) -> Training:
    if steps is not None or not why_open:
        whole("the steps of a run", steps, 0, 2**63 if why_open else BUDGET)
    return Training(steps, bool(declared), str(why_open))


def _checked(document: dict[str, Any], kind: type[SuiteStanding]) -> tuple[str, list[SuiteStanding]]:
    seeds = one_of(kind._blocks, "seeds", document["seeds"])
    standings = {
        one["agent"]: kind(str(one["agent"]), seeds, whole("runs", one["runs"], 1, MAX_RUNS))
        for one in document["agents"]
    }
    for entry in document["entries"]:
        row, track = _checked_row(entry["row"]), one_of(kind._tracks(seeds), "track", entry["track"])
        if row.protocol.key != kind._contest(track, seeds).protocol.key:
            raise ValueError(f"an entry of {row.agent} is not on the {kind._kind}'s problem and seeds for {track}")
        standing = standings[row.agent]
        key = track, whole("run", entry["run"], 0, standing.runs - 1)
        standing.entries[key] = Entry(str(entry["file"]), row)
        if kind is ChallengeStanding:
            standing._training[key] = _checked_training(**entry["training"])
    return seeds, list(standings.values())
