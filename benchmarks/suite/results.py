"""What the suite has scored, and its JSON file."""

import json
import zlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sync_gym._support.checks import Array, one_of, whole
from sync_gym._support.files import PathLike, write_text
from sync_gym.benchmarks.board.results import Row, _checked_row, _document, _packed_json, same_times
from sync_gym.benchmarks.suite.aggregates import Aggregates, aggregates
from sync_gym.benchmarks.suite.patterns import MAX_RUNS
from sync_gym.benchmarks.suite.scale import SEEDS, SUITE, contest, scales

FORMAT, VERSION = "sync-gym-suite", 2


class Entry(NamedTuple):
    """One training run on one track."""

    file: str
    row: Row


@dataclass
class SuiteStanding:
    """One agent's entries, under their track and the number of their run."""

    label: str
    seeds: str
    runs: int
    entries: dict[tuple[str, int], Entry] = field(default_factory=dict)
    _summary: tuple[list[int], Aggregates] | None = field(default=None, repr=False, compare=False)

    @property
    def is_complete(self) -> bool:
        """A failure is no score of 0: it leaves the agent without a result."""
        done = sum(entry.row.status != "failed" for entry in self.entries.values())
        return done == self.runs * len(scales(self.seeds))

    @property
    def left_out(self) -> list[str]:
        """The tracks on which a run counts 0 without playing. A score can be below 0, so that may be a gain."""
        return [track for track in scales(self.seeds) if any(row.status == "declined" for row in self.rows(track))]

    def is_part_of(self, other: "SuiteStanding") -> bool:
        """Whether `other` holds all its times."""
        scored = ((key, row) for key, (_, row) in self.entries.items() if row.scored)
        return all(key in other.entries and same_times(row, other.entries[key].row) for key, row in scored)

    def renamed(self, label: str) -> "SuiteStanding":
        entries = {key: Entry(file, replace(row, agent=label)) for key, (file, row) in self.entries.items()}
        return SuiteStanding(label, self.seeds, self.runs, entries)

    def rows(self, track: str) -> list[Row]:
        return [self.entries[track, run].row for run in range(self.runs) if (track, run) in self.entries]

    def scores(self, track: str) -> Array:
        """Shape (runs, seeds). A run that declines scores 0."""
        scale, count = scales(self.seeds)[track], len(contest(track, self.seeds).seeds)
        return np.array([scale.score(row.times) if row.scored else np.zeros(count) for row in self.rows(track)])

    def beats_greedy(self, track: str) -> bool:
        """In the mean over its runs."""
        scale = scales(self.seeds)[track]
        return bool(self.scores(track).mean() > scale.score(scale.greedy) + 1e-6)

    def aggregates(self) -> Aggregates:
        held = [id(entry.row) for entry in self.entries.values()]
        if self._summary is None or self._summary[0] != held:  # the file is written again after each entry
            self._summary = held, aggregates(np.array([self.scores(track) for track in scales(self.seeds)]))
        return self._summary[1]


def _summary(standing: SuiteStanding) -> dict[str, Any]:
    summary: dict[str, Any] = {"agent": standing.label, "runs": standing.runs}
    if standing.is_complete:
        mean, iqm, over = standing.aggregates()
        summary |= {"mean": mean._asdict(), "iqm": iqm._asdict(), "interval_over": over}
        summary |= {"incomplete": standing.left_out} if standing.left_out else {}
        summary["scores"] = {track: standing.scores(track).mean(axis=1).tolist() for track in scales(standing.seeds)}
    return summary


def save_suite(path: PathLike, seeds: str, standings: list[SuiteStanding]) -> None:
    """The summaries are for other programs. Loading computes them again from the entries' times."""
    summaries = ",\n".join(json.dumps(_summary(one)) for one in standings)
    entries = ",\n".join(
        json.dumps({"track": track, "run": run, "file": file})[:-1] + f', "row": {_packed_json(row)}}}'
        for one in standings
        for (track, run), (file, row) in one.entries.items()
    )
    header = f'"format": "{FORMAT}", "version": {VERSION}, "suite": {SUITE}, "seeds": "{seeds}"'
    write_text(path, f'{{{header}, "agents": [\n{summaries}\n], "entries": [\n{entries}\n]}}\n')


def load_suite(path: PathLike) -> tuple[str, list[SuiteStanding]]:
    """The block of seeds, and each agent's standing."""
    document = _document(path, FORMAT, VERSION)
    if document.get("suite") != SUITE:
        raise ValueError(f"{path} is of suite {document.get('suite')!r}, and this release has suite {SUITE}")
    try:
        return _checked(document)
    except (AttributeError, KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None


def _checked(document: dict[str, Any]) -> tuple[str, list[SuiteStanding]]:
    seeds = one_of(SEEDS, "seeds", document["seeds"])
    standings = {
        one["agent"]: SuiteStanding(str(one["agent"]), seeds, whole("runs", one["runs"], 1, MAX_RUNS))
        for one in document["agents"]
    }
    for entry in document["entries"]:
        row, track = _checked_row(entry["row"]), one_of(scales(seeds), "track", entry["track"])
        if row.protocol.key != contest(track, seeds).protocol.key:
            raise ValueError(f"an entry of {row.agent} is not on the suite's problem and seeds for {track}")
        standing = standings[row.agent]
        standing.entries[track, whole("run", entry["run"], 0, standing.runs - 1)] = Entry(str(entry["file"]), row)
    return seeds, list(standings.values())
