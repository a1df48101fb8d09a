"""`sync-gym compile`."""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym
import numba
import numpy as np

import sync_gym
from dp_oracle import solve, solve_semi_lagrangian
from sync_gym import ENV_ID, EnvAgent, Family, Problem, UnsupportedProblem, evaluate, get_track
from sync_gym._support.progress import progress_bar
from sync_gym.agents import make_agent
from sync_gym.agents.registry import BUILT_IN
from sync_gym.core.streamed import MIN_ROWS
from sync_gym.network import named_graph
from sync_gym.systems import Delayed
from sync_gym.systems._traits import KURAMOTO
from sync_gym.tracks import TRACKS
from sync_gym.wrappers import GraphObservation, HarmonicAction, MomentObservation, ResidualAction, SignalObservation

_WRAPPERS = (
    HarmonicAction,
    MomentObservation,
    partial(ResidualAction, agent="greedy"),
    partial(SignalObservation, noise=0.1),
    partial(GraphObservation, hops=(1,)),
)


@dataclass
class Config:
    """Compile the simulator and every shipped agent now, so that no later run waits. For a container's image."""


def _score(problem: Problem | Family, names: list[str]) -> None:
    for name in names:
        with suppress(UnsupportedProblem):
            evaluate(make_agent(name), problem, "train:2")


def _step(problem: Problem | Family) -> None:
    size = problem._sample.actuation.size
    for wrap in _WRAPPERS:
        with suppress(UnsupportedProblem):
            envs = wrap(gym.make_vec(ENV_ID, 2, problem=problem))
            envs.reset(seed=0)
            envs.step(np.zeros(envs.action_space.shape))
    evaluate(EnvAgent(lambda _: np.ones(size), gym.make(ENV_ID, problem=problem)), problem, "train:2")
    evaluate(lambda state: np.ones((len(state.r), size)), problem, "train:2")


def _solve() -> None:
    problem = Problem(N=3)
    field = solve(problem, 32, backend="numba")
    field.gradient(field.values[0, :3])
    solve_semi_lagrangian(problem, 32)
    evaluate(make_agent("dp", field=field), problem, "train:2")


def _jobs() -> Iterator[tuple[str, Callable[[], object]]]:
    """Short episodes that between them reach all the compiled code."""
    names = [name for name in BUILT_IN if name != "dp"]
    for name, track in TRACKS.items():
        problem = track.problem(t_max=0.3, dwell=0.1 * ("dwell" in track.settings))
        can_plan = problem._sample._has_only(KURAMOTO) or find_spec("jax")
        yield f"environments on {name}", partial(_step, problem)
        yield f"agents on {name}", partial(_score, problem, [one for one in names if one != "expert" or can_plan])
    for large in (Problem(N=8 * MIN_ROWS, t_max=0.05), Problem(coupling=named_graph("ring", 300), t_max=0.05)):
        yield "large problems", partial(_score, large, ["greedy", "random"])
    yield "one delay for all", partial(_score, Problem(system=Delayed(0.05), t_max=0.05), ["greedy"])
    yield (
        "other engines",
        partial(evaluate, make_agent("geometric"), get_track("noisy").problem(t_max=0.05), [0], engine="numpy"),
    )
    yield "the oracle", _solve


def main(config: Config) -> None:
    folder = Path(sync_gym.__file__).parent
    if not numba.config.CACHE_DIR:
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            print(f"sync-gym: warning: {folder} is read-only, so the code goes to your home folder", file=sys.stderr)
    began = time.monotonic()
    with warnings.catch_warnings(action="ignore"), progress_bar("compiling", len(jobs := list(_jobs()))) as update:
        for done, (label, job) in enumerate(jobs):
            update(done, label)
            job()
    print(f"compiled for {numba.config.CPU_NAME or 'this processor'} in {time.monotonic() - began:.0f} s")
