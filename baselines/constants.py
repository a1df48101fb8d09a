"""Choose the closed-form laws' constants: a coarse grid, then finer grids around its best point."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym import Problem, evaluate
from sync_gym._support.checks import Array
from sync_gym._support.files import check_header, check_writable, command_line, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.agents.batteries import LQR, Droop
from sync_gym.agents.checkpoint import Weights
from sync_gym.agents.echo import _WEIGHTS, Echo
from sync_gym.agents.generalist import Generalist
from sync_gym.agents.geometric import Geometric
from sync_gym.agents.harmonic import Harmonic
from sync_gym.agents.rainbow import Rainbow
from sync_gym.agents.registry import make_agent
from sync_gym.agents.unlock import Unlock
from sync_gym.baselines.search import mean_time, minimize
from sync_gym.seeds import refuse_frozen
from sync_gym.systems._traits import GATHERING
from sync_gym.tracks import TRACKS, get_track
from sync_gym.tracks._lookup import tracks_like

FORMAT, VERSION = "sync-gym-constants", 1
Point = tuple[float, ...]
PAPER_SIZES = (2, 3, 4, 5, 7, 10, 14, 20, 30, 50, 100, 200, 500, 1000)


@dataclass
class Config:
    """Choose the closed-form laws' constants for each track and N."""

    out: Path = Path("runs/constants.json")
    """Where to write them. Other tracks in that file stay."""
    tracks: tuple[str, ...] = tuple(name for name, track in TRACKS.items() if not track.drawn)
    """Tracks to tune on."""
    sizes: tuple[int, ...] = ()
    """Values of N, in place of each track's own."""
    seeds: str = "train"
    """Seeds to choose on. Only the first are used: 160,000 / N above N = 200, 200 for desync, grid and rhythm, and
    100 for delays."""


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
    return _tune_rho(Geometric, problem, seeds)


def _tune_rho(law: Callable[[float], object], problem: Problem, seeds: Array) -> float:
    score = mean_time(problem, seeds)
    return grid_search(
        lambda rho: score(law(rho)) if abs(rho) < 0.96 else problem.t_max + 1,
        [(0.0, 0.3, 0.6, 0.75)],
        (0.05, 0.02, 0.01, 0.005),
    )[0]


def tune_reserve(problem: Problem, seeds: Array, weights: Weights | None = None) -> float:
    score, shares, times = mean_time(problem, seeds), (0.0, 0.2, 0.3, 0.4, 0.5, 0.6), {}
    with progress_bar("reserve", len(shares)) as update:
        for share in shares:
            times[share] = score(Generalist(weights, reserve=share))
            update(len(times))
    return min(shares, key=times.__getitem__)


_SIGNAL_GUESSES: dict[str, dict[str, Point]] = {
    "proportional": {"gain": (0.5, 2, 8, 32)},
    "delayed": {"gain": (2, 8, 32), "delay": (0.25, 0.5, 0.75, 1.0)},
    "split": {"gain": (2, 16), "split": (0.5, 1, 2), "delay": (0.15, 0.25, 0.35)},
    "coordinated-reset": {"cycle": (0.9, 1.0, 1.1), "strength": (-1, 1), "rest": (0, 2)},
    "pid": {"gain": (0.1, 0.5, 2), "integral": (-0.5, 0.5), "derivative": (-0.1, 0.1, 0.5)},
    "adaptive": {"gain": (4, 8), "growth": (0.25, 0.5), "level": (0.9,), "correction": (0.25,)}
    | {"memory": (20,), "settling": (0.5, 1)},
}


def tune_signal_law(name: str, problem: Problem, seeds: Array) -> dict[str, float]:
    """The best of a grid, then a search from there. A miss costs more the further its r is from the target."""
    guesses, coarse = _SIGNAL_GUESSES[name], replace(problem, dt=2 * problem.dt)

    def cost(values: Any) -> float:
        result = evaluate(make_agent(name, **dict(zip(guesses, map(float, values), strict=True))), coarse, seeds)
        return result.mean - float(np.minimum(problem.objective.margin(result.final_r), 0).mean())

    start: Array = np.array(min(product(*guesses.values()), key=cost), float)
    # Factors of the start keep each constant's sign, and suit constants of unlike sizes.
    found = minimize(lambda logs: cost(start * np.exp(logs.clip(-3, 3))), 0 * start, 0.3, 30 * len(start))
    return {
        term: round(float(value), 4) for term, value in zip(guesses, start * np.exp(found.clip(-3, 3)), strict=True)
    }


def _tune_gain(law: Callable[[float], object], problem: Problem, seeds: Array) -> float:
    score = mean_time(problem, seeds)
    return round(2 ** grid_search(lambda log: score(law(2**log)), [(-2.0, -1.0, 0.0, 1.0)], (0.5, 0.25))[0], 4)


def _tune_echo(problem: Problem, seeds: Array) -> Array:
    """A search from greedy, in which an episode is cut short and then costs more the further it is from the target."""
    short = replace(problem, t_max=10.0)

    def cost(weights: Array) -> float:
        result = evaluate(Echo(weights.tolist()), short, seeds)
        return result.mean - 10 * float(np.minimum(problem.objective.margin(result.final_r), 0).mean())

    return minimize(cost, np.zeros(_WEIGHTS), 0.6, 70 * _WEIGHTS).round(3)


def _tune_unlock(problem: Problem, seeds: Array) -> Array:
    score = mean_time(replace(problem, dt=5 * problem.dt), seeds)
    return minimize(lambda weights: score(Unlock(weights.tolist())), np.zeros(4), 1.5, 200).round(3)


def _tune_on_few(name: str, problem: Problem, seeds: Array) -> dict[str, float]:
    return tune_signal_law(name, problem, seeds[:200])


_FITS: dict[str, Callable[[Problem, Array], Mapping[Any, float]]] = {
    **{name: partial(_tune_on_few, name) for name in _SIGNAL_GUESSES},
    "unlock": lambda problem, seeds: dict(enumerate(_tune_unlock(problem, seeds[:200]))),
    "rainbow": lambda problem, seeds: {"rho": _tune_rho(Rainbow, problem, seeds)},
    "droop": lambda problem, seeds: {"gain": _tune_gain(Droop, problem, seeds[:200])},
    "lqr": lambda problem, seeds: {"gain": _tune_gain(LQR, problem, seeds[:200])},
    "echo": lambda problem, seeds: dict(enumerate(_tune_echo(problem, seeds[:100]))),
}
"""For each law that a track may name among its agents, how its constants are chosen."""


def _tune(problem: Problem, seeds: Array) -> dict[str, float]:
    laws = {name for track in tracks_like(problem) for name in track.agents}
    fitted = {name: fit(problem, seeds) for name, fit in _FITS.items() if name in laws}
    found = {f"{name}.{term}": float(value) for name, terms in fitted.items() for term, value in terms.items()}
    if not problem._has_only(GATHERING):
        return found
    used = seeds[: max(8, 160_000 // problem.N)] if problem.N > 200 else seeds
    a2, a3 = tune_harmonic(problem, used)
    return found | {"a2": a2, "a3": a3, "rho": tune_geometric(problem, used)}


def _known_tracks(path: Path) -> dict[str, Any]:
    """What the file already holds. Each track keeps the command that fitted it."""
    if not path.exists() or not path.stat().st_size:
        return {}
    document = json.loads(path.read_text())
    check_header(path, document, FORMAT, VERSION)
    return {name: {"command": document["command"]} | track for name, track in document["tracks"].items()}


def main(config: Config) -> None:
    check_writable(config.out)
    seeds = refuse_frozen(config.seeds)
    tasks = [
        (name, get_track(name).problem(N))
        for name in config.tracks
        for N in sorted(config.sizes) or (PAPER_SIZES if name == "paper" else get_track(name).sizes)
    ]
    _known_tracks(config.out)
    table: dict[str, dict[str, Any]] = {}
    with progress_bar("constants", len(tasks)) as update:
        for done, (name, problem) in enumerate(tasks):
            update(done, f"{name}, N = {problem.N}")
            chosen = {"N": problem.N} | _tune(problem, seeds)
            print(name, *(f"{key}={value}" for key, value in chosen.items()), flush=True)
            for key, value in chosen.items():
                table.setdefault(name, {"command": command_line()}).setdefault(key, []).append(value)
    header = {"format": FORMAT, "version": VERSION, "command": command_line()}
    write_text(config.out, json.dumps(header | {"tracks": _known_tracks(config.out) | table}, indent=1) + "\n")
