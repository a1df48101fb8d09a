"""The challenge's tasks."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from sync_gym.family import Family
from sync_gym.problem import Problem
from sync_gym.tracks._lookup import get_track
from sync_gym.tracks._random_graphs import UNSEEN_KINDS, random_graph

BUDGET = 1_000_000
"""Steps of a task's environment for each run, in the division "learned"."""


def _on_an_unseen_graph(N: int, rng: np.random.Generator) -> dict[str, Any]:
    return {"coupling": random_graph(N, rng, UNSEEN_KINDS)}


@dataclass(frozen=True)
class ChallengeTask:
    """A track at its largest N, behind a fixed interface."""

    name: str
    question: str
    track: str
    """Its environment draws this track's episodes, and shows only the signal if the track does."""
    control_dt: float
    max_edges: int | None = None
    """If given, its environment shows a `GraphObservation`, and it is scored on kinds of graph that it never draws."""

    @property
    def env_id(self) -> str:
        return f"KuramotoChallenge-{self.name}-v0"

    @property
    def _signal_noise(self) -> float | None:
        return get_track(self.track).signal_noise

    def problem(self) -> Problem | Family:
        """What it is scored on."""
        return _scored(self)


@cache
def _scored(task: ChallengeTask) -> Problem | Family:
    track = get_track(task.track)
    return (track if task.max_edges is None else replace(track, name=task.name, drawn=_on_an_unseen_graph)).problem()


TASKS = {
    task.name: task
    for task in (
        ChallengeTask("marginal", "can it forgo early progress?", "marginal", 0.2),
        ChallengeTask("locking", "can it reach and hold?", "locking", 0.2),
        ChallengeTask("grid", "can it steer a stiff system with five inputs?", "grid", 0.05),
        ChallengeTask("pinned", "can it act through a network?", "pinned", 0.4),
        ChallengeTask("rhythm", "can it identify a system from one noisy signal?", "rhythm", 0.1),
        ChallengeTask("transfer", "does it hold on graphs of kinds it never saw?", "graphs", 0.2, max_edges=300),
    )
}


def get_task(name: str) -> ChallengeTask:
    """The task of the challenge called `name`."""
    if name not in TASKS:
        raise ValueError(f"unknown task {name!r}; the challenge has {', '.join(TASKS)}")
    return TASKS[name]
