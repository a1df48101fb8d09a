"""Suite 1: its tracks, and on each the times that score 0 and 1."""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from sync_gym._support.checks import Array
from sync_gym.benchmarks.board.scoring import Contest
from sync_gym.seeds import parse_seeds
from sync_gym.tracks import get_track

SUITE = 1
SEEDS = {"frozen": "frozen:1000", "select": "select"}


class Scale(NamedTuple):
    """Mean times on one track and block of seeds."""

    N: int
    none: float
    best: float
    best_agent: str
    greedy: float

    def score(self, times: Array | float) -> Array | float:
        return (self.none - times) / (self.none - self.best)


@cache
def scales(seeds: str) -> dict[str, Scale]:
    """By track, for "frozen" or "select"."""
    stored = json.loads(files("sync_gym.benchmarks").joinpath(f"data/suite-{SUITE}.json").read_text())["tracks"]
    return {name: Scale(one["N"], best_agent=one["best"], **one[seeds]) for name, one in stored.items()}


@cache
def contest(track: str, seeds: str) -> Contest:
    return Contest(get_track(track).problem(scales(seeds)[track].N), parse_seeds(SEEDS[seeds]))
