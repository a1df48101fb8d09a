"""`sync-gym suite`."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import count, product
from pathlib import Path
from typing import Any, Literal

from sync_gym import set_num_threads
from sync_gym._command.options import Repeated
from sync_gym._support.checks import one_of, whole
from sync_gym._support.files import FIGURE_SUFFIXES, check_writable, save_figure, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board._staleness import tell_of_change
from sync_gym.benchmarks.board.cluster import dask_executor
from sync_gym.benchmarks.board.entrants import _entrant
from sync_gym.benchmarks.board.journal import _JournalOf
from sync_gym.benchmarks.board.reports import print_table, printable
from sync_gym.benchmarks.board.results import Row
from sync_gym.benchmarks.suite import _challenge_reports, reports
from sync_gym.benchmarks.suite._admission import Declaration, Training, training_of
from sync_gym.benchmarks.suite.patterns import RunFile, expand
from sync_gym.benchmarks.suite.results import ChallengeStanding, Entry, SuiteStanding, load_suite, save_suite


@dataclass
class Config:
    """Score agents on all of suite 1's tracks or the challenge's tasks, and report one result with its interval."""

    agent: Repeated = field(default_factory=list)
    """As for bench; may be repeated. {track} stands for each track's name, and each file that a * matches is one
    training run, as in 'mine=runs/{track}/*.zip'."""
    seeds: Literal["frozen", "select"] | None = None
    """frozen, the default, is that block's first 1,000 seeds, or 200 in the challenge. While developing, use select."""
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
    challenge: bool = False
    """Score the challenge's six tasks, and not suite 1. A loaded file says which it holds."""
    track: Repeated = field(default_factory=list)
    """Only these tracks or tasks, with no result over them. The JSON file keeps the agent's others."""
    division: Literal["learned", "open"] | None = None
    """For the challenge: declare the division of agents whose files do not tell it."""
    steps: int | None = None
    """For the challenge: declare the environment steps of each training run."""


class _SuiteJournal(_JournalOf[SuiteStanding]):
    def __init__(self, path: Path | None, kind: type[SuiteStanding], seeds: str, description: str) -> None:
        self._kind, self._seeds = kind, seeds
        super().__init__(path, f"{kind._kind} {Path.cwd()} {seeds} {description}")

    def _load(self) -> list[SuiteStanding]:
        return _loaded(self.path, self._kind, self._seeds)

    def _save(self, items: list[SuiteStanding]) -> None:
        save_suite(self.path, self._seeds, items)

    def add(self, standing: SuiteStanding, replace: bool, others: list[str]) -> None:
        """The file's entries on the tracks `others` stay. Without `replace`, so does another result, numbered."""

        def added(stored: list[SuiteStanding]) -> list[SuiteStanding]:
            known = {one.label: one for one in stored}
            old = known.get(standing.label)
            new = standing._beside(old._on(others)) if old and others else standing
            if not replace and old and not old.is_part_of(new):
                label = next(free for copy in count(2) if (free := f"{old.label} #{copy}") not in known)
                known[label] = old.renamed(label)
                print(printable(f"{self.path} held another result of {old.label}, now {label}"), file=sys.stderr)
            return list((known | {new.label: new}).values())

        self._update(added)


def _loaded(path: Path | str, kind: type[SuiteStanding], seeds: str) -> list[SuiteStanding]:
    own, standings = load_suite(path)
    if standings and type(standings[0]) is not kind:
        raise ValueError(f"{path} holds the {standings[0]._kind}, not the {kind._kind}; check --challenge")
    if own != seeds:
        raise ValueError(f"{path} holds scores on the {own} seeds, not on {seeds}; one file has one block")
    return standings


_Sources = dict[str, list[RunFile]]
_Stored = dict[tuple[str, str], Row]
"""An agent's rows from an earlier run, under their track and their fingerprint."""


def _resume(
    standing: SuiteStanding, sources: _Sources, stored: _Stored, declared: Declaration, executor: Executor | None
) -> None:
    """Take the stored entries that still stand. All are tried before any is written, so that a kill mixes nothing."""
    label, seeds = standing.label, standing.seeds
    with progress_bar(f"resuming {label}", None):
        for track, runs in sources.items():
            for run, (name, arguments, file) in enumerate(runs):
                entrant = _entrant(label, name, arguments)  # a bad file shows at once
                if isinstance(standing, ChallengeStanding):
                    standing._training[track, run] = training_of(runs[run], entrant.agent, track, declared)
                row = stored.get((track, entrant.fingerprint))
                if row and row.scored and standing._contest(track, seeds).confirms(row, entrant, executor):
                    standing.entries[track, run] = Entry(file, row)


def _score(standing: SuiteStanding, sources: _Sources, stored: _Stored, executor: Executor | None) -> Iterator[None]:
    """Fill in the entries that are missing, and yield after each."""
    for track, run in product(sources, range(standing.runs)):
        scored = standing._contest(track, standing.seeds)
        if not sources[track]:
            standing.entries[track, run] = Entry("", Row(standing.label, scored.protocol, "", "declined", "no file"))
            if isinstance(standing, ChallengeStanding):
                standing._training[track, run] = Training()
        elif (track, run) not in standing.entries:
            name, arguments, file = sources[track][run]
            row = scored.score(_entrant(standing.label, name, arguments), executor=executor)
            tell_of_change(stored.get((track, row.fingerprint)), row)
            standing.entries[track, run] = Entry(file, row)
        else:
            standing.entries[track, run] = standing.entries.pop((track, run))  # into the tracks' order
        yield


def _report(is_challenge: bool, seeds: str, standings: list[Any], tracks: list[str], outputs: list[Path]) -> None:
    own = _challenge_reports if is_challenge else reports
    print(own.title(seeds))
    print_table(own.grid(seeds, standings, tracks), 1 + is_challenge)
    print(*own.notes(standings, tracks), sep="\n")
    for path in outputs:
        if path.suffix == ".csv":
            write_text(path, reports.to_csv(seeds, standings))
        elif path.suffix != ".json":
            save_figure(own.figure(seeds, standings, tracks=tracks), path)


def _chosen(config: Config) -> tuple[type[SuiteStanding], str, list[str]]:
    """The suite, the block of seeds, and the tracks."""
    seeds, first = ("frozen", []) if config.agent else load_suite(config.load[0])
    kind = ChallengeStanding if config.challenge else type(first[0]) if first else SuiteStanding
    if (config.division or config.steps is not None) and not (config.challenge and config.agent):
        raise ValueError("--division and --steps describe an --agent in the --challenge")
    known = kind._tracks(seeds := config.seeds or seeds)
    picked = [one_of(known, "--track", track) for track in config.track]
    return kind, seeds, [track for track in known if track in picked or not picked]


def main(config: Config) -> int:
    if not config.agent and not config.load:
        raise ValueError("give an --agent to score, or a file to --load")
    set_num_threads(config.threads)
    outputs = list(map(Path, config.out))
    for path in outputs:
        check_writable(path, ".json", ".csv", *FIGURE_SUFFIXES)
    if len(json_files := [path for path in outputs if path.suffix == ".json"]) > 1:
        raise ValueError("give at most one .json file as --out")
    kind, seeds, tracks = _chosen(config)
    others = [track for track in kind._tracks(seeds) if track not in tracks]
    declared = Declaration(config.division, None if config.steps is None else whole("--steps", config.steps, 0))
    loaded = [one for path in config.load for one in _loaded(path, kind, seeds)]
    agents = [expand(spec, tracks, config.allow_missing) for spec in dict.fromkeys(config.agent)]
    labels = [one.label for one in loaded] + [label for label, _ in agents]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"two agents have the label {twice[0]!r}; give another, as in --agent 'mine=...'")
    journal = _SuiteJournal(next(iter(json_files), None), kind, seeds, repr(agents))
    own = [kind(label, seeds, max(map(len, sources.values()))) for label, sources in agents]
    stored: dict[str, _Stored] = {label: {} for label, _ in agents}
    for one in (one for one in journal.rows if one.label in stored and not config.fresh):
        stored[one.label] = {(track, row.fingerprint): row for (track, _), (_, row) in one.entries.items()}
    for old, new in product(journal.rows, own):
        if old.label == new.label:
            new._beside(old._on(others))  # refuses another number of runs before any is scored
    with dask_executor(config.scheduler) as executor:
        for standing, (label, sources) in zip(own, agents, strict=True):
            _resume(standing, sources, stored[label], declared, executor)
        for one in loaded if json_files else ():
            journal.add(one, replace=False, others=[])
        kept, done = sum(len(one.entries) for one in own), count(1)
        with progress_bar(kind._kind, sum(one.runs for one in own) * len(tracks)) as update:
            for standing, (label, sources) in zip(own, agents, strict=True):
                for _ in _score(standing, sources, stored[label], executor):
                    journal.add(standing, replace=True, others=others)
                    update(next(done))
    if kept:
        print(f"kept {kept} finished entries from an earlier run; --fresh scores them again", file=sys.stderr)
    _report(kind is ChallengeStanding, seeds, [one._on(tracks) for one in (*own, *loaded)], tracks, outputs)
    journal.complete()
    return int(any(row.status == "failed" for one in own for _, row in one.entries.values()))
