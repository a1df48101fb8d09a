"""`sync-gym suite`."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import count, product
from pathlib import Path
from typing import Literal

from sync_gym import set_num_threads
from sync_gym._command.options import Repeated
from sync_gym._support.files import FIGURE_SUFFIXES, check_writable, save_figure, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board._staleness import tell_of_change
from sync_gym.benchmarks.board.cluster import dask_executor
from sync_gym.benchmarks.board.entrants import _entrant
from sync_gym.benchmarks.board.journal import _JournalOf
from sync_gym.benchmarks.board.reports import print_table, printable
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


class _SuiteJournal(_JournalOf[SuiteStanding]):
    def __init__(self, path: Path | None, seeds: str, description: str) -> None:
        self._seeds = seeds
        super().__init__(path, f"suite {Path.cwd()} {seeds} {description}")

    def _load(self) -> list[SuiteStanding]:
        return _loaded(self.path, self._seeds)

    def _save(self, items: list[SuiteStanding]) -> None:
        save_suite(self.path, self._seeds, items)

    def add(self, standing: SuiteStanding, replace: bool) -> None:
        """Without `replace`, another result that the file holds under this label stays, numbered."""

        def added(stored: list[SuiteStanding]) -> list[SuiteStanding]:
            known = {one.label: one for one in stored}
            if not replace and (old := known.get(standing.label)) and not old.is_part_of(standing):
                label = next(free for copy in count(2) if (free := f"{old.label} #{copy}") not in known)
                known[label] = old.renamed(label)
                print(printable(f"{self.path} held another result of {old.label}, now {label}"), file=sys.stderr)
            return list((known | {standing.label: standing}).values())

        self._update(added)


def _loaded(path: Path | str, seeds: str) -> list[SuiteStanding]:
    own, standings = load_suite(path)
    if own != seeds:
        raise ValueError(f"{path} holds scores on the {own} seeds, not on {seeds}; one file has one block")
    return standings


_Sources = dict[str, list[RunFile]]
_Stored = dict[tuple[str, str], Row]
"""An agent's rows from an earlier run, under their track and their fingerprint."""


def _resumed(label: str, sources: _Sources, seeds: str, stored: _Stored, executor: Executor | None) -> SuiteStanding:
    """With the stored entries that still stand. All are tried before any is written, so that a kill mixes nothing."""
    standing = SuiteStanding(label, seeds, max(map(len, sources.values())))
    with progress_bar(f"resuming {label}", None):
        for track, runs in sources.items():
            for run, (name, arguments, file) in enumerate(runs):
                entrant = _entrant(label, name, arguments)  # a bad file shows at once
                row = stored.get((track, entrant.fingerprint))
                if row and row.scored and contest(track, seeds).confirms(row, entrant, executor):
                    standing.entries[track, run] = Entry(file, row)
    return standing


def _score(standing: SuiteStanding, sources: _Sources, stored: _Stored, executor: Executor | None) -> Iterator[None]:
    """Fill in the entries that are missing, and yield after each."""
    for track, run in product(sources, range(standing.runs)):
        scored = contest(track, standing.seeds)
        if not sources[track]:
            standing.entries[track, run] = Entry("", Row(standing.label, scored.protocol, "", "declined", "no file"))
        elif (track, run) not in standing.entries:
            name, arguments, file = sources[track][run]
            row = scored.score(_entrant(standing.label, name, arguments), executor=executor)
            tell_of_change(stored.get((track, row.fingerprint)), row)
            standing.entries[track, run] = Entry(file, row)
        else:
            standing.entries[track, run] = standing.entries.pop((track, run))  # into the tracks' order
        yield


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
    journal = _SuiteJournal(next(iter(json_files), None), seeds, repr(agents))
    stored: dict[str, _Stored] = {label: {} for label, _ in agents}
    for one in (one for one in journal.rows if one.label in stored and not config.fresh):
        stored[one.label] = {(track, row.fingerprint): row for (track, _), (_, row) in one.entries.items()}
    with dask_executor(config.scheduler) as executor:
        own = [_resumed(label, sources, seeds, stored[label], executor) for label, sources in agents]
        for one in loaded if json_files else ():
            journal.add(one, replace=False)
        kept, done = sum(len(one.entries) for one in own), count(1)
        with progress_bar("suite", sum(one.runs for one in own) * len(scales(seeds))) as update:
            for standing, (label, sources) in zip(own, agents, strict=True):
                for _ in _score(standing, sources, stored[label], executor):
                    journal.add(standing, replace=True)
                    update(next(done))
    if kept:
        print(f"kept {kept} finished entries from an earlier run; --fresh scores them again", file=sys.stderr)
    _report(seeds, [*own, *loaded], outputs)
    journal.complete()
    return int(not all(one.is_complete for one in own))
