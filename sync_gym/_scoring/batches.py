"""A problem's starts in batches, scored here or on an executor."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from sync_gym._engines import AnyEpisodes, Engine, started_episodes
from sync_gym._scoring.runner import Begin, Runner, Watched
from sync_gym._scoring.shapes import Shapes
from sync_gym._starts import Drawn, starts_of
from sync_gym._support.checks import Array
from sync_gym._support.shipping import Parcel
from sync_gym.policy import _PolicyBase
from sync_gym.problem import Problem
from sync_gym.systems._traits import overrides

Report = Callable[[int], None]


class Scored(NamedTuple):
    first: int
    scores: Array
    """Rows of the steps, the last r, and whether the goal was reached."""
    taped: dict[int, list[Array]]
    """The controls of the episodes that were watched."""


@lru_cache(maxsize=2)
def recent_starts(problem: Problem, seeds: bytes) -> Drawn:
    """Seeding a generator costs more than a whole rollout at small N, and agents are scored in a row."""
    return starts_of(problem, np.frombuffer(seeds, np.int64))


@dataclass(frozen=True, eq=False)
class SeedBatch:
    """`first` is the place of its first episode among all."""

    problem: Problem
    seeds: Array
    theta0: Array | None
    first: int = 0
    engine: Engine = None
    filled: "SeedBatch | None" = None
    """For a last batch that is short: the same, after as many earlier episodes as give it the others' shape."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's system goes to the workers as an agent does."""
        problem = self.problem if self.problem.system is None else Parcel(self.problem)
        return _received, (problem, self.seeds, self.theta0, self.first, self.engine, self.filled)

    def part(self, first: int, size: int) -> "SeedBatch":
        rows = slice(first, first + size)
        theta0 = None if self.theta0 is None else self.theta0[rows]
        return replace(self, seeds=self.seeds[rows], theta0=theta0, first=self.first + first)

    def split(self, size: int) -> list["SeedBatch"]:
        *full, last = (self.part(first, size) for first in range(0, len(self.seeds), size))
        is_short = full and len(last.seeds) < size
        return [*full, replace(last, filled=self.part(len(self.seeds) - size, size)) if is_short else last]

    def episodes(self) -> AnyEpisodes:
        problem, seeds, theta0 = self.problem, self.seeds, self.theta0
        # A replayed episode must not push a block out of the cache, and a user's `start` may read a global.
        is_kept = theta0 is None and len(seeds) > 1 and not overrides(problem._system, "start")
        starts = recent_starts(problem, seeds.tobytes()) if is_kept else starts_of(problem, seeds, theta0)
        return started_episodes(problem, starts, self.engine, self.first)

    def score(
        self,
        agent: Any,
        report: Report = lambda _: None,
        begin: Begin | None = None,
        watched: Watched | None = None,
        shapes: Shapes | None = None,
    ) -> Scored:
        shapes = shapes or Shapes.on(self.engine)
        batch = self.filled if shapes.are_fixed and self.filled else self
        episodes, spare = batch.episodes(), self.first - batch.first
        episodes.abandon(np.arange(spare))
        own = {at: count for at, count in (watched or {}).items() if at >= self.first}
        runner = Runner(agent, episodes, batch.seeds, begin, own, shapes)
        runner.run(self.problem.max_steps, lambda: report(batch.first + int((~episodes.status.running).sum())))
        report(batch.first + len(episodes))
        return Scored(
            self.first, np.stack([episodes.status.steps, episodes.r, episodes.status.reached])[:, spare:], runner.taped
        )


def _received(problem: Problem | Parcel, *rest: Any) -> SeedBatch:
    return SeedBatch(problem.open() if isinstance(problem, Parcel) else problem, *rest)


def _score_shipped(parcel: Parcel, batch: SeedBatch, watched: Watched | None) -> tuple[Scored, list[str]]:
    agent = parcel.open()
    if not isinstance(agent, _PolicyBase):
        return batch.score(agent), []
    return batch.score(agent, begin=partial(agent._fast, on_copy=True), watched=watched), agent.assumptions


def score_batches(
    agent: Any, batches: Sequence[SeedBatch], executor: Executor | None, report: Report, watched: Watched | None = None
) -> Generator[Scored, None, None]:
    """In the order in which they finish. A policy takes its fast path."""
    if executor is None:
        begin, shapes = agent._fast if isinstance(agent, _PolicyBase) else None, Shapes.on(batches[0].engine)
        yield from (batch.score(agent, report, begin, watched, shapes) for batch in batches)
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
