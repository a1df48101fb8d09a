"""The closed-form laws' default constants, which `sync-gym train constants` chooses on the train block."""

import json
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import numpy as np

from sync_gym.agents.anchors import _nearest_track
from sync_gym.agents.registry import make_agent
from sync_gym.problem import Problem
from sync_gym.tracks._lookup import tracks_like


def data_file(name: str) -> Any:
    return files("sync_gym.agents") / "data" / name


@cache
def _table() -> dict[str, Any]:
    return dict(json.loads(data_file("constants.json").read_text())["tracks"])


@lru_cache(maxsize=256)
def _fitted_track(problem: Problem) -> str:
    return _nearest_track(problem, [name for name, table in _table().items() if "rho" in table])


@lru_cache(maxsize=256)
def default_constant(name: str, problem: Problem) -> float:
    """The constant of the problem's track, or of the most similar one: linear in log N, and flat past the ends."""
    table = _table()[_fitted_track(problem)]
    return float(np.interp(np.log(problem.N), np.log(table["N"]), table[name]))


def _track_constant(track: str, name: str) -> float:
    return float(_table()[track][name][-1])


def signal_constant(law: str, name: str) -> float:
    """A constant of a law that sees only the signal, as fitted on the `desync` track."""
    return _track_constant("desync", f"{law}.{name}")


def signal_track(law: str, problem: Problem) -> str:
    """The most similar track on which such a law was fitted."""
    fitted = [name for name, table in _table().items() if any(key.startswith(f"{law}.") for key in table)]
    return next(name for name in (*(track.name for track in tracks_like(problem)), *fitted) if name in fitted)


def generalist_reserve() -> float:
    """That of the shipped weights."""
    return float(make_agent("generalist").reserve)
