"""What users' plain array code costs, beside the other ways to run it. Costs are for each oscillator and RK4 step."""

from collections.abc import Callable
from functools import partial

import gymnasium as gym
import numpy as np

from sync_gym import ENV_ID, Problem, evaluate, get_track
from sync_gym._starts import starts_of
from sync_gym._support.checks import Array
from sync_gym.agents.greedy import Greedy
from sync_gym.benchmarks.speed.peers._harmonics import Harmonics, ReadmeAgent, greedy_steps
from sync_gym.benchmarks.speed.races import Race, installed, stepper
from sync_gym.benchmarks.speed.timing import best_seconds

_STEPS = 10
OWN = Problem(N=100, dt=0.025, system=Harmonics())


def _times(agent: object, problem: Problem, seeds: range, engine: str | None = None) -> Callable[[], Array]:
    return lambda: evaluate(agent, problem, seeds, engine=engine).times


def by_hand(problem: Problem, seeds: range) -> Callable[[], Array]:
    given = starts_of(problem, seeds).theta, problem.K, problem.dt, problem.r_target, problem.max_steps
    return lambda: greedy_steps(*given) * problem.dt


def _rollouts(work: str, way: str, peer: str, problem: Problem, budget: float, *runs: Callable[[], Array]) -> Race:
    times, others = (run() for run in runs)
    ours, theirs = np.array(best_seconds(list(runs), budget, False)) * 1e9 / (times.sum() * problem.N / problem.dt)
    return Race(work, problem.N, peer, way, ours, theirs, bool(np.allclose(times, others, atol=1e-9)))


def _steps(name: str, problem: Problem, count: int, budget: float) -> Race:
    make = partial(gym.make_vec, num_envs=count) if count > 1 else gym.make
    pair = [make(ENV_ID, problem=problem, engine=engine) for engine in ("numba", "numpy")]
    actions = np.random.default_rng(0).uniform(-1, 1, pair[0].action_space.shape).astype(np.float32)
    seen, plain = ((envs.reset(seed=100_000), envs.step(actions))[1][0] for envs in pair)
    took = np.full(2, np.inf)
    for _ in range(round(50 * budget)):
        for env in pair if count == 1 else ():  # a vector environment restarts by itself
            env.reset(seed=100_000)
        took = np.minimum(took, best_seconds([stepper(envs, actions, _STEPS) for envs in pair], 0, False))
    ours, theirs = took * 1e9 / (_STEPS * count * problem.N * problem.steps_in(0.05))
    work = f"a step of {count} environments of {name}" if count > 1 else f"one env.step of {name}"
    return Race(work, problem.N, "numpy", "numba", ours, theirs, bool(np.allclose(seen, plain, atol=1e-5)))


def race_engines(budget: float) -> list[Race]:
    """Each `evaluate` traces its code again, within its time. Nothing is timed until it has been compiled."""
    seeds, paper, work = range(100_000, 100_500), Problem(N=100), "greedy on a user's system"
    greedy, readme = (
        partial(_times, Greedy(), OWN, seeds),
        [_times(ReadmeAgent(pure), paper, seeds) for pure in (True, False)],
    )
    races = [
        _rollouts(work, "numba", "a Numba loop for it alone", OWN, 3 * budget, greedy("numba"), by_hand(OWN, seeds)),
        _rollouts("the README's agent", "pure = True", "without", paper, budget, *readme),
        _steps("a user's system", OWN, 256, budget),
        *(_steps(name, get_track(name).problem(), 256, budget) for name in ("swarm", "grid")),
        _steps("a user's system", OWN, 1, 10 * budget),
    ]
    return races + [
        _rollouts(
            work, name, "numpy", OWN, budget, *(_times(Greedy(), OWN, seeds[:200], one) for one in (name, "numpy"))
        )
        for name in ("jax", "torch")
        if installed(name)
    ]


def engine_table(races: list[Race]) -> list[list[str]]:
    rows = [["plain array code, on one core", "on", "beside", "N", "ns", "speed-up", "same answers"]]
    for race in races:
        numbers = str(race.N), f"{race.ours:.3g}", f"{race.theirs / race.ours:.1f}x"
        rows.append([race.work, race.tuning, race.peer, *numbers, "yes" if race.agrees else "NO"])
    return rows
