"""Frozen, named settings. Each has its own board."""

from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from sync_gym.network import Network
from sync_gym.problem import Problem


@cache
def _small_world() -> Network:
    edges = np.loadtxt(files("sync_gym").joinpath("data/small_world.txt").read_text().splitlines(), dtype=int)
    matrix = np.zeros((100, 100))
    matrix[edges[:, 0], edges[:, 1]] = 1
    return Network(matrix + matrix.T, "small-world")


@dataclass(frozen=True)
class Track:
    name: str
    summary: str
    sizes: tuple[int, ...]
    """The values of N on its published board."""
    settings: dict[str, Any] = field(default_factory=dict)

    def problem(self, N: int | None = None, **changes: Any) -> Problem:
        """The track's problem at `N`, by default its largest, or the size of a `coupling` or `omega` given here."""
        settings: dict[str, Any] = self.settings | ({"coupling": _small_world()} if self.name == "network" else {})
        if changes.get("omega") is not None:
            settings["omega_std"] = 0.0
        if N is None and changes.get("coupling") is None and changes.get("omega") is None:
            N = self.sizes[-1]
        settings |= changes | {"N": N}
        return Problem(**settings)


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
        Track("network", "a fixed small-world graph of mean degree 6", (100,), {"normalization": "degree"}),
    )
}


def get_track(name: str) -> Track:
    """The track called `name`. Its `problem(N=...)` is what `evaluate` takes."""
    if name not in TRACKS:
        raise ValueError(f"unknown track {name!r}; the tracks are {', '.join(TRACKS)}")
    return TRACKS[name]


def track_of(problem: Problem, *, any_horizon: bool = False) -> str | None:
    """The track that `problem` belongs to. With `any_horizon`, `dt` and `t_max` may differ from the track's."""
    described = problem.describe()
    for track in TRACKS.values():
        same = described | {"N": track.sizes[-1]}
        expected = track.problem()
        if any_horizon:
            same |= {"dt": expected.dt, "t_max": expected.t_max}
        if same == expected.describe():
            return track.name
    return None
