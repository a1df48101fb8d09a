"""Scoring an agent under the benchmark's protocol."""

import math
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sync_gym._engines import Engine, choose_engine
from sync_gym._lanes.threads import get_num_threads
from sync_gym._portable.examination import examined
from sync_gym._profile import Profile
from sync_gym._scoring.batches import SeedBatch, score_batches
from sync_gym._scoring.cautions import cautions
from sync_gym._scoring.members import score_members
from sync_gym._scoring.replay import score_policy
from sync_gym._support.checks import Array, finite, whole
from sync_gym._support.shipping import arrives_whole
from sync_gym.agent import as_agent, runs_compiled
from sync_gym.family import Family
from sync_gym.policy import _PolicyBase
from sync_gym.problem import Problem, ProblemWarning
from sync_gym.seeds import Seeds, parse_seeds

_BATCH_OSCILLATORS = 2**20
_CACHED_OSCILLATORS = 2**15  # a batch that stays in cache between calls of a Python agent
_BATCH_EPISODES = 2**14
_EXECUTOR_TASKS = 64
_CHANGED_ON_THE_WAY = (
    "the executor's workers may score another problem: its code, or a global or a file that it uses, differs there. "
    "Pass such values as fields of the system, or score without an executor"
)


@dataclass(frozen=True, eq=False)
class Result:
    """One entry for each seed, in order. A miss has `reached` false and the time `t_max`."""

    problem: Problem | Family
    seeds: Array
    times: Array
    reached: Array
    final_r: Array

    @property
    def mean(self) -> float:
        return float(self.times.mean())

    @property
    def reach_rate(self) -> float:
        return float(self.reached.mean())

    def __repr__(self) -> str:
        return (
            f"Result(N={self.problem.N}, {len(self.times)} seeds, mean={self.mean:.4f}, reached={self.reach_rate:.1%})"
        )


def evaluate(
    agent: Any,
    problem: Problem | Family,
    seeds: Seeds | None = None,
    *,
    theta0: Any = None,
    progress: Callable[[int], None] | None = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    engine: str | None = None,
    device: object = None,
) -> Result:
    """Measure the first time k * dt at which the goal is met, from each start.

    Args:
        agent: an `Agent`, or a function of the `State`.
        problem: a `Problem`, or a `Family`, whose seeds are scored one at a time.
        seeds: integers, or text such as "train" or "0-99". Defaults to the frozen block.
        theta0: phases (B, N) to start from instead, or a mapping from the nodes' labels. Any frequencies and
            noise still come from `seeds`, which then default to 0 .. B-1.
        progress: called with the number of episodes finished so far.
        executor: any `concurrent.futures` executor, to score the batches on.
        batch_size: episodes in a batch. It bounds memory and never changes a result.
        engine: "core", "numpy", "torch" or "jax". By default the compiled core, or NumPy for a `system`.
        device: for torch and JAX, such as "cpu" or "cuda:0".

    Raises:
        AgentError: the agent raised, or returned NaN or a wrong shape.
        FaultySystem: a method of the problem's system is at fault, or an episode diverged.

    Warns:
        ProblemWarning: `dt` is too long for the goal or the system, or the goal holds nearly from the start.
    """
    agent = as_agent(agent)
    if not isinstance(problem, Problem | Family):
        raise TypeError(f"problem must be a Problem, such as Problem(N=10), or a Family; got {problem!r}")
    if theta0 is not None:
        theta0 = problem._sample.in_node_order("theta0", theta0)
        theta0 = finite("theta0", np.atleast_2d(finite("theta0", theta0)), (None, problem.N))
    if seeds is None:
        seeds = "frozen" if theta0 is None else range(len(theta0))
    chosen = parse_seeds(seeds)
    if theta0 is not None and len(theta0) != len(chosen):
        raise ValueError(f"theta0 has {len(theta0)} rows, but there are {len(chosen)} seeds")
    report = progress or (lambda finished: None)
    if executor and not arrives_whole(problem if isinstance(problem, Family) else problem.system, executor):
        warnings.warn(_CHANGED_ON_THE_WAY, ProblemWarning, stacklevel=2)
    if isinstance(problem, Family):
        score = partial(_score_member, problem, chosen, theta0, batch_size=batch_size, engine=engine, device=device)
        with Profile.of(agent).posed_as(problem):
            times, reached, r = score_members(agent, score, len(chosen), executor, report)
        return Result(problem, chosen, times, reached > 0, r)
    chosen_engine = choose_engine(problem, engine, device)
    for text in cautions(problem):
        warnings.warn(text, ProblemWarning, stacklevel=2)
    if theta0 is not None and problem.system is not None and examined(problem).discards_phases:
        text = f"theta0 replaces only theta, which {type(problem.system).__name__}.after_step sets anew at once"
        warnings.warn(text, ProblemWarning, stacklevel=2)
    if batch_size is None:
        batch_size = _batch_size(agent, problem, len(chosen), executor is not None, chosen_engine)
    size = min(whole("batch_size", batch_size, 1), Profile.of(agent).episodes_per_batch or batch_size)
    starts = SeedBatch(problem, chosen, theta0, 0, chosen_engine)
    if isinstance(agent, _PolicyBase) and agent._is_checked:
        parts = score_policy(agent, starts, size, executor, report)
    else:
        parts = list(score_batches(agent, starts.split(size), executor, report))
    steps, r, done = np.concatenate([part.scores for part in sorted(parts, key=lambda part: part.first)], axis=1)
    reached = done > 0
    return Result(problem, chosen, np.where(reached, steps * problem.dt, problem.t_max), reached, r)


def _score_member(
    family: Family, seeds: Array, theta0: Array | None, agent: object, place: int, **options: Any
) -> tuple[float, bool, float]:
    seed, start = int(seeds[place]), None if theta0 is None else theta0[place]
    result = evaluate(agent, family.problem(seed), [seed], theta0=start, **options)
    return result.times[0], result.reached[0], result.final_r[0]


def _batch_size(agent: Any, problem: Problem, count: int, shared: bool, engine: Engine) -> int:
    compiled = runs_compiled(agent)
    if engine is None:
        most = (_BATCH_OSCILLATORS if compiled or Profile.of(agent).reset else _CACHED_OSCILLATORS) // problem.N
    else:  # batches of equal size, since the last may have to be filled
        most = math.ceil(count / math.ceil(count / examined(problem).episodes_in_a_batch(engine)))
    size = min(most, _BATCH_EPISODES, -(-count // _EXECUTOR_TASKS) if shared else count)
    if preferred := Profile.of(agent).episodes_per_batch:
        return min(whole("episodes_per_batch", preferred, 1), max(size, 1))
    if engine is not None:
        return size
    pack = 1 if problem.coupling is None else 8
    return max(size, pack * (get_num_threads() if compiled and not shared else 1))
