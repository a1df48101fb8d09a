"""Fill the README's and the docs' tables, between <!-- table NAME --> and <!-- end -->, from results/."""

import math
import re
from functools import cache
from itertools import zip_longest
from pathlib import Path

from sync_gym.agents.checkpoint import Checked
from sync_gym.benchmarks.board.ranking import Board, Standing, make_boards
from sync_gym.benchmarks.board.reports import markdown_table, reach_text, to_markdown
from sync_gym.benchmarks.board.results import Row, load_results
from sync_gym.benchmarks.board.summary import main_boards
from sync_gym.benchmarks.suite.reports import grid as suite_grid
from sync_gym.benchmarks.suite.results import load_suite
from sync_gym.benchmarks.suite.scale import scales
from sync_gym.tracks import TRACKS

ROOT = Path(__file__).parents[2]
MARKED = re.compile(r"(<!-- table (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
AGENTS = (
    "none",
    "random",
    "greedy",
    "harmonic",
    "ppo-shared",
    "ppo",
    "affine",
    "learned",
    "geometric",
    "steered",
    "generalist",
    "champion",
    "dp",
    "expert",
)


SHIPPED_TRACKS = tuple(TRACKS)
HEADLINE = {
    "greedy": "nears the goal fastest at each instant",
    "harmonic": "the paper's formula",
    "geometric": "a formula that pushes stragglers harder",
    "lead": "steers by where each is heading",
    "diffused": "steers by the neighbours",
    "rainbow": "the geometric law, for swarmalators",
    "droop": "a grid's usual law",
    "lqr": "the linear-quadratic regulator",
    "echo": "heeds what arrives from the past",
    "split": "feedback on one measured signal",
    "unlock": "pushes each the way it would drift",
    "ppo": "PPO on a few harmonics",
    "learned": "the paper's network",
    "champion": "our network for the paper's task",
    "generalist": "our network for any task of synchrony",
    "expert": "plans each episode ahead",
}


@cache
def boards(track: str) -> dict[int, Board]:
    found = main_boards(make_boards(load_results(ROOT / "results" / f"{track}.json")))
    return {board.protocol.N: board for board in sorted(found, key=lambda board: board.protocol.N)}


def headline() -> str:
    def cell(name: str, board: Board) -> str:
        if name == "expert":
            return short(expert(board).times.mean(), expert(board).reached.mean())
        return short(one.mean, one.reach) if (one := board.standing(name)) else ""

    def expert(board: Board) -> Row:
        return next(row for row in published_expert() if row.protocol.problem == board.protocol.problem)

    def short(mean: float, reach: float) -> str:
        return f"{mean:.2f}" + f" ({math.floor(100 * reach)}%)" * bool(reach < 0.995)

    shown = [boards(track)[TRACKS[track].sizes[-1]] for track in SHIPPED_TRACKS]
    rows = [[name, phrase, *(cell(name, board) for board in shown)] for name, phrase in HEADLINE.items()]
    rows.append(["", "the expert's mean is over the first", *(str(len(expert(board).times)) for board in shown)])
    return markdown_table([["agent", "what it is", *SHIPPED_TRACKS], *rows], 2)


def published_expert() -> list[Row]:
    return load_results(ROOT / "benchmarks/data/expert.json")


def by_size(cell, sizes, agents=AGENTS, last_rows=()) -> str:
    """A row for each agent and a column for each N of the paper track."""
    paper = boards("paper")
    rows = [
        [name, *(cell(one, paper[N]) if (one := paper[N].standing(name)) else "" for N in sizes)] for name in agents
    ]
    return markdown_table([["agent", f"N = {sizes[0]}", *map(str, sizes[1:])], *rows, *last_rows], 1)


def means(sizes, agents=AGENTS) -> str:
    bound = ["the paper's bound", *(f"{boards('paper')[N].lower_bound:.3f}" for N in sizes)]
    return by_size(mean_text, sizes, agents, [bound])


def bracket(sizes) -> str:
    paper = [boards("paper")[N] for N in sizes]
    champions = [board.standing("champion") for board in paper]
    rows = [
        ["", f"N = {sizes[0]}", *map(str, sizes[1:])],
        ["travel bound", *(f"{board.references['travel bound'][1]:.3f}" for board in paper)],
        ["champion", *(f"{one.row.times[:500].mean():.3f}" for one in champions)],
        ["gap, %", *(f"{board.excess(one, 'travel bound'):.1f}" for board, one in zip(paper, champions, strict=True))],
    ]
    return markdown_table(rows, 1)


def mean_text(one: Standing, _: Board) -> str:
    return f"{one.mean:.3f}" + ("" if one.reach == 1 else f" ({reach_text(one.reach)} reach)")


def gain_text(one: Standing, _: Board) -> str:
    text = f"{one.gain.value:.1f} \u00b1 {(one.gain.high - one.gain.low) / 2:.1f}"
    return text if one.half_dt_gain is None else f"{text} ({one.half_dt_gain:.1f})"


def lead_kept(one: Standing, board: Board) -> str:
    geometric, champion = (board.standing(name).mean for name in ("geometric", "champion"))
    return f"{(geometric - one.mean) / (geometric - champion):.0%}"


def suite() -> str:
    seeds, standings = load_suite(ROOT / "results/suite/suite.json")
    references = ["reference", *(one.best_agent for one in scales(seeds).values())]
    rows = zip_longest(suite_grid(seeds, standings), references, fillvalue="")
    return markdown_table([[row[0], reference, *row[1:]] for row, reference in rows], 2)


def ppo_settings() -> str:
    """As the shipped weights record them."""
    rows = [["track", "steps", "N", "dt", "time between decisions", "episodes cut at", "shaping"]]
    for track in SHIPPED_TRACKS:
        problem, used = TRACKS[track].problem(), Checked(None, "ppo-shared", f"ppo-shared-{track}").header["settings"]
        values = (
            used["train_N"] or problem.N,
            used["train_dt"] or problem.dt,
            used["control_dt"],
            used["cut"],
            used["shaping"],
        )
        rows.append([track, f"{used['steps']:,}", *(f"{value:g}" for value in values)])
    return markdown_table(rows, 1)


def table(name: str) -> str:
    kind, _, track = name.partition(":")
    return {
        "headline": headline,
        "means": lambda: means(tuple(boards("paper"))),
        "bracket": lambda: bracket((3, 4, 10, 20, 50, 100, 1000)),
        "gains": lambda: by_size(gain_text, (3, 4, 10, 20, 50, 100, 1000), AGENTS[3:]),
        "distance": lambda: by_size(
            lambda one, board: f"{100 * (one.mean / board.standing('expert').mean - 1):+z.2f}",
            (3, 4, 10, 20, 50, 100),
            AGENTS[2:-1],
        ),
        "lead": lambda: by_size(lead_kept, (10, 20, 50, 100, 1000), ("steered",)),
        "suite": suite,
        "ppo-settings": ppo_settings,
        "track": lambda: to_markdown(list(boards(track).values())),
    }[kind]()


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def filled(page: Path) -> str:
    return MARKED.sub(lambda match: f"{match[1]}\n{table(match[2])}\n{match[3]}", page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in pages():
        page.write_text(filled(page), encoding="utf-8")
