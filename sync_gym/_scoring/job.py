"""An evaluation's episodes, in groups that share a problem. Each group has its own engine and batches."""

import math
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from sync_gym._engines import Engine, choose_engine
from sync_gym._lanes.threads import get_num_threads
from sync_gym._portable.examination import examined
from sync_gym._profile import Profile
from sync_gym._scoring.batches import Report, Scored, SeedBatch, joined, on_workers
from sync_gym._scoring.cautions import cautions
from sync_gym._scoring.replay import score_checked
from sync_gym._scoring.runner import traced_with
from sync_gym._support.checks import Array, whole
from sync_gym.agent import runs_compiled
from sync_gym.family import Family
from sync_gym.problem import Problem, ProblemWarning

_BATCH_OSCILLATORS = 2**20
_CACHED_OSCILLATORS = 2**15  # a batch that stays in cache between calls of a Python agent
_BATCH_EPISODES = 2**14
_EXECUTOR_TASKS = 64


@dataclass(frozen=True, eq=False)
class Job:
    """The arguments of `evaluate`. `first` is the place of its first seed among all."""

    posed: Problem | Family
    seeds: Array
    theta0: Array | None
    batch_size: int | None
    engine: str | None
    device: object
    first: int = 0

    def _part(self, rows: slice) -> "Job":
        theta0 = None if self.theta0 is None else self.theta0[rows]
        return replace(self, seeds=self.seeds[rows], theta0=theta0, first=self.first + rows.start)

    def score(self, agent: object, executor: Executor | None = None, report: Report = lambda _: None) -> Scored:
        """An executor's workers share out the groups, or the batches if there is only one group."""
        groups, parts = self.posed._groups(len(self.seeds)), list[Scored]()
        if executor and len(groups) > 1:
            size = math.ceil(len(self.seeds) / _EXECUTOR_TASKS)
            tasks = (self._part(slice(first, first + size)).score for first in range(0, len(self.seeds), size))
            parts += on_workers(executor, agent, tasks, report)
        else:
            for rows in groups:
                parts.append(self._part(rows)._score_group(agent, executor, report))
        return joined(parts)

    def _score_group(self, agent: object, executor: Executor | None, report: Report) -> Scored:
        problem = self.posed._of_seed(int(self.seeds[0]))
        engine, note = choose_engine(problem, self.engine, self.device), ""
        if engine is None and self.engine is None and Profile.of(agent).pure:
            engine, note = traced_with(agent, problem)
        for text in cautions(problem, has_theta0=self.theta0 is not None):
            warnings.warn(text, ProblemWarning, stacklevel=4)
        size = self._batch_size(agent, problem, engine, is_shared=executor is not None)
        starts = SeedBatch(problem, self.seeds, self.theta0, 0, engine)
        parts = score_checked(agent, starts, size, executor, lambda finished: report(self.first + finished))
        return joined(parts, note)._replace(first=self.first)

    def _batch_size(self, agent: object, problem: Problem, engine: Engine, is_shared: bool) -> int:
        profile, compiled, count = Profile.of(agent), runs_compiled(agent), len(self.seeds)
        if self.batch_size is not None:
            return min(whole("batch_size", self.batch_size, 1), profile.episodes_per_batch or self.batch_size)
        if engine is None:
            most = (_BATCH_OSCILLATORS if compiled or profile.reset else _CACHED_OSCILLATORS) // problem.N
        else:  # batches of equal size, since the last may have to be filled
            most = math.ceil(count / math.ceil(count / examined(problem).episodes_in_a_batch(engine)))
        size = min(most, _BATCH_EPISODES, -(-count // _EXECUTOR_TASKS) if is_shared else count)
        if profile.episodes_per_batch:
            return min(whole("episodes_per_batch", profile.episodes_per_batch, 1), max(size, 1))
        if engine is not None:
            return size
        pack = 1 if problem.coupling is None else 8
        return max(size, pack * (get_num_threads() if compiled and not is_shared else 1))
