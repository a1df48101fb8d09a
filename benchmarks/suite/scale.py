"""What is scored, and against what: on suite 1's tracks, and on the challenge's tasks."""

import json
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.benchmarks.board.scoring import Contest
from sync_gym.benchmarks.suite._admission import TaskContest
from sync_gym.seeds import parse_seeds
from sync_gym.tracks import TASKS, get_track

SUITE = 1
SEEDS = {"frozen": "frozen:1000", "select": "select"}
_CHALLENGE = 1
_CHALLENGE_SEEDS = {"frozen": "frozen:200", "select": "select:48"}


class Scale(NamedTuple):
    """Mean times on one track and block of seeds."""

    N: int
    none: float
    best: float
    best_agent: str
    greedy: float

    def score(self, times: Array | float) -> Array | float:
        return (self.none - times) / (self.none - self.best)


def _stored(name: str) -> dict[str, Any]:
    return dict(json.loads(files("sync_gym.benchmarks").joinpath(f"data/{name}.json").read_text())["tracks"])


@cache
def scales(seeds: str) -> dict[str, Scale]:
    """By track, for "frozen" or "select"."""
    stored = _stored(f"suite-{SUITE}")
    return {name: Scale(one["N"], best_agent=one["best"], **one[seeds]) for name, one in stored.items()}


@cache
def contest(track: str, seeds: str) -> Contest:
    return Contest(get_track(track).problem(scales(seeds)[track].N), parse_seeds(SEEDS[seeds]))


@cache
def reference_costs(task: str, seeds: str) -> Array:
    """The costs that score 1 on a task of the challenge, for each of its "frozen" or "select" seeds."""
    return np.array(_stored(f"challenge-{_CHALLENGE}")[task][seeds])[: len(parse_seeds(_CHALLENGE_SEEDS[seeds]))]


@cache
def _task_contest(task: str, seeds: str) -> TaskContest:
    return TaskContest(TASKS[task].problem(), parse_seeds(_CHALLENGE_SEEDS[seeds]), task=TASKS[task])
