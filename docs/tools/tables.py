"""Fill the README's and the docs' tables, between <!-- table NAME --> and <!-- end -->, from results/."""

import re
from functools import cache
from pathlib import Path

from sync_gym.benchmarks.board.ranking import Board, Standing, make_boards
from sync_gym.benchmarks.board.reports import markdown_table, reach_text, to_markdown
from sync_gym.benchmarks.board.results import load_results

ROOT = Path(__file__).parents[2]
MARKED = re.compile(r"(<!-- table (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
AGENTS = (
    "none",
    "random",
    "greedy",
    "harmonic",
    "ppo",
    "affine",
    "learned",
    "geometric",
    "steered",
    "champion",
    "dp",
    "expert",
)


@cache
def boards(track: str) -> dict[int, Board]:
    found = make_boards(load_results(ROOT / "results" / f"{track}.json"))
    return {board.protocol.N: board for board in sorted(found, key=lambda board: board.protocol.N)}


def by_size(cell, sizes, agents=AGENTS, last_rows=()) -> str:
    """A row for each agent and a column for each N of the paper track."""
    paper = boards("paper")
    rows = [
        [name, *(cell(one, paper[N]) if (one := paper[N].standing(name)) else "" for N in sizes)] for name in agents
    ]
    return markdown_table([["agent", f"N = {sizes[0]}", *map(str, sizes[1:])], *rows, *last_rows], 1)


def means(sizes, agents=AGENTS) -> str:
    bound = ["lower bound", *(f"{boards('paper')[N].lower_bound:.3f}" for N in sizes)]
    return by_size(mean_text, sizes, agents, [bound])


def mean_text(one: Standing, _: Board) -> str:
    return f"{one.mean:.3f}" + ("" if one.reach == 1 else f" ({reach_text(one.reach)} reach)")


def gain_text(one: Standing, _: Board) -> str:
    text = f"{one.gain.value:.1f} \u00b1 {(one.gain.high - one.gain.low) / 2:.1f}"
    return text if one.half_dt_gain is None else f"{text} ({one.half_dt_gain:.1f})"


def lead_kept(one: Standing, board: Board) -> str:
    geometric, champion = (board.standing(name).mean for name in ("geometric", "champion"))
    return f"{(geometric - one.mean) / (geometric - champion):.0%}"


def table(name: str) -> str:
    kind, _, track = name.partition(":")
    return {
        "headline": lambda: means(
            (4, 10, 20, 50, 100), ("greedy", "harmonic", "ppo", "learned", "geometric", "champion", "dp", "expert")
        ),
        "means": lambda: means(tuple(boards("paper"))),
        "gains": lambda: by_size(gain_text, (3, 4, 10, 20, 50, 100, 1000), AGENTS[3:]),
        "distance": lambda: by_size(
            lambda one, board: f"{100 * (one.mean / board.standing('expert').mean - 1):+z.2f}",
            (3, 4, 10, 20, 50, 100),
            AGENTS[2:-1],
        ),
        "lead": lambda: by_size(lead_kept, (10, 20, 50, 100, 1000), ("steered",)),
        "track": lambda: to_markdown(list(boards(track).values())),
    }[kind]()


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def filled(page: Path) -> str:
    return MARKED.sub(lambda match: f"{match[1]}\n{table(match[2])}\n{match[3]}", page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in pages():
        page.write_text(filled(page), encoding="utf-8")
