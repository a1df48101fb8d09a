"""Speed measurements that compare sync-gym with itself."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from sync_gym import ENV_ID, Problem, State, evaluate, get_num_threads, set_num_threads
from sync_gym._support.checks import Array
from sync_gym.agents import make_agent
from sync_gym.benchmarks.speed.races import native_envs, stepper
from sync_gym.benchmarks.speed.timing import best_seconds, peak_flops
from sync_gym.seeds import seeded_starts
from sync_gym.wrappers import HarmonicAction, MomentObservation

GREEDY_FLOPS = 70
"""For each oscillator and step: 15 at each stage (moments 6, rate 3, move 4, mean 2) and 10 to end the step."""
SIZES = (3, 10, 100, 1000, 10_000, 100_000, 1_000_000)


class Figure(NamedTuple):
    what: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )


def _rollouts(agent: Any, N: int, oscillators: int) -> tuple[Callable[[], Any], float]:
    """A scoring run, and its oscillator steps in billions. From N = 10,000 on, it stops at t = 2."""
    problem = Problem(N=N, t_max=30 if N < 10_000 else 2)
    theta = seeded_starts(problem, range(100_000, 100_000 + max(get_num_threads(), oscillators // N))).theta
    run = partial(evaluate, agent, problem, theta0=theta)
    return run, run().times.sum() * N / problem.dt / 1e9


def _costs(names: tuple[str, ...], N: int, budget: float) -> list[float]:
    """The agents take turns, so that their ratio is fair."""
    runs, works = zip(*(_rollouts(make_agent(name), N, 100_000) for name in names), strict=True)
    return list(np.divide(best_seconds(list(runs), budget, warm_up=False), works).tolist())


def cost_by_size(name: str, sizes: tuple[int, ...], budget: float) -> dict[int, float]:
    """Nanoseconds for each oscillator and RK4 step."""
    return {N: _costs((name,), N, budget)[0] for N in sizes}


def _by_size(sizes: tuple[int, ...], budget: float) -> tuple[list[tuple[float, ...]], list[Figure]]:
    """The costs of greedy and of geometric at each size, and what follows from them."""
    names = "greedy", "geometric"
    costs = list(zip(*(_costs(names, N, 2 * budget) for N in sizes), strict=True))
    by_name = {name: dict(zip(sizes, found, strict=True)) for name, found in zip(names, costs, strict=True)}
    return costs, list(scaling(by_name, budget))


def scaling(costs: dict[str, dict[int, float]], budget: float) -> Iterator[Figure]:
    greedy = costs["greedy"]
    for N in (3, 10):
        yield Figure(f"cost at N = {N} / cost at N = 100", greedy[N] / greedy[100], "x", at_most=2)
    for name, by_size in costs.items():
        large = [cost for N, cost in by_size.items() if N >= 1000]
        yield Figure(
            f"{name}: highest / lowest cost from N = 1,000 to {max(by_size):,}",
            max(large) / min(large),
            "x",
            at_most=3,
        )
    peak = peak_flops(get_num_threads(), budget)
    yield Figure("measured float64 peak", peak / 1e9, "GFLOP/s")
    yield Figure("greedy at N = 100, as a share of that peak", 100 * GREEDY_FLOPS / (greedy[100] * 1e-9) / peak, "%")


def many_seeds(count: int) -> Iterator[Figure]:
    _rollouts(make_agent("greedy"), 100, 1000)  # loading the kernel would be charged to the fewer seeds
    costs, peaks = [], []
    for seeds in (range(100_000, 100_000 + count), range(100_000, 100_000 + 10 * count)):
        began = time.perf_counter()
        total = evaluate(make_agent("greedy"), Problem(N=100), seeds).times.sum()
        costs.append((time.perf_counter() - began) / total)
        tracemalloc.start()
        evaluate(make_agent("greedy"), Problem(N=100, t_max=0.05), seeds)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    yield Figure(f"cost with {10 * count:,} seeds / with {count:,}, N = 100", costs[1] / costs[0], "x", at_most=3)
    yield Figure(f"peak memory of a run with {10 * count:,} seeds", peaks[1] / 1e6, "MB")


def wrappers(budget: float) -> Iterator[Figure]:
    stacks: dict[str, Any] = {"harmonic": HarmonicAction, "moment": MomentObservation}
    for N in (10, 100):
        steps = [
            stepper(*native_envs(N), 50),
            *(stepper(*native_envs(N, wrap), 50) for wrap in stacks.values()),
        ]
        bare, *wrapped = best_seconds(steps, budget)
        for name, seconds in zip(stacks, wrapped, strict=True):
            yield Figure(f"{name} wrapper / bare step, N = {N}", seconds / bare, "x", at_most=2)


def single_step(budget: float) -> Iterator[Figure]:
    def episodes(env: gym.Env[Any, Any]) -> Callable[[], Any]:
        env.action_space.seed(0)
        run = stepper(env, env.action_space.sample(), 100)
        return lambda: (env.reset(seed=100_000), run())

    ours, pendulum = best_seconds([episodes(gym.make(ENV_ID, N=100)), episodes(gym.make("Pendulum-v1"))], budget)
    yield Figure("one env.step, N = 100", ours * 1e4, "us")
    yield Figure("one env.step / Pendulum-v1's", ours / pendulum, "x", at_most=2)


def python_agent(oscillators: int) -> Iterator[Figure]:
    """The agent is the cheapest useful one, -sin(phi). Overhead is all the rest, the dynamics included."""
    inside = 0.0

    def act(state: State) -> Array:
        nonlocal inside
        began = time.perf_counter()
        direction = -np.sin(state.phi)
        inside += time.perf_counter() - began
        return direction

    for N in (10, 100):
        run = _rollouts(act, N, oscillators)[0]
        inside, began = 0.0, time.perf_counter()
        run()
        yield Figure(
            f"our overhead / a NumPy agent's act, N = {N}",
            (time.perf_counter() - began) / inside - 1,
            "x",
            at_most=1,
        )


def second_thread(budget: float) -> Iterator[Figure]:
    threads = get_num_threads()
    if threads < 2:
        return
    run = _rollouts(make_agent("greedy"), 100, 200_000)[0]

    def on(count: int) -> None:
        set_num_threads(count)
        run()

    one, two = best_seconds([partial(on, 1), partial(on, 2)], budget)
    set_num_threads(threads)
    yield Figure("speed-up from a second thread, N = 100", one / two, "x", at_least=1.8)


def _first_step(**variables: str) -> None:
    code = f"import gymnasium, sync_gym; e = gymnasium.make({ENV_ID!r}, N=100)"
    code += "; e.reset(); e.step(e.action_space.sample())"
    subprocess.run([sys.executable, "-c", code], env=os.environ | variables, check=True, capture_output=True)


def warm_start(budget: float) -> Iterator[Figure]:
    def on_a_new_machine() -> None:
        with tempfile.TemporaryDirectory() as empty:
            _first_step(NUMBA_CACHE_DIR=empty)

    warm, cold = best_seconds([_first_step, on_a_new_machine], 6 * budget)
    yield Figure("warm start: a new Python imports, makes and steps", warm, "s", at_most=1.5)
    yield Figure("the same with nothing compiled yet / the warm start", cold / warm, "x", at_most=4)
