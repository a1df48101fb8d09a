"""`sync-gym speed`."""

import platform
from dataclasses import dataclass
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

from sync_gym import get_num_threads, set_num_threads
from sync_gym._rendering.scene import COLOURS
from sync_gym._support.files import FIGURE_SUFFIXES, check_writable, save_figure, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board.charts import new_chart
from sync_gym.benchmarks.board.reports import markdown_table, print_table
from sync_gym.benchmarks.speed import own, paths
from sync_gym.benchmarks.speed._delays import delay_table, race_delays
from sync_gym.benchmarks.speed._engines import engine_table, race_engines
from sync_gym.benchmarks.speed.races import Race, installed, race_rollouts, race_steps
from sync_gym.benchmarks.speed.timing import processor
from sync_gym.core.jit import has_wide_registers

TARGETS = {("greedy rollouts", "JAX"): {10: 5, 100: 5}, ("vector step", "JAX"): {10: 2, 100: 2}}
"""The speed-ups that the project aims for."""


@dataclass
class Config:
    """Measure sync-gym beside JAX, torch and NumPy on the same work. Exits with 1 if their answers differ."""

    quick: bool = False
    """Less work, rougher figures, no search for the peers' best batch size, and no run with AVX2 alone."""
    out: Path | None = None
    """Write the tables as Markdown."""
    figure: Path | None = None
    """Draw the figures (.png, .pdf or .svg)."""
    threads: int | None = None
    """Threads of the compiled core."""


def _race_table(races: list[Race]) -> list[list[str]]:
    """Each kind of work, with its fastest peer first."""
    order = list(dict.fromkeys((race.work, race.N) for race in races))
    rows = [["work", "peer", "its best setting", "N", "ours, ns", "peer, ns", "speed-up", "same answers"]]
    for race in sorted(races, key=lambda race: (order.index((race.work, race.N)), race.theirs / race.ours)):
        numbers = f"{race.N:,}", f"{race.ours:.3g}", f"{race.theirs:.4g}", f"{race.theirs / race.ours:.1f}x"
        rows.append([race.work, race.peer, race.tuning, *numbers, "yes" if race.agrees else "NO"])
    return rows


def _path_table(native: dict[str, Any], narrow: dict[str, float]) -> list[list[str]]:
    rows = [["one thread", "ns", "share of the machine", *["ns with AVX2 alone"] * bool(narrow)]]
    for name, ns in native["costs"].items():
        rows.append([name, f"{ns:.3g}", native["shares"].get(name, ""), *([f"{narrow[name]:.4g}"] if narrow else [])])
    return rows


def _draw(races: list[Race], native: dict[str, float], narrow: dict[str, float], path: Path) -> None:
    figure, (left, right) = new_chart(12, 5.2, 2)
    best = {(race.work, race.N): race for race in races}
    best |= {(race.work, race.N): race for race in sorted(races, key=lambda race: race.ours / race.theirs)}
    names = [f"{work}, N = {N:,}" for work, N in best]
    ours, theirs = ([getattr(race, side) for race in best.values()] for side in ("ours", "theirs"))
    labels = [f"{race.peer}: {race.theirs / race.ours:.1f}x ours" for race in best.values()]
    _pairs(left, names, {"sync-gym": ours, "the best peer": theirs}, labels, "Beside the best peer")
    second = {"AVX2 alone": list(narrow.values())} if narrow else {}
    labels = [f"{narrow[name] / ns:.1f}x" if narrow else "" for name, ns in native.items()]
    _pairs(right, list(native), {"sync-gym": list(native.values())} | second, labels, "On one thread")
    save_figure(figure, path)


def _pairs(axes: Any, names: list[str], sides: dict[str, list[float]], labels: list[str], title: str) -> None:
    for (side, costs), shift, colour in zip(sides.items(), (-0.2, 0.2), (COLOURS[0], "0.7"), strict=False):
        bars = axes.barh([row + shift for row in range(len(names))], costs, 0.4, color=colour, log=True, label=side)
    axes.bar_label(bars, labels, fontsize=8, padding=3)
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.set(
        xlabel="ns for each oscillator and RK4 step (lower is better)",
        title=title,
        xlim=(0.2, 20 * max(max(costs) for costs in sides.values())),
    )
    axes.invert_yaxis()
    axes.legend(frameon=False, fontsize=8, loc="upper right" if len(names) < 15 else "lower right")


def main(config: Config) -> int:
    for path, suffixes in ((config.out, (".md",)), (config.figure, FIGURE_SUFFIXES)):
        if path:
            check_writable(path, *suffixes)
    set_num_threads(config.threads)
    budget, sizes = (0.1, own.SIZES[:-1]) if config.quick else (0.6, own.SIZES)
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "numpy", "torch", "jax", "gymnasium") if installed(name)
    )
    machine = f"{processor()}; {get_num_threads()} threads; Python {platform.python_version()}, {libraries}."
    print(machine)
    if missing := [name for name in ("jax", "torch") if not installed(name)]:
        print(f'Skipping {" and ".join(missing)}; in the sync-gym folder run: pip install ".[speed]"')

    with progress_bar("measuring", 6) as update:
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
        update(3)
        native = paths.measure(budget)
        races += [Race(*race) for race in native["races"]]
        update(4)
        narrow = paths.measure(budget / 2, True)["costs"] if has_wide_registers() and not config.quick else {}
        update(5)
        engines, delays = list(race_engines(config.quick)), list(race_delays(config.quick))
    machine += f" {native['blas']}."
    print(native["blas"])

    by_size = [
        ["ns at N =", *(f"{N:,}" for N in sizes)],
        *([name, *(f"{ns:.2f}" for ns in one.values())] for name, one in costs.items()),
    ]
    quantities = [["quantity", "measured"], *([one.what, f"{one.value:.3g} {one.unit}"] for one in figures)]
    tables = [(_race_table(races), 3), (engine_table(engines), 2), (delay_table(delays), 2)]
    tables += [(_path_table(native, narrow), 1), (by_size, 1), (quantities, 1)]
    for rows, text_columns in tables:
        print()
        print_table(rows, text_columns)
    if config.out:
        write_text(config.out, "\n".join([machine + "\n", *(markdown_table(*table) for table in tables)]))
    if config.figure:
        _draw(races, native["costs"], narrow, config.figure)
    return int(not all(race.agrees for race in [*races, *engines, *delays]))
