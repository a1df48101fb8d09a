"""`sync-gym speed`."""

import platform
from dataclasses import dataclass
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from sync_gym import get_num_threads, set_num_threads
from sync_gym._rendering.scene import COLOURS
from sync_gym._support.files import FIGURE_SUFFIXES, check_writable, save_figure, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board.charts import new_chart
from sync_gym.benchmarks.board.reports import markdown_table, print_table
from sync_gym.benchmarks.speed import own
from sync_gym.benchmarks.speed.races import Race, installed, race_rollouts, race_steps
from sync_gym.benchmarks.speed.timing import processor

TARGETS = {
    ("greedy rollouts", "JAX"): {10: 3, 100: 3},
    ("vector step", "JAX"): {10: 2, 100: 2},
    ("vector step", "NumPy env"): {10: 100},
}


@dataclass
class Config:
    """Measure sync-gym beside JAX, torch and NumPy on the same work. Exits with 1 if their answers differ."""

    quick: bool = False
    """Less work, rougher figures, and no search for the peers' best batch size."""
    out: Path | None = None
    """Write the tables as Markdown."""
    figure: Path | None = None
    """Draw the figures (.png, .pdf or .svg)."""
    threads: int | None = None
    """Threads of the compiled core."""


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def _race_table(races: list[Race]) -> list[list[str]]:
    rows = [
        [
            "work",
            "peer",
            "its best setting",
            "N",
            "ours, ns",
            "peer, ns",
            "speed-up",
            "target",
            "same answers",
        ]
    ]
    for race in races:
        ratio, target = race.theirs / race.ours, TARGETS.get((race.work, race.peer), {}).get(race.N)
        goal = f"{target}x {_verdict(ratio >= target)}" if target else ""
        numbers = str(race.N), f"{race.ours:.2f}", f"{race.theirs:.1f}", f"{ratio:.1f}x"
        rows.append([race.work, race.peer, race.tuning, *numbers, goal, "yes" if race.agrees else "NO"])
    return rows


def _figure_table(figures: list[own.Figure]) -> list[list[str]]:
    rows = [["quantity", "measured", "target"]]
    for one in figures:
        goal = f"at most {one.at_most:g}" if one.at_most else f"at least {one.at_least:g}" if one.at_least else ""
        rows.append([one.what, f"{one.value:.3g} {one.unit}", goal and f"{goal}, {_verdict(one.met)}"])
    return rows


def _draw(races: list[Race], costs: dict[str, dict[int, float]], path: Path) -> None:
    figure, (left, right) = new_chart(11, 4.2, 2)
    bars: dict[str, float] = {}
    for race in races:
        bars.setdefault(f"{race.work}, N = {race.N}: sync-gym", race.ours)
        bars[f"{race.work}, N = {race.N}: {race.peer}"] = race.theirs
    colours = [COLOURS[0] if name.endswith("sync-gym") else "0.7" for name in bars]
    left.bar_label(
        left.barh(list(bars), list(bars.values()), color=colours, log=True), fmt="%.1f", fontsize=8, padding=2
    )
    left.invert_yaxis()
    left.tick_params(axis="y", labelsize=8)
    left.set(
        xlabel="ns for each oscillator and RK4 step",
        title="Beside the peers (lower is better)",
        xlim=(0.3, 4 * max(bars.values())),
    )
    for (name, by_size), colour in zip(costs.items(), COLOURS, strict=False):
        right.semilogx(list(by_size), list(by_size.values()), marker="o", color=colour, label=name)
    right.set(xlabel="N", ylabel="ns for each oscillator and RK4 step", title="sync-gym against N", ylim=(0, None))
    right.legend(frameon=False)
    save_figure(figure, path)


def main(config: Config) -> int:
    for path, suffixes in ((config.out, (".md",)), (config.figure, FIGURE_SUFFIXES)):
        if path:
            check_writable(path, *suffixes)
    set_num_threads(config.threads)
    budget, sizes = (0.1, own.SIZES[:-1]) if config.quick else (2.0, own.SIZES)
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "numpy", "torch", "jax", "gymnasium") if installed(name)
    )
    machine = f"{processor()}; {get_num_threads()} threads; Python {platform.python_version()}, {libraries}."
    print(machine)
    if missing := [name for name in ("jax", "torch") if not installed(name)]:
        print(f'Skipping {" and ".join(missing)}; in the sync-gym folder run: pip install ".[speed]"')

    with progress_bar("measuring", 3) as update:
        costs = {name: own.cost_by_size(name, sizes, budget) for name in ("greedy", "geometric")}
        update(1)
        figures = list(
            chain(
                own.scaling(costs, budget),
                own.many_seeds(500 if config.quick else 5000),
                own.wrappers(budget),
                own.single_step(budget),
                own.python_agent(8000 if config.quick else 50_000),
                own.second_thread(budget),
                own.warm_start(budget),
            )
        )
        update(2)
        races = [race for N in (10, 100) for race in race_rollouts(N, budget, config.quick)]
        races += [race for N in (10, 100) for race in race_steps(N, budget)]

    by_size = [
        ["ns at N =", *(f"{N:,}" for N in sizes)],
        *([name, *(f"{ns:.2f}" for ns in one.values())] for name, one in costs.items()),
    ]
    tables = (_race_table(races), 3), (_figure_table(figures), 1), (by_size, 1)
    for rows, text_columns in tables:
        print()
        print_table(rows, text_columns)
    if config.out:
        write_text(config.out, "\n".join([machine + "\n", *(markdown_table(*table) for table in tables)]))
    if config.figure:
        _draw(races, costs, config.figure)
    return int(not all(race.agrees for race in races))
