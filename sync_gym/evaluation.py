"""Scoring an agent under the benchmark's protocol."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from sync_gym._profile import Profile
from sync_gym._scoring.job import Job
from sync_gym._support.checks import Array, finite
from sync_gym._support.shipping import arrives_whole
from sync_gym.agent import as_agent
from sync_gym.family import Family
from sync_gym.problem import Problem, ProblemWarning
from sync_gym.seeds import Seeds, parse_seeds

_CHANGED_ON_THE_WAY = (
    "the executor's workers may score another problem: its code, or a global or a file that it uses, differs there. "
    "Pass such values as fields of the system, or score without an executor"
)


@dataclass(frozen=True, eq=False)
class Result:
    """One entry for each seed, in order. A miss has `reached` false and the time `t_max`.

    Without a goal, every episode has the time `t_max`, and none is a miss.
    """

    problem: Problem | Family
    seeds: Array
    times: Array
    reached: Array
    final_r: Array
    engine: str = "core"
    """The one that ran."""
    engine_note: str = ""
    """Why some code ran on NumPy and was not compiled, with its file and line."""
    costs: Array = None  # type: ignore[assignment]
    """The system's cost, integrated over the episode. By default that is the time."""
    measures: dict[str, Array] = field(default_factory=dict)
    """Each of the system's measures, averaged over the episode's time."""

    def __post_init__(self) -> None:
        if self.costs is None:
            object.__setattr__(self, "costs", self.times)

    @property
    def mean(self) -> float:
        """The mean cost."""
        return float(self.costs.mean())

    @property
    def reach_rate(self) -> float:
        return float(self.reached.mean())

    def __repr__(self) -> str:
        scores = f"{len(self.times)} seeds, mean={self.mean:.4f}, reached={self.reach_rate:.1%}"
        return f"Result(N={self.problem.N}, {scores}{f'; {self.engine_note}' * bool(self.engine_note)})"


def evaluate(
    agent: object,
    problem: Problem | Family,
    seeds: Seeds | None = None,
    *,
    theta0: object = None,
    progress: Callable[[int], None] | None = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    engine: str | None = None,
    device: object = None,
) -> Result:
    """Measure the first time k * dt at which the goal is met, from each start, and the cost until then.

    Args:
        agent: an `Agent`, or a function of the `State`.
        problem: a `Problem`, or a `Family`, whose seeds are scored one at a time.
        seeds: integers, or text such as "train" or "0-99". Defaults to the frozen block.
        theta0: phases (B, N) to start from instead, or a mapping from the nodes' labels. Any frequencies and
            noise still come from `seeds`, which then default to 0 .. B-1.
        progress: called with the number of episodes finished so far.
        executor: any `concurrent.futures` executor, to score the batches on.
        batch_size: episodes in a batch. It bounds memory and never changes a result.
        engine: "core", "numba", "numpy", "torch" or "jax". By default the core, or Numba for a `system` or a pure
            agent. Code that Numba cannot compile then runs on NumPy; with "numba" named, that is a `ValueError`.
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
    if executor and not arrives_whole(problem._code, executor):
        warnings.warn(_CHANGED_ON_THE_WAY, ProblemWarning, stacklevel=2)
    job = Job(problem, chosen, theta0, batch_size, engine, device)
    with Profile.of(agent).posed_as(problem):
        scored = job.score(agent, executor, progress or (lambda finished: None))
    times, reached, r, costs, *means = scored.scores
    measures = dict(zip(scored.measures, means, strict=True))
    return Result(problem, chosen, times, reached > 0, r, scored.engine, scored.note, costs, measures)
