"""`sync-gym bench`."""

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from shutil import get_terminal_size
from typing import Literal

from sync_gym import Problem, set_num_threads
from sync_gym._command.options import ProblemOptions, Repeated
from sync_gym._engines import choose_engine
from sync_gym._profile import Profile
from sync_gym._scoring.runner import traced_with
from sync_gym._support.checks import whole
from sync_gym._support.files import check_writable, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board._staleness import reconciled
from sync_gym.benchmarks.board.cluster import dask_executor
from sync_gym.benchmarks.board.entrants import Entrant, parse_entrant
from sync_gym.benchmarks.board.journal import Journal
from sync_gym.benchmarks.board.lineups import lineup
from sync_gym.benchmarks.board.ranking import Board, make_boards
from sync_gym.benchmarks.board.reports import _row_notes, print_boards, print_table, printable, to_csv, to_markdown
from sync_gym.benchmarks.board.results import Row, load_results, merge
from sync_gym.benchmarks.board.scoring import Contest, score_all
from sync_gym.benchmarks.board.summary import LEGEND, main_boards, summary_boards, summary_grid
from sync_gym.benchmarks.board.verification import verify
from sync_gym.benchmarks.suite._standings import Shown
from sync_gym.benchmarks.suite.results import load_suite
from sync_gym.seeds import parse_seeds

DEFAULT_AGENTS = lineup(Problem())


def _to_html(boards: Sequence[Board], suite: Shown = None, challenge: Shown = None, manual: str | None = None) -> str:
    from sync_gym.benchmarks.board.page import to_html  # Matplotlib is slow to load, and wants a home folder

    return to_html(boards, suite, challenge, manual)


_WRITERS: dict[str, Callable[[Sequence[Board]], str]] = {".md": to_markdown, ".csv": to_csv, ".html": _to_html}


@dataclass
class Config:
    """Score agents and print a board for each N. Greedy is always scored, since gains are measured against it."""

    agent: Repeated = field(default_factory=list)
    """A name, file.py:Name, module:Name, checkpoint, SB3 model or RL Zoo folder, as in 'geometric(rho=0.7)'
    or 'mine=my.py:Mine'. May be repeated. The default is the shipped agents that suit the problem."""
    problem: ProblemOptions = field(default_factory=ProblemOptions)
    seeds: str | None = None
    """frozen (the default), train, select, frozen:500, 0-99 or 1,5,9."""
    out: Repeated = field(default_factory=list)
    """Write .json, .md, .csv or .html; may be repeated. A run resumes from its JSON file, and keeps its other rows."""
    html: Path | None = None
    """Write the boards as one self-contained page."""
    load: Repeated = field(default_factory=list)
    """Show saved results, merged; may be repeated. Without --agent, nothing is scored."""
    verify: Path | None = None
    """Score each --agent, and greedy beside it, again wherever this file has a row for it, and compare.
    The agent must do as well on fresh random seeds."""
    check_dt: bool = False
    """Score again at dt / 2, and flag a gain that vanishes."""
    fresh: bool = False
    """Score again even where the JSON file has a finished row."""
    threads: int | None = None
    """Threads of the compiled core; by default, all cores."""
    scheduler: str | None = None
    """The address of a Dask scheduler to score on."""
    expert_seeds: int | None = None
    """The first seeds on which to measure the distance from the expert; 0 for none. By default, on a track's frozen
    seeds, all that have a published time: 100, 500 or 1,000, by the track. Elsewhere, as many as take seconds."""
    details: bool = False
    """After the summary, print each board in full. With --agent or --load they always are."""
    packed: bool = False
    """Compress the times in the JSON file. A file that is packed stays so."""
    engine: Literal["core", "numba", "numpy", "torch", "jax"] | None = None
    """What runs the episodes. By default the compiled core, or Numba for a system."""
    device: str | None = None
    """For the engines torch and jax: cpu, cuda or cuda:INDEX."""
    suite: Path | None = None
    """A JSON file of suite 1, to show on the page."""
    challenge: Path | None = None
    """A JSON file of sync-gym suite --challenge, whose results then lead the page."""
    manual: str | None = None
    """The manual's folder, as seen from the page, which then links to it."""


def _shown_suite(flag: str, path: Path | None) -> Shown:
    found = load_suite(path) if path else None
    if found and (other := {one._kind for one in found[1]} - {flag}):
        raise ValueError(f"{path} holds the {min(other)}, so give it as --{min(other)}")
    return found


def _outputs(config: Config) -> tuple[Path | None, dict[Path, str]]:
    kinds = {Path(text): Path(text).suffix.lower() for text in config.out} | (
        {config.html: ".html"} if config.html else {}
    )
    for path, kind in kinds.items():
        if kind not in (".json", *_WRITERS):
            raise ValueError(f"--out must end in .json, {', '.join(_WRITERS)}; got {path}")
        check_writable(path)
    json_files = [path for path, kind in kinds.items() if kind == ".json"]
    if len(json_files) > 1:
        raise ValueError("give at most one .json file as --out")
    return next(iter(json_files), None), {path: kind for path, kind in kinds.items() if kind != ".json"}


def _entrants(specs: Sequence[str]) -> list[Entrant]:
    entrants = [parse_entrant(spec) for spec in dict.fromkeys(specs)]
    labels = [entrant.label for entrant in entrants]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"two agents have the label {twice[0]!r}; greedy's is taken")
    return entrants


def _contests(config: Config) -> list[Contest]:
    problems, theta0 = config.problem.resolve()
    seeds = parse_seeds(
        config.seeds if config.seeds is not None else "frozen" if theta0 is None else range(len(theta0))
    )
    if theta0 is not None and len(theta0) != len(seeds):
        if len(theta0) > 1 or len(seeds) * theta0.size > 10**8:
            raise ValueError(f"{config.problem.theta0} has {len(theta0)} starts, but there are {len(seeds)} seeds")
        theta0 = theta0.repeat(len(seeds), axis=0)
    for problem in (posed._sample for posed in problems):
        choose_engine(problem, config.engine, config.device)  # a faulty system or a missing device is bad input
    return [Contest(problem, seeds, theta0, config.engine, config.device) for problem in problems]


def _print_in_parts(rows: list[list[str]]) -> None:
    """A table too wide for the terminal is continued below."""
    widths, room = (
        [2 + max(map(len, column)) for column in zip(*rows, strict=True)],
        get_terminal_size((140, 24)).columns,
    )
    first = 1
    for end in range(2, len(widths) + 1):
        if end == len(widths) or widths[0] + sum(widths[first : end + 1]) > room:
            print_table([[row[0], *row[first:end]] for row in rows if any(row[first:end])], 1)
            print()
            first = end


def _notes_by_size(boards: Sequence[Board]) -> list[str]:
    """What the boards say of their rows, which a summary must not hide."""
    sizes: dict[str, list[str]] = {}
    for board in boards:
        for note in _row_notes(board):
            sizes.setdefault(printable(note), []).append(str(board.protocol.N))
    return [f"N = {', '.join(found)}: {note}" for note, found in sizes.items()]


def _print(boards: Sequence[Board], in_detail: bool) -> None:
    if len(main_boards(boards)) > 1:
        columns = summary_boards(boards)
        _print_in_parts(summary_grid(columns))
        if not in_detail:
            print(LEGEND, *_notes_by_size(boards), "--details prints each board in full.", "", sep="\n")
            return
        print(LEGEND, "", sep="\n")
    print_boards(boards)


def _advise_purity(entrants: Sequence[Entrant], contest: Contest) -> None:
    """This comes last, since it calls the agents again."""
    for one in (one for one in entrants if not Profile.of(one.agent).pure):
        with suppress(Exception):  # it is only advice
            if traced_with(one.agent, contest.sample)[0]:
                advice = "if it depends on the state alone, set pure = True on it, and it will be compiled"
                print(
                    printable(f"sync-gym: {one.label} is called from Python at each RK4 stage; {advice}"),
                    file=sys.stderr,
                )


def main(config: Config) -> int:
    set_num_threads(config.threads)
    whole("--expert-seeds", config.expert_seeds or 0, 0)
    json_file, reports = _outputs(config)
    if (config.suite or config.challenge or config.manual) and ".html" not in reports.values():
        raise ValueError("--suite, --challenge and --manual are for the page; give --html too")
    suite, challenge = _shown_suite("suite", config.suite), _shown_suite("challenge", config.challenge)
    writers = _WRITERS | {".html": partial(_to_html, suite=suite, challenge=challenge, manual=config.manual)}
    loaded: list[Row] = []
    for further in map(load_results, config.load):
        loaded = merge([*reconciled(loaded, further), *further])
    contests = _contests(config)
    if config.verify:
        if not config.agent:
            raise ValueError("--verify needs the --agent to check")
        claims, entrants = load_results(config.verify), _entrants(config.agent)
        with dask_executor(config.scheduler) as executor:
            return int(not verify(claims, entrants, contests, executor))

    specs = ["greedy", *(config.agent or lineup(contests[0].problem))] if config.agent or not config.load else []
    entrants = _entrants(specs)
    run = repr(([one.fingerprint for one in entrants], [one.protocol.key for one in contests]))
    journal = Journal(json_file, run, config.packed)
    if loaded and json_file:
        journal.add(loaded, replace=False)
    finished = [] if config.fresh else reconciled(journal.rows, loaded)
    rows: list[Row] = []
    with dask_executor(config.scheduler) as executor:
        for row in score_all(entrants, contests, finished, config.check_dt, executor, config.expert_seeds):
            if row.status == "declined" and not config.agent:
                continue  # nobody asked for it by name
            rows.append(row)
            if not any(row is known for known in finished):
                journal.add([row], replace=True)
    if kept := sum(any(row is known for known in finished) for row in rows):
        print(f"kept {kept} finished rows from an earlier run; --fresh scores them again", file=sys.stderr)

    unscored = {row.key for row in rows if not row.scored}
    with progress_bar("ranking", None):
        boards = make_boards(merge([*(row for row in reconciled(loaded, rows) if row.key not in unscored), *rows]))
        for path, kind in reports.items():
            write_text(path, writers[kind](boards))
    _print(boards, config.details or bool(config.agent or config.load) or any(not row.scored for row in rows))
    journal.complete()
    if config.agent and config.engine is None:
        _advise_purity(
            [one for one in entrants if any(row.agent == one.label and row.scored for row in rows)], contests[0]
        )
    failures = [row for row in rows if row.status == "failed"]
    for row in failures:
        print(
            printable(f"sync-gym: agent {row.agent} failed at N = {row.protocol.N}: {row.note}"),
            file=sys.stderr,
        )
    return int(bool(failures))
