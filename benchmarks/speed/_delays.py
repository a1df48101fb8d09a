"""Whole episodes of the `delays` track, beside a ring buffer that takes only their delayed sums."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sync_gym import Problem, evaluate, get_num_threads, get_track, set_num_threads
from sync_gym._support.checks import Array
from sync_gym.agents import make_agent
from sync_gym.benchmarks.speed.peers._ring import delayed_sums
from sync_gym.benchmarks.speed.races import Race
from sync_gym.benchmarks.speed.timing import best_seconds
from sync_gym.systems._history import History
from sync_gym.systems._links import Links


def _peer(problem: Problem) -> tuple[Callable[[int], Array], bool]:
    """The ring buffer as a function of its steps, and whether its sums are ours."""
    links = Links(problem, vars(problem.system)["delays"])
    history, signal = History(links), np.exp(1j * np.random.default_rng(0).uniform(0, 7, (7, problem.N)))
    starts = np.searchsorted(links.target, np.arange(problem.N + 1)).astype(np.uint32)  # no sign, so no test for one
    peer = partial(
        delayed_sums, starts, links.source.astype(np.uint32), links.steps.astype(np.int32), links.weight, signal
    )
    past, x, y = history.filled(*np.zeros((2, 1, problem.N)))  # 100 steps replace all of it
    for step in range(100):
        z = signal[None, step % len(signal)]
        past, x, y = history.advanced(past, np.arange(1), np.array([step]), z.real, z.imag)
    return peer, bool(np.allclose(peer(100), x + 1j * y))


def race_delays(quick: bool) -> Iterator[Race]:
    """Costs are for each link and step. The peer runs as many steps as the episodes took."""
    problem, threads = get_track("delays").problem(), get_num_threads()
    (peer, agrees), seeds = _peer(problem), range(100_000, 100_000 + (150 if quick else 500))
    for name, count in dict.fromkeys([("greedy", 1), ("greedy", threads), ("echo", 1)]):
        ours = partial(evaluate, make_agent(name), problem, seeds)
        set_num_threads(count)
        try:
            steps = np.rint(ours().times / problem.dt).astype(int)
            took = best_seconds([ours, partial(_one_by_one, peer, steps)], 0 if quick else 3, warm_up=False)
        finally:
            set_num_threads(threads)
        cost = np.array(took) * 1e9 / (steps.sum() * problem.coupling.edges)
        yield Race(f"{len(seeds)} episodes of delays", problem.N, name, str(count), cost[0], cost[1], agrees)


def _one_by_one(peer: Callable[[int], Array], steps: Array) -> list[Array]:
    return [peer(count) for count in steps]


def delay_table(races: list[Race]) -> list[list[str]]:
    rows = [[f"agent, on {races[0].work}", "threads", "ours, ns", "the sum alone, ns", "speed-up", "same sums"]]
    for race in races:
        numbers = f"{race.ours:.3g}", f"{race.theirs:.3g}", f"{race.theirs / race.ours:.1f}x"
        rows.append([race.peer, race.tuning, *numbers, "yes" if race.agrees else "NO"])
    return rows
