"""What the portable engine costs beside a loop written by hand, in the same library, for one system."""

import importlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from sync_gym import evaluate, get_track
from sync_gym._starts import starts_of
from sync_gym.agents.greedy import Greedy
from sync_gym.benchmarks.speed.peers import _swarm
from sync_gym.benchmarks.speed.races import Race, installed
from sync_gym.benchmarks.speed.timing import best_seconds

_BATCHES = {"numpy": (64, 250, 1000), "torch": (250, 500, 1000), "jax": (16, 64, 250)}


def race_engines(quick: bool, count: int | None = None) -> Iterator[Race]:
    """The loop gets its best batch size, and JAX's is compiled beforehand. `evaluate` compiles within its time."""
    problem = get_track("swarm").problem()
    seeds = range(100_000, 100_000 + (count or (250 if quick else 1000)))
    drawn = starts_of(problem, seeds)
    starts = np.stack([drawn.further["x"] + drawn.theta, drawn.further["x"] - drawn.theta])
    for name in filter(installed, _BATCHES):
        loop = _swarm.jitted if name == "jax" else partial(_swarm.eager, importlib.import_module(name))
        ours = partial(evaluate, Greedy(), problem, seeds, engine=name)
        batches = _BATCHES[name][1:2] if quick else _BATCHES[name]
        runs = [partial(loop, starts, batch) for batch in batches]
        times = ours().times
        agrees = all(np.allclose(run(), times, atol=1e-9) for run in runs)
        took = np.min([best_seconds([ours, *runs], 0, warm_up=False) for _ in range(1 if quick else 2)], axis=0)
        cost = took * 1e9 / (times.sum() * problem.N / problem.dt)
        tuning = f"{batches[cost[1:].argmin()]} {'refilled slots' if name == 'jax' else 'episodes in a batch'}"
        yield Race(f"{len(seeds):,} episodes of swarm", problem.N, name, tuning, cost[0], cost[1:].min(), agrees)


def engine_table(races: list[Race]) -> list[list[str]]:
    rows = [
        [f"engine, on {races[0].work}", "the loop's best setting", "engine, ns", "loop, ns", "ratio", "same answers"]
    ]
    for race in races:
        numbers = f"{race.ours:.3g}", f"{race.theirs:.3g}", f"{race.ours / race.theirs:.2f}"
        rows.append([race.peer, race.tuning, *numbers, "yes" if race.agrees else "NO"])
    return rows
