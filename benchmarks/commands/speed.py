"""`sync-gym speed`."""

import platform
from dataclasses import dataclass
from importlib.metadata import version
from itertools import chain, starmap
from pathlib import Path
from typing import Any

from sync_gym import get_num_threads, set_num_threads
from sync_gym._lanes.jit import has_wide_registers
from sync_gym._rendering.scene import COLOURS
from sync_gym._support.files import FIGURE_SUFFIXES, check_writable, save_figure, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board.charts import new_chart
from sync_gym.benchmarks.board.reports import markdown_table, print_table
from sync_gym.benchmarks.speed import own, paths
from sync_gym.benchmarks.speed._delays import delay_table, race_delays
from sync_gym.benchmarks.speed._engines import engine_table, race_engines
from sync_gym.benchmarks.speed._one_core import on_one_core, race_all_to_all
from sync_gym.benchmarks.speed.races import Race, installed
from sync_gym.benchmarks.speed.timing import processor

TARGETS = {("greedy rollouts", "JAX"): {10: 5, 100: 5}, ("vector step", "JAX"): {10: 2, 100: 2}}
"""The speed-ups that the project aims for."""
_RUNS = 5


@dataclass
class Config:
    """Measure sync-gym beside JAX, torch and NumPy on the same work. Exits with 1 if their answers differ."""

    quick: bool = False
    """Less work, one run of each race, no search for the peers' best batch size, and no run with AVX2 alone."""
    out: Path | None = None
    """Write the tables as Markdown."""
    figure: Path | None = None
    """Draw the speed-ups (.png, .pdf or .svg)."""
    threads: int | None = None
    """Threads of the compiled core."""


def _grouped(races: list[Race]) -> list[list[Race]]:
    """The runs of each race, by their speed-up. Each kind of work has its fastest peer first."""
    groups: dict[tuple[str, int], dict[str, list[Race]]] = {}
    for race in races:
        groups.setdefault((race.work, race.N), {}).setdefault(race.peer, []).append(race)
    by_peer = ([sorted(runs, key=_speed_up) for runs in peers.values()] for peers in groups.values())
    return [runs for peers in by_peer for runs in sorted(peers, key=lambda runs: _speed_up(_median(runs)))]


def _speed_up(race: Race) -> float:
    return race.theirs / race.ours


def _median(runs: list[Race]) -> Race:
    return runs[(len(runs) - 1) // 2]


def _race_table(races: list[Race]) -> list[list[str]]:
    rows = [["one core", "peer", "its best setting", "N", "ours, ns", "speed-up", "over the runs", "same answers"]]
    for runs in _grouped(races):
        race, spread = _median(runs), f"{_speed_up(runs[0]):.1f} to {_speed_up(runs[-1]):.1f}" * (len(runs) > 1)
        numbers = f"{race.N:,}", f"{race.ours:.3g}", f"{_speed_up(race):.1f}x", spread
        rows.append([race.work, race.peer, race.tuning, *numbers, "yes" if all(one.agrees for one in runs) else "NO"])
    return rows


def _path_table(native: dict[str, Any], narrow: dict[str, float]) -> list[list[str]]:
    costs = native["costs"]
    rows = [["one core", "cost / greedy's on paper", "share of the machine", *["AVX2 alone / this"] * bool(narrow)]]
    for name, ns in costs.items():
        rows.append([name, f"{ns / costs['greedy on paper, N = 100']:.2f}", native["shares"].get(name, "")])
        rows[-1] += [f"{narrow[name] / ns:.2f}"] if narrow else []
    return rows


def _size_table(sizes: tuple[int, ...], greedy: list[float], geometric: list[float]) -> list[list[str]]:
    return [
        ["one core, N =", *(f"{N:,}" for N in sizes)],
        ["greedy / greedy at N = 100", *(f"{ns / greedy[sizes.index(100)]:.2f}" for ns in greedy)],
        ["geometric / greedy", *(f"{ns / base:.2f}" for ns, base in zip(geometric, greedy, strict=True))],
    ]


def _draw(races: list[Race], path: Path) -> None:
    best: dict[str, list[Race]] = {}
    for runs in _grouped(races):
        best.setdefault(f"{runs[0].work}, N = {runs[0].N:,}", runs)
    figure, axes = new_chart(7, 1 + 0.28 * len(best))
    for row, runs in enumerate(best.values()):
        axes.plot([_speed_up(runs[0]), _speed_up(runs[-1])], [row, row], color=COLOURS[0], linewidth=2)
        axes.plot(_speed_up(_median(runs)), row, "o", color=COLOURS[0], markersize=5)
        axes.annotate(runs[0].peer, (_speed_up(runs[-1]), row), (8, -3), textcoords="offset points", fontsize=8)
    axes.axvline(1, color="0.6", linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(best)), list(best), fontsize=9)
    axes.set(xlabel="speed-up over the best peer, on one core", xlim=(0, 1.1 * axes.get_xlim()[1]))
    axes.grid(axis="y", color="0.92")
    axes.invert_yaxis()
    save_figure(figure, path)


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
        costs, scaling = on_one_core(own._by_size, sizes, budget)
        update(1)
        figures = list(
            chain(
                starmap(own.Figure, scaling),
                own.many_seeds(500 if config.quick else 5000),
                own.wrappers(budget),
                own.single_step(budget),
                own.python_agent(8000 if config.quick else 50_000),
                own.second_thread(budget),
                own.warm_start(budget),
            )
        )
        update(2)
        races: list[Race] = []
        for _ in range(1 if config.quick else _RUNS):
            races += race_all_to_all(budget, config.quick, races)
        update(3)
        native = paths.measure(budget)
        races += [Race(*race) for race in native["races"]]
        update(4)
        narrow = paths.measure(budget / 2, True)["costs"] if has_wide_registers() and not config.quick else {}
        update(5)
        engines = [Race(*race) for race in on_one_core(race_engines, 2 * budget)]
        delays = list(race_delays(config.quick))
    machine += f" {native['blas']}."
    print(native["blas"])

    quantities = [["quantity", "measured"], *([one.what, f"{one.value:.3g} {one.unit}"] for one in figures)]
    tables = [(_race_table(races), 3), (engine_table(engines), 3), (delay_table(delays), 2)]
    tables += [(_path_table(native, narrow), 1), (_size_table(sizes, *costs), 1), (quantities, 1)]
    for rows, text_columns in tables:
        print()
        print_table(rows, text_columns)
    if config.out:
        write_text(config.out, "\n".join([machine + "\n", *(markdown_table(*table) for table in tables)]))
    if config.figure:
        _draw(races, config.figure)
    return int(not all(race.agrees for race in [*races, *engines, *delays]))
