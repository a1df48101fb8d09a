"""`sync-gym suite`."""

import hashlib
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from sync_gym import set_num_threads
from sync_gym._command.options import Repeated
from sync_gym._support.files import FIGURE_SUFFIXES, cache_folder, check_writable, save_figure, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board.cluster import dask_executor
from sync_gym.benchmarks.board.entrants import _entrant
from sync_gym.benchmarks.board.reports import print_table
from sync_gym.benchmarks.board.results import Row
from sync_gym.benchmarks.suite import reports
from sync_gym.benchmarks.suite.patterns import RunFile, expand
from sync_gym.benchmarks.suite.results import Entry, SuiteStanding, load_suite, save_suite
from sync_gym.benchmarks.suite.scale import contest, scales


@dataclass
class Config:
    """Score agents on all the tracks, and report one result with its interval."""

    agent: Repeated = field(default_factory=list)
    """As for bench; may be repeated. {track} stands for each track's name, and each file that a * matches is one
    training run, as in 'mine=runs/{track}/*.zip'."""
    seeds: Literal["frozen", "select"] | None = None
    """frozen, the default, is that block's first 1,000 seeds. While developing, use select."""
    out: Repeated = field(default_factory=list)
    """Write .json, .csv, or a figure as .png, .pdf or .svg; may be repeated. A run resumes from its JSON file, and
    keeps its other agents."""
    load: Repeated = field(default_factory=list)
    """Show the agents of a saved JSON file too; may be repeated."""
    allow_missing: bool = False
    """Score 0 on a track for which a pattern matches no file."""
    fresh: bool = False
    """Score again even where the JSON file has a finished entry."""
    threads: int | None = None
    """Threads of the compiled core; by default, all cores."""
    scheduler: str | None = None
    """The address of a Dask scheduler to score on."""


class _Journal:
    """The user's JSON file or, without one, a file in the cache that lasts until the run completes."""

    def __init__(self, path: Path | None, seeds: str, description: str) -> None:
        name = hashlib.sha256(f"{Path.cwd()} {seeds} {description}".encode()).hexdigest()[:16]
        self.path, self._seeds = path or cache_folder() / "unfinished" / f"suite-{name}.json", seeds
        self._tolerance = suppress(*(() if path else (OSError, ValueError)))
        self._is_temporary, self.standings = path is None, {}
        with self._tolerance:
            if self.path.exists() and self.path.stat().st_size:
                self.standings = {one.label: one for one in _loaded(self.path, seeds)}

    def save(self) -> None:
        with self._tolerance:
            save_suite(self.path, self._seeds, list(self.standings.values()))

    def complete(self) -> None:
        if self._is_temporary:
            with self._tolerance:
                self.path.unlink(missing_ok=True)


def _loaded(path: Path | str, seeds: str) -> list[SuiteStanding]:
    own, standings = load_suite(path)
    if own != seeds:
        raise ValueError(f"{path} holds scores on the {own} seeds, not on {seeds}; one file has one block")
    return standings


def _score(standing: SuiteStanding, sources: dict[str, list[RunFile]], executor: Executor | None) -> Iterator[bool]:
    """Fill in each entry. After each, yields whether the one from an earlier run was kept."""
    for track, runs in sources.items():
        scored = contest(track, standing.seeds)
        for run in range(standing.runs):
            if not runs:
                standing.entries[track, run] = Entry(
                    "", Row(standing.label, scored.protocol, "", "declined", "no file")
                )
                yield False
                continue
            entrant, known = _entrant(standing.label, *runs[run][:2]), standing.entries.get((track, run))
            is_kept = bool(known and known.row.scored and scored.confirms(known.row, entrant, executor))
            row = known.row if known and is_kept else scored.score(entrant, executor=executor)
            standing.entries[track, run] = Entry(runs[run].file, row)
            yield is_kept


def _resumed(label: str, sources: dict[str, list[RunFile]], seeds: str, earlier: SuiteStanding | None) -> SuiteStanding:
    """Every agent is made now, so that a bad file shows at once, and no entry of a changed one outlives a kill."""
    standing = SuiteStanding(label, seeds, max(map(len, sources.values())))
    known = {(track, row.fingerprint): row for (track, _), (_, row) in (earlier.entries if earlier else {}).items()}
    for track, runs in sources.items():
        for run, source in enumerate(runs):
            if row := known.get((track, _entrant(label, source.name, source.arguments).fingerprint)):
                standing.entries[track, run] = Entry(source.file, row)
    return standing


def _report(seeds: str, standings: list[SuiteStanding], outputs: list[Path]) -> None:
    print(reports.title(seeds))
    print_table(reports.grid(seeds, standings), 1)
    print(*reports.notes(standings), sep="\n")
    for path in outputs:
        if path.suffix == ".csv":
            write_text(path, reports.to_csv(seeds, standings))
        elif path.suffix != ".json":
            save_figure(reports.figure(seeds, standings), path)


def main(config: Config) -> int:
    if not config.agent and not config.load:
        raise ValueError("give an --agent to score, or a file to --load")
    set_num_threads(config.threads)
    outputs = list(map(Path, config.out))
    for path in outputs:
        check_writable(path, ".json", ".csv", *FIGURE_SUFFIXES)
    if len(json_files := [path for path in outputs if path.suffix == ".json"]) > 1:
        raise ValueError("give at most one .json file as --out")
    seeds = config.seeds or ("frozen" if config.agent else load_suite(config.load[0])[0])
    loaded = [one for path in config.load for one in _loaded(path, seeds)]
    agents = [expand(spec, scales(seeds), config.allow_missing) for spec in dict.fromkeys(config.agent)]
    labels = [one.label for one in loaded] + [label for label, _ in agents]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"two agents have the label {twice[0]!r}; give another, as in --agent 'mine=...'")
    journal = _Journal(next(iter(json_files), None), seeds, repr(agents))
    own = [_resumed(*agent, seeds, None if config.fresh else journal.standings.get(agent[0])) for agent in agents]
    journal.standings = {one.label: one for one in loaded} | journal.standings | {one.label: one for one in own}
    total, outcomes = sum(one.runs for one in own) * len(scales(seeds)), []
    with dask_executor(config.scheduler) as executor, progress_bar("suite", total) as update:
        for standing, (_, sources) in zip(own, agents, strict=True):
            for is_kept in _score(standing, sources, executor):
                outcomes.append(is_kept)
                journal.save()
                update(len(outcomes))
    journal.save()
    if any(outcomes):
        print(f"kept {sum(outcomes)} finished entries from an earlier run; --fresh scores them again", file=sys.stderr)
    _report(seeds, [*own, *loaded], outputs)
    journal.complete()
    return int(not all(one.is_complete for one in own))
