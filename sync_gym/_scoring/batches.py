"""A problem's starts in batches, scored here or on an executor."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from sync_gym._scoring.runner import Begin, Runner, Watched
from sync_gym._scoring.shipping import Parcel
from sync_gym._support.checks import Array
from sync_gym.core.episodes import Episodes
from sync_gym.policy import _PolicyBase
from sync_gym.problem import Problem
from sync_gym.seeds import Starts, seeded_starts

Report = Callable[[int], None]


class Scored(NamedTuple):
    first: int
    scores: Array
    """Rows of the steps, the last r, and whether the goal was reached."""
    taped: dict[int, list[Array]]
    """The controls of the episodes that were watched."""


@lru_cache(maxsize=2)
def _recent_starts(problem: Problem, seeds: bytes) -> Starts:
    """Seeding a generator costs more than a whole rollout at small N, and agents are scored in a row."""
    return seeded_starts(problem, np.frombuffer(seeds, np.int64))


@dataclass(frozen=True, eq=False)
class Batch:
    """`first` is the place of its first episode among all."""

    problem: Problem
    seeds: Array
    theta0: Array | None
    first: int = 0

    def part(self, first: int, size: int) -> "Batch":
        rows = slice(first, first + size)
        theta0 = None if self.theta0 is None else self.theta0[rows]
        return replace(self, seeds=self.seeds[rows], theta0=theta0, first=self.first + first)

    def split(self, size: int) -> list["Batch"]:
        return [self.part(first, size) for first in range(0, len(self.seeds), size)]

    def episodes(self) -> Episodes:
        problem, seeds, theta0 = self.problem, self.seeds, self.theta0
        if theta0 is not None and not problem.has_frequencies and problem.noise == 0:
            episodes = Episodes.from_phases(theta0, problem)
        else:  # a replayed episode must not push a block out of the cache
            starts = _recent_starts(problem, seeds.tobytes()) if len(seeds) > 1 else seeded_starts(problem, seeds)
            episodes = Episodes.from_starts(problem, starts if theta0 is None else starts._replace(theta=theta0))
        episodes.first = self.first
        return episodes

    def score(
        self, agent: Any, report: Report = lambda _: None, begin: Begin | None = None, watched: Watched | None = None
    ) -> Scored:
        episodes = self.episodes()
        runner = Runner(agent, episodes, self.seeds, begin, watched)
        runner.run(self.problem.max_steps, lambda: report(self.first + int((~episodes.running).sum())))
        report(self.first + len(episodes))
        return Scored(self.first, np.stack([episodes.steps, episodes.r, episodes.reached]), runner.taped)


def _score_shipped(parcel: Parcel, batch: Batch, watched: Watched | None) -> tuple[Scored, list[str]]:
    agent = parcel.open()
    if not isinstance(agent, _PolicyBase):
        return batch.score(agent), []
    return batch.score(agent, begin=partial(agent._fast, on_copy=True), watched=watched), agent.assumptions


def score_batches(
    agent: Any, batches: Sequence[Batch], executor: Executor | None, report: Report, watched: Watched | None = None
) -> Generator[Scored, None, None]:
    """In the order in which they finish. A policy takes its fast path."""
    if executor is None:
        begin = agent._fast if isinstance(agent, _PolicyBase) else None
        yield from (batch.score(agent, report, begin, watched) for batch in batches)
        return
    parcel, finished = Parcel(agent), 0
    futures = [executor.submit(_score_shipped, parcel, batch, watched) for batch in batches]
    try:
        for future in as_completed(futures):
            scored, assumptions = future.result()
            for text in assumptions:
                agent._assume(text)
            finished += scored.scores.shape[1]
            report(finished)
            yield scored
    finally:
        for future in futures:
            future.cancel()
