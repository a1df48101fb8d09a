"""A problem's starts in batches, scored here or on an executor."""

from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from sync_gym._engines import AnyEpisodes, Engine, started_episodes
from sync_gym._portable.examination import measures_of
from sync_gym._scoring.adapter import adapter_of
from sync_gym._scoring.runner import Begin, Runner, Watched
from sync_gym._scoring.shapes import Shapes
from sync_gym._starts import Drawn, starts_of
from sync_gym._support.checks import Array
from sync_gym._support.shipping import Parcel, Travelling
from sync_gym.problem import Problem
from sync_gym.systems._traits import overrides

Report = Callable[[int], None]


class Scored(NamedTuple):
    first: int
    scores: Array
    """Rows of the time, whether that is no miss, the last r, the cost, and each measure."""
    measures: tuple[str, ...]
    taped: dict[int, list[Array]]
    """The controls of the episodes that were watched."""
    engine: str = "core"
    note: str = ""
    """Why some code was not compiled."""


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
        agent: object,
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
        status, problem = episodes.status, self.problem
        times, (mean_cost, *measures) = np.where(status.reached, status.t, problem.t_max), status.means.T
        scores = np.stack([times, status.reached | (problem.goal == "none"), episodes.r, times * mean_cost, *measures])
        ran = () if episodes.engine is None else (episodes.engine.ran, episodes.engine.note)
        return Scored(self.first, scores[:, spare:], measures_of(problem), runner.taped, *ran)


def _on_worker(parcel: Parcel, task: Travelling) -> tuple[Scored, list[str]]:
    agent = parcel.open()
    return task.thing(agent), adapter_of(agent).assumptions


def on_workers(
    executor: Executor, agent: object, tasks: Iterable[Callable[[object], Scored]], report: Report
) -> Generator[Scored, None, None]:
    """Each task is given its own copy of the agent. They come back in the order in which they finish."""
    parcel, finished = Parcel(agent), 0
    futures = [executor.submit(_on_worker, parcel, Travelling(task)) for task in tasks]
    try:
        for future in as_completed(futures):
            scored, assumptions = future.result()
            for text in assumptions:
                adapter_of(agent)._assume(text)
            finished += scored.scores.shape[1]
            report(finished)
            yield scored
    finally:
        for future in futures:
            future.cancel()


def score_on_copy(batch: SeedBatch, watched: Watched | None, agent: object) -> Scored:
    return batch.score(agent, begin=partial(adapter_of(agent)._fast, on_copy=True), watched=watched)


def score_batches(
    agent: object,
    batches: Sequence[SeedBatch],
    executor: Executor | None,
    report: Report,
    watched: Watched | None = None,
) -> Generator[Scored, None, None]:
    """In any order. A policy takes its fast path."""
    if executor:
        return on_workers(executor, agent, (partial(score_on_copy, batch, watched) for batch in batches), report)
    shapes = Shapes.on(batches[0].engine)
    return (batch.score(agent, report, adapter_of(agent)._fast, watched, shapes) for batch in batches)


def joined(parts: Iterable[Scored], note: str = "") -> Scored:
    parts = sorted(parts, key=lambda part: part.first)
    if len({part.measures for part in parts}) > 1:
        raise ValueError("a family's problems must agree in the names of their measures")
    scores, engines = np.concatenate([part.scores for part in parts], axis=1), sorted({part.engine for part in parts})
    note = next((one.note for one in parts if one.note), note)
    return parts[0]._replace(scores=scores, taped={}, engine=" and ".join(engines), note=note)
