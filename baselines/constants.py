"""Choose the closed-form laws' constants: a coarse grid, then finer grids around its best point."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path

from sync_gym import Problem
from sync_gym._support.checks import Array
from sync_gym._support.files import check_writable, command_line, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.agents.geometric import Geometric
from sync_gym.agents.harmonic import Harmonic
from sync_gym.baselines.search import mean_time
from sync_gym.seeds import refuse_frozen
from sync_gym.tracks import TRACKS, get_track

Point = tuple[float, ...]
PAPER_SIZES = (2, 3, 4, 5, 7, 10, 14, 20, 30, 50, 100, 200, 500, 1000)


@dataclass
class Config:
    """Choose the constants of `harmonic` and `geometric` for each track and N."""

    out: Path = Path("runs/constants.json")
    """Where to write them."""
    tracks: tuple[str, ...] = tuple(TRACKS)
    """Tracks to tune on."""
    sizes: tuple[int, ...] = ()
    """Values of N, in place of each track's own."""
    seeds: str = "train"
    """Seeds to choose on. Above N = 200, only the first 160,000 / N are used."""


def grid_search(cost: Callable[..., float], axes: Sequence[Sequence[float]], spacings: Sequence[float]) -> Point:
    """The best point of `axes`, then a walk to the best neighbour at each of `spacings`. Ties keep the first."""
    known = cache(cost)
    best = min(product(*axes), key=lambda point: known(*point))
    for spacing in spacings:
        while True:
            around = product(*((x, round(x - spacing, 6), round(x + spacing, 6)) for x in best))
            previous, best = best, min(around, key=lambda point: known(*point))
            if best == previous:
                break
    return best


def tune_harmonic(problem: Problem, seeds: Array) -> Point:
    score = mean_time(problem, seeds)
    axes = (0.0, 0.35, 0.7), (0.0, -0.3)
    return grid_search(lambda a2, a3: score(Harmonic(a2, a3)), axes, (0.1, 0.05, 0.025))


def tune_geometric(problem: Problem, seeds: Array) -> float:
    score = mean_time(problem, seeds)
    return grid_search(
        lambda rho: score(Geometric(rho)) if abs(rho) < 0.96 else problem.t_max + 1,
        [(0.0, 0.3, 0.6, 0.75)],
        (0.05, 0.02, 0.01, 0.005),
    )[0]


def main(config: Config) -> None:
    check_writable(config.out)
    seeds = refuse_frozen(config.seeds)
    tasks = [
        (name, get_track(name).problem(N))
        for name in config.tracks
        for N in sorted(config.sizes) or (PAPER_SIZES if name == "paper" else get_track(name).sizes)
    ]
    table: dict[str, dict[str, list[float]]] = {}
    with progress_bar("constants", len(tasks)) as update:
        for done, (name, problem) in enumerate(tasks):
            update(done, f"{name}, N = {problem.N}")
            used = seeds[: max(8, 160_000 // problem.N)] if problem.N > 200 else seeds
            a2, a3 = tune_harmonic(problem, used)
            chosen = {"N": problem.N, "a2": a2, "a3": a3, "rho": tune_geometric(problem, used)}
            print(name, *(f"{key}={value}" for key, value in chosen.items()), flush=True)
            for key, value in chosen.items():
                table.setdefault(name, {}).setdefault(key, []).append(value)
    header = {"format": "sync-gym-constants", "version": 1, "command": command_line()}
    write_text(config.out, json.dumps(header | {"tracks": table}, indent=1) + "\n")
