"""Frozen, named settings. Each has its own board."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

import gymnasium as gym
import numpy as np

from sync_gym._random_graphs import random_graph
from sync_gym._support.checks import whole
from sync_gym.family import Family
from sync_gym.network import Network
from sync_gym.problem import MAX_N, Problem
from sync_gym.systems import Delayed, Grid, Swarmalators, System


@cache
def _small_world() -> Network:
    edges = np.loadtxt(files("sync_gym").joinpath("data/small_world.txt").read_text().splitlines(), dtype=int)
    matrix = np.zeros((100, 100))
    matrix[edges[:, 0], edges[:, 1]] = 1
    return Network(matrix + matrix.T, "small-world")


def _on_small_world(N: int) -> dict[str, Any]:
    return {"coupling": _small_world()}


def _every_tenth(N: int) -> dict[str, Any]:
    return _on_small_world(N) | {"inputs": range(0, N, 10)}


def _four_electrodes(N: int) -> dict[str, Any]:
    """The oscillators lie along a line, and an electrode's effect falls off with the distance."""
    places, electrodes = (np.arange(N)[:, None] + 0.5) / N, (np.arange(4) + 0.5) / 4
    return {"inputs": 1 / (1 + ((places - electrodes) / 0.1) ** 2)}


def _new_england(N: int) -> dict[str, Any]:
    return {"system": Grid()}


@cache
def _in_a_cube(N: int) -> dict[str, Any]:
    """Random points. A link weakens with its length, and its delay grows in proportion."""
    points = np.random.default_rng(0).random((whole("N on the track delays", N, 2, 2000), 3))
    lengths, links = np.linalg.norm(points[:, None] - points, axis=2), ~np.eye(N, dtype=bool)
    weights = np.exp(-lengths / 0.5) * links
    steps = np.maximum(1, np.rint(0.75 * lengths / lengths[links].mean() / 0.025)) * links
    # Rounded, so that a processor's last bit in exp does not give the problem another name.
    return {"coupling": Network((N * N * weights / weights.sum()).round(9), "cube"), "system": Delayed(0.025 * steps)}


def _on_a_new_graph(N: int, rng: np.random.Generator) -> dict[str, Any]:
    return {"coupling": random_graph(N, rng)}


def _size_of(changes: dict[str, Any]) -> int:
    coupling = changes.get("coupling")
    if coupling is None:
        return len(changes["omega"])
    return int(
        coupling.N
        if isinstance(coupling, Network)
        else coupling.shape[0]
        if hasattr(coupling, "shape")
        else len(coupling)
    )


def _is_another_grid(given: object, own: object) -> bool:
    """A track's batteries are at machines of its own grid, so on another each machine has one."""
    return isinstance(given, Grid) and isinstance(own, Grid) and given.case.origin != own.case.origin


@dataclass(frozen=True)
class Track:
    """A named, fixed setting of the task."""

    name: str
    summary: str
    sizes: tuple[int, ...]
    """The values of N on its published board."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Fields of `Problem`."""
    sized: Callable[[int], dict[str, Any]] | None = None
    """Gives more fields for an N: those that depend on it, or are costly to make."""
    drawn: Callable[[int, np.random.Generator], dict[str, Any]] | None = None
    """Gives more fields for an N, anew for each seed. The track is then a `Family`."""

    def problem(self, N: int | None = None, **changes: Any) -> Any:
        """The track's `Problem`, or `Family`. `N` is by default its largest, or the size of an array given here."""
        settings = dict(self.settings)
        if changes.get("omega") is not None:
            settings["omega_std"] = 0.0
        if N is None and isinstance(system := changes.get("system"), System):
            N = system.fixed_size()
        if N is None and changes.get("coupling") is None and changes.get("omega") is None:
            shape: Any = np.shape(changes["inputs"]) if isinstance(changes.get("inputs"), np.ndarray | list) else ()
            N = shape[0] if len(shape) == 2 else self.sizes[-1]
        changes["N"] = N
        if self.sized or self.drawn:
            size = _size_of(changes) if N is None else whole("N", N, 2, MAX_N)
            settings |= self.sized(size) if self.sized else {}
        if _is_another_grid(changes.get("system"), settings.get("system")):
            settings["inputs"] = None
        if self.drawn:
            return Family(_TrackDraw(self.name, self.drawn, settings, changes | {"N": size}))
        return Problem(**settings | changes)


@dataclass
class _TrackDraw:
    name: str
    drawn: Callable[[int, np.random.Generator], dict[str, Any]]
    settings: dict[str, Any]
    changes: dict[str, Any]

    def __post_init__(self) -> None:
        self.__name__ = self.name

    def __call__(self, rng: np.random.Generator) -> Problem:
        return Problem(**self.settings | self.drawn(self.changes["N"], rng) | self.changes)


TRACKS = {
    track.name: track
    for track in (
        Track("paper", "identical, all-to-all, noiseless", (2, 3, 4, 10, 20, 50, 100)),
        Track("spread", "frequency spread 0.2", (10, 100), {"omega_std": 0.2}),
        Track("marginal", "frequency spread 0.4", (10, 100), {"omega_std": 0.4}),
        Track(
            "subcritical",
            "frequency spread 0.8, so K = 1 is below the locking threshold 1.28; P = 4, target 0.7",
            (100,),
            {"omega_std": 0.8, "P": 4.0, "r_target": 0.7},
        ),
        Track("noisy", "noise 0.3", (10, 100), {"noise": 0.3}),
        Track(
            "network",
            "a fixed small-world graph of mean degree 6",
            (100,),
            {"normalization": "degree"},
            _on_small_world,
        ),
        Track(
            "locking",
            "frequency spread 0.8, P = 6; stay above r = 0.7 for a time of 5",
            (100,),
            {"omega_std": 0.8, "P": 6.0, "r_target": 0.7, "dwell": 5.0},
        ),
        Track(
            "pinned",
            "the network track's graph, with inputs on every tenth node; P = 4",
            (100,),
            {"normalization": "degree", "P": 4.0},
            _every_tenth,
        ),
        Track(
            "desync",
            "break synchrony with four electrodes, and stay below r = 0.3 for a time of 5",
            (100,),
            {"goal": "desync", "r_target": 0.3, "dwell": 5.0, "P": 2.5, "response": "sine"}
            | {"omega_mean": 2 * np.pi, "omega_std": 0.2, "noise": 0.1},
            _four_electrodes,
        ),
        Track(
            "swarm",
            "swarmalators on a ring, J = 1 and K = 0.2; gather their positions and their phases",
            (100,),
            {"system": Swarmalators(), "K": 0.2, "dt": 0.025},
        ),
        Track(
            "grid",
            "the IEEE 39-bus grid after a short circuit, with five batteries; stay within 0.02 Hz for 1 s",
            (10,),
            {"inputs": (0, 2, 4, 6, 8), "dwell": 1.0, "dt": 0.01},
            _new_england,
        ),
        Track(
            "delays",
            "a network in space, whose pulls arrive after 0.75 on average; frequency 3, P = 4, target 0.9",
            (64,),
            {"omega_mean": 3.0, "P": 4.0, "r_target": 0.9, "dt": 0.025},
            _in_a_cube,
        ),
        Track(
            "graphs",
            "a new graph of mean degree about 6 for each seed; frequency spread 0.1",
            (50,),
            {"omega_std": 0.1, "normalization": "degree"},
            drawn=_on_a_new_graph,
        ),
    )
}
_PUBLISHED = frozenset(TRACKS)


def get_track(name: str) -> Track:
    """The track called `name`. Its `problem(N=...)` is what `evaluate` takes."""
    if name not in TRACKS:
        raise ValueError(f"unknown track {name!r}; the tracks are {', '.join(TRACKS)}")
    return TRACKS[name]


def track_of(problem: Problem | Family, *, any_horizon: bool = False) -> str | None:
    """The track that `problem` belongs to. With `any_horizon`, `dt` and `t_max` may differ from the track's."""
    horizon = {"dt": problem.dt, "t_max": problem.t_max} if any_horizon else {}
    for track in TRACKS.values():
        if isinstance(problem, Family):  # a digest covers only a few seeds, so the draw must be the track's own
            is_own = track.drawn is not None and getattr(problem._code, "drawn", None) is track.drawn
            if is_own and track.problem(problem.N, **horizon).describe() == problem.describe():
                return track.name
            continue
        scalars = {name: value for name, value in track.settings.items() if isinstance(value, str | int | float)}
        if not track.drawn and all(getattr(problem, name) == value for name, value in (scalars | horizon).items()):
            with suppress(ValueError):  # the track does not exist at this N
                if track.problem(problem.N).describe() | horizon == problem.describe():
                    return track.name
    return None


def register_environment(env_id: str, **keywords: Any) -> None:
    if env_id not in gym.registry:
        gym.register(
            env_id,
            entry_point="sync_gym.envs.single:KuramotoSyncEnv",
            vector_entry_point="sync_gym.envs.vector:KuramotoSyncVectorEnv",
            kwargs=keywords,
        )


def register_track(track: Track) -> None:
    """Make a track known to `get_track`, the board and Gymnasium, where its id is `KuramotoSync-NAME-v0`."""
    if TRACKS.get(track.name, track) != track or not re.fullmatch(r"[A-Za-z][\w-]*", track.name):
        raise ValueError(f"the track name {track.name!r} is taken, or is not made of letters, digits, - and _")
    TRACKS[track.name] = track
    register_environment(f"KuramotoSync-{track.name}-v0", track=track.name)
