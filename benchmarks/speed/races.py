"""Speed beside other libraries, on the same work, with the answers compared."""

import importlib.util
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from sync_gym import ENV_ID, Problem, evaluate, get_num_threads
from sync_gym._support.checks import Array
from sync_gym.agents.greedy import Greedy
from sync_gym.benchmarks.speed.peers import eager
from sync_gym.benchmarks.speed.peers.numpy_env import NumpyEnv
from sync_gym.benchmarks.speed.timing import best_seconds
from sync_gym.seeds import seeded_starts

ENVS = 1024
Rollout = Callable[[Array, int], Array]


class Race(NamedTuple):
    work: str
    N: int
    peer: str
    tuning: str
    ours: float
    theirs: float
    """Nanoseconds for each oscillator and RK4 step."""
    agrees: bool


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def _rollouts() -> dict[str, Rollout]:
    found: dict[str, Rollout] = {
        name: partial(eager.rollout, name.lower()) for name in ("NumPy", "torch") if installed(name.lower())
    }
    if installed("jax"):
        from sync_gym.benchmarks.speed.peers import jitted

        found["JAX"] = jitted.rollout
    return found


def _in_batches(rollout: Rollout, theta: Array, batch: int, axis: int, threads: int) -> Array:
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(lambda part: rollout(part, axis), np.split(theta, len(theta) // batch))))


def race_rollouts(N: int, budget: float, quick: bool) -> Iterator[Race]:
    """Each peer gets its best batch size, memory layout and number of Python threads."""
    problem = Problem(N=N)
    count = 2 ** round(np.log2((2**13 if quick else 2**16) / N))
    theta = seeded_starts(problem, range(100_000, 100_000 + count)).theta
    ours = partial(evaluate, Greedy(), problem, theta0=theta)
    times = ours().times
    work = times * N / problem.dt / 1e9
    batches = [count // 2] if quick else [count // share for share in (1, 2, 8, 32, 128)]
    for name, rollout in _rollouts().items():
        trials = {}
        for batch, axis, threads in product(batches, (0, 1), {1, get_num_threads()}):
            size = min(count, batch * threads)
            (seconds,) = best_seconds([partial(_in_batches, rollout, theta[:size], batch, axis, threads)], 0)
            trials[batch, axis, threads] = seconds / work[:size].sum()
        batch, axis, threads = min(trials, key=lambda key: trials[key])
        theirs = partial(_in_batches, rollout, theta, batch, axis, threads)
        tuning = f"batch {batch}, layout {('(N, B)', '(B, N)')[axis]}, {threads} Python thread{'s' * (threads > 1)}"
        costs = np.array(best_seconds([ours, theirs], budget)) / work.sum()
        yield Race(
            "greedy rollouts",
            N,
            name,
            tuning,
            costs[0],
            costs[1],
            bool(np.allclose(theirs(), times, atol=1e-9)),
        )


def stepper(envs: Any, actions: Any, count: int) -> Callable[[], Any]:
    def run() -> None:
        for _ in range(count):
            envs.step(actions)

    return run


def native_envs(N: int, wrap: Callable[[Any], Any] = lambda envs: envs) -> tuple[Any, Array]:
    """Seeded vector environments, and random actions for them."""
    envs = wrap(gym.make_vec(ENV_ID, ENVS, N=N))
    envs.reset(seed=100_000)
    envs.action_space.seed(0)
    return envs, envs.action_space.sample()


def race_steps(N: int, budget: float) -> Iterator[Race]:
    """One step of 1,024 environments, with observations and autoreset."""
    peers: list[tuple[str, str, Any, int]] = []
    if installed("jax"):
        from sync_gym.benchmarks.speed.peers import jitted

        theta = native_envs(N)[0].theta
        peers += [
            ("JAX", f"layout {layout}", jitted.VectorEnv(theta, axis), 50)
            for axis, layout in enumerate(("(N, B)", "(B, N)"))
        ]
    plain = gym.vector.SyncVectorEnv([partial(NumpyEnv, N)] * ENVS)
    plain.reset(seed=100_000)
    peers.append(("NumPy env", "SyncVectorEnv", plain, 1))
    races = []
    for name, tuning, peer, count in peers:
        envs, actions = native_envs(N)
        observations, rewards, terminated = envs.step(actions)[:3]
        answer = peer.step(actions)
        agrees = np.allclose(answer[0][~terminated], observations[~terminated], atol=1e-5) and np.allclose(
            answer[1], rewards
        )
        stepper(envs, actions, 200)()  # until episodes end, and restart, at their steady rate
        ours, theirs = best_seconds([stepper(envs, actions, 50), stepper(peer, actions, count)], budget)
        unit = 1e9 / (ENVS * N * envs.simulation.hold)
        races.append(Race("vector step", N, name, tuning, ours / 50 * unit, theirs / count * unit, bool(agrees)))
    for name in dict.fromkeys(race.peer for race in races):
        same = [race for race in races if race.peer == name]
        yield min(same, key=lambda race: race.theirs)._replace(agrees=all(race.agrees for race in same))
