"""Fill the README's and the docs' tables, between <!-- table NAME --> and <!-- end -->, from results/."""

import json
import re
from functools import cache
from itertools import zip_longest
from pathlib import Path

import gymnasium as gym

from sync_gym.agents.checkpoint import Checked
from sync_gym.benchmarks.board.ranking import Board, Standing, make_boards
from sync_gym.benchmarks.board.reports import markdown_table, reach_text, to_markdown
from sync_gym.benchmarks.board.results import Row, load_results
from sync_gym.benchmarks.board.summary import main_boards
from sync_gym.benchmarks.suite._challenge_reports import grid as challenge_grid
from sync_gym.benchmarks.suite.reports import grid as suite_grid
from sync_gym.benchmarks.suite.results import load_suite
from sync_gym.benchmarks.suite.scale import reference_costs, scales
from sync_gym.tracks import TASKS, TRACKS

ROOT = Path(__file__).parents[2]
MARKED = re.compile(r"(<!-- table (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
SAID_ABOVE = re.compile(r"^- (many episodes miss|an? \S+ planner).*\n|(?<=^- the expert )plans .*?, and ", re.MULTILINE)
PLAIN = "none", "random", "greedy"
SHIPPED_TRACKS = tuple(scales("frozen"))
HARD = {
    "paper": "the paper's task",
    "spread": "unequal frequencies",
    "marginal": "more unequal ones",
    "subcritical": "too weakly coupled",
    "noisy": "noise",
    "network": "a sparse graph",
    "locking": "must stay in synchrony",
    "pinned": "10 inputs for 100 nodes",
    "desync": "break synchrony",
    "swarm": "oscillators that move",
    "grid": "a power grid's swings",
    "delays": "pulls arrive late",
    "graphs": "a new graph each time",
}


@cache
def boards(track: str) -> dict[int, Board]:
    found = main_boards(make_boards(load_results(ROOT / "results" / f"{track}.json")))
    return {board.protocol.N: board for board in sorted(found, key=lambda board: board.protocol.N)}


def headline() -> str:
    """Every time in a row is a mean over the same seeds: those that the expert was run on."""
    rows = [["track", "what makes it hard", "greedy", "ppo-shared", "fastest shipped agent", "expert", "room"]]
    for track, hard in HARD.items():
        board = boards(track)[scales("frozen")[track].N]
        expert = next(row.times for row in published_expert() if row.protocol.problem == board.protocol.problem)
        means = {one.row.agent: one.row.times[: len(expert)].mean() for one in board.standings}
        best = min(sorted(means.keys() - {"expert"}), key=means.get)
        times = f"{means['greedy']:.2f}", f"{means['ppo-shared']:.2f}", f"{best} {means[best]:.2f}"
        rows.append([track, hard, *times, f"{expert.mean():.2f}", f"{means[best] / expert.mean() - 1:z.0%}"])
    return markdown_table(rows, 2)


def published_expert() -> list[Row]:
    return load_results(ROOT / "benchmarks/data/expert.json")


def paper_agents(without=()) -> list[str]:
    """All that have a row, the slowest first, at the largest N up to 100 where each has one."""
    largest_last = sorted(boards("paper").values(), key=lambda board: (board.protocol.N <= 100, board.protocol.N))
    gains = {one.row.agent: one.gain.value for board in largest_last for one in board.standings}
    return sorted(gains.keys() - set(without), key=lambda name: (gains[name], name))


def by_size(cell, sizes, agents, last_rows=()) -> str:
    """A row for each agent and a column for each N of the paper track."""
    paper = boards("paper")
    rows = [
        [name, *(cell(one, paper[N]) if (one := paper[N].standing(name)) else "n/a" for N in sizes)] for name in agents
    ]
    return markdown_table([["agent", f"N = {sizes[0]}", *map(str, sizes[1:])], *rows, *last_rows], 1)


def means(sizes) -> str:
    bound = ["the paper's bound", *(f"{boards('paper')[N].lower_bound:.3f}" for N in sizes)]
    return by_size(mean_text, sizes, paper_agents(), [bound])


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


def challenge(is_short: bool) -> str:
    """The short one has the entries with a result, at their full budget."""
    header, *rows = challenge_grid(*load_suite(ROOT / "results/challenge/challenge.json"))
    if not is_short:
        return markdown_table([header, *rows], 2)
    rows = [row for row in rows if row[-1] and not row[0].endswith("-early")]
    return markdown_table([[row[0], *row[4:]] for row in (header, *rows)], 1)


def steps() -> str:
    rates = json.loads((ROOT / "docs/tools/step_rates.json").read_text())
    rows = [[name, *(f"{float(f'{rate:.2g}'):,.0f}" for rate in pair)] for name, pair in rates.items()]
    return markdown_table([["steps per second", "one environment", "256 at once"], *rows], 1)


def tasks() -> str:
    rows = [["task", "question", "an action lasts", "observation", "actions", "reference's cost"]]
    for name, task in TASKS.items():
        env = gym.make(task.env_id)
        seen = "a graph" if task.max_edges else env.observation_space.shape[0]
        cost = reference_costs(name, "frozen").mean()
        rows.append([name, task.question, *map(str, (task.control_dt, seen, env.action_space.shape[0])), f"{cost:.2f}"])
    return markdown_table(rows, 2)


def limited() -> str:
    means = {row.agent: row.times.mean() for row in load_results(ROOT / "results/limited.json")}
    rows = [[name, f"{mean:.2f}", f"{mean / means['expert'] - 1:+.0%}"] for name, mean in means.items()]
    return markdown_table([["agent", "mean time", "over the expert"], *sorted(rows, key=lambda row: float(row[1]))], 1)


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
        "gains": lambda: by_size(gain_text, (3, 4, 10, 20, 50, 100, 1000), paper_agents(PLAIN)),
        "distance": lambda: by_size(
            lambda one, board: f"{100 * (one.mean / board.standing('expert').mean - 1):+z.2f}",
            (3, 4, 10, 20, 50, 100),
            paper_agents(("none", "random", "expert")),
        ),
        "lead": lambda: by_size(lead_kept, (10, 20, 50, 100, 1000), ("steered",)),
        "suite": suite,
        "challenge": lambda: challenge(track == "short"),
        "steps": steps,
        "tasks": tasks,
        "ppo-settings": ppo_settings,
        "limited": limited,
        "track": lambda: SAID_ABOVE.sub("", to_markdown(list(boards(track).values()))),
    }[kind]()


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def filled(page: Path) -> str:
    return MARKED.sub(lambda match: f"{match[1]}\n{table(match[2])}\n{match[3]}", page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in pages():
        page.write_text(filled(page), encoding="utf-8")
