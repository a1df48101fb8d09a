"""Speed beside other libraries, on the same work, with the answers compared."""

import importlib.util
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from sync_gym import ENV_ID, Agent, PolicyAgent, Problem, evaluate, get_num_threads
from sync_gym._support.checks import Array
from sync_gym.agents.geometric import Geometric
from sync_gym.agents.greedy import Greedy
from sync_gym.benchmarks.speed.peers import eager
from sync_gym.benchmarks.speed.peers.dynamics import RHO, held_policy
from sync_gym.benchmarks.speed.peers.numpy_env import BatchedEnv
from sync_gym.benchmarks.speed.timing import best_seconds
from sync_gym.seeds import seeded_starts
from sync_gym.wrappers import SaturatedAction

ENVS = 1024
_LAYOUTS = ("layout (N, B)", "layout (B, N)")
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


class Trial(NamedTuple):
    """One setting of a peer."""

    tuning: str
    run: Callable[[Array], Array]
    episodes: int
    """Enough to time it on."""


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def _in_batches(rollout: Rollout, theta: Array, batch: int, axis: int, threads: int) -> Array:
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(lambda part: rollout(part, axis), np.split(theta, len(theta) // batch))))


def _eager_trials(library: str, theta: Array, quick: bool) -> Iterator[Trial]:
    shares = (2,) if quick else (2, 8, 32)
    for share, axis, threads in product(shares, (0, 1), {1, _paired_threads()}):
        batch, rollout = len(theta) // share, partial(eager.rollout, library)
        run = partial(_in_batches, rollout, batch=batch, axis=axis, threads=threads)
        yield Trial(f"batch {batch}, {_LAYOUTS[axis]}, {_threads_text(threads)}", run, batch * threads)


def _jax_trials(theta: Array, quick: bool, agent: str) -> Iterator[Trial]:
    from sync_gym.benchmarks.speed.peers import jitted

    for share, axis, threads in product((64,) if quick else (16, 32, 64, 128), (0, 1), {1, _paired_threads()}):
        slots = max(1, len(theta) // share)
        rollout = partial(jitted.rollout, slots=slots, agent=agent)
        run = partial(_in_batches, rollout, batch=len(theta) // threads, axis=axis, threads=threads)
        yield Trial(f"{slots} refilled slots, {_LAYOUTS[axis]}, {_threads_text(threads)}", run, len(theta))


def _paired_threads() -> int:
    """The most threads that divide the episodes evenly."""
    return min(2 ** int(np.log2(get_num_threads())), 32)


def _threads_text(threads: int) -> str:
    return f"{threads} thread{'s' * (threads > 1)}"


def _our_agent(agent: str, N: int) -> Agent:
    if agent == "held policy":
        env = SaturatedAction(gym.make(ENV_ID, N=N))
        return PolicyAgent(lambda seen: held_policy(seen[:, :N], seen[:, N:]), env)
    return Geometric(RHO) if agent == "geometric" else Greedy()


def race_rollouts(N: int, budget: float, quick: bool, agent: str = "greedy", tuning: str = "") -> Iterator[Race]:
    """Each peer gets its best batch size, memory layout and number of Python threads.

    Only JAX races the agents other than greedy. With a `tuning` it races alone, at that setting.
    """
    problem = Problem(N=N)
    count = 2 ** round(np.log2((2**14 if quick else 2**16) / N))
    starts = seeded_starts(problem, range(100_000, 100_000 + count)).theta
    for name in ("NumPy", "torch", "JAX") if agent == "greedy" and not tuning else ("JAX",):
        if not installed(name.lower()):
            continue
        theta = starts if name == "JAX" else starts[: count // 2]  # the slower peers get less of the same work
        ours = partial(evaluate, _our_agent(agent, N), problem, theta0=theta)
        times = ours().times
        work, costs = times * N / problem.dt / 1e9, {}
        trials = _jax_trials(theta, quick, agent) if name == "JAX" else _eager_trials(name.lower(), theta, quick)
        for trial in (trial for trial in trials if tuning in ("", trial.tuning)):
            run = partial(trial.run, theta[: trial.episodes])
            costs[trial] = best_seconds([run], 0, warm_up=name == "JAX")[0] / work[: trial.episodes].sum()
        # One timing picks a setting only roughly, and the closest peer deserves a second choice and more turns.
        is_close = name == "JAX" and not quick
        finalists = sorted(costs, key=lambda trial: costs[trial])[: 2 if is_close else 1]
        runs = [partial(trial.run, theta) for trial in finalists]
        # A policy computes in float32, whose rounding may move a rare episode by a step.
        share = 0.995 if agent == "held policy" else 1
        agrees = all(np.isclose(run(), times, atol=1e-9).mean() >= share for run in runs)
        ours_took, *took = best_seconds([ours, *runs], budget * (2 if is_close else 1), warm_up=False)
        best = finalists[int(np.argmin(took))]
        yield Race(f"{agent} rollouts", N, name, best.tuning, ours_took / work.sum(), min(took) / work.sum(), agrees)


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
    theta = native_envs(N)[0].theta
    peers: list[tuple[str, str, Any, int]] = [("NumPy", _LAYOUTS[axis], BatchedEnv(theta, axis), 5) for axis in (0, 1)]
    if installed("jax"):
        from sync_gym.benchmarks.speed.peers import jitted

        peers += [("JAX", _LAYOUTS[axis], jitted.VectorEnv(theta, axis), 20) for axis in (0, 1)]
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
