"""What a track is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sync_gym._support.checks import whole
from sync_gym.family import Family
from sync_gym.network import Network
from sync_gym.problem import MAX_N, Problem
from sync_gym.systems import Grid, System


def _size_of(changes: dict[str, Any]) -> int:
    given = changes["omega"] if changes.get("coupling") is None else changes["coupling"]
    return int(given.N if isinstance(given, Network) else given.shape[0] if hasattr(given, "shape") else len(given))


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
    agents: tuple[str, ...] = ()
    """The agents that were made for it, by name. They join its board, and those of problems like it."""
    training: dict[str, Any] = field(default_factory=dict)
    """Settings of `sync-gym train ppo-shared`, in the place of its usual ones."""
    control_dt: float = 0.05
    """That of its environment."""
    signal_noise: float | None = None
    """If given, its environment shows only the signal, with this noise. Agents that see more are references."""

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
            size = _size_of(changes) if N is None else whole("N", N, 1, MAX_N)
            settings |= self.sized(size) if self.sized else {}
        if _is_another_grid(changes.get("system"), settings.get("system")):
            settings["inputs"] = None
        if self.drawn:
            return Family(TrackDraw(self.name, self.drawn, settings, changes | {"N": size}))
        return Problem(**settings | changes)

    def _is_like(self, problem: Problem) -> bool:
        """By its class of system, of which `problem` may have a subclass; or on the Kuramoto model, by a rare goal."""
        if problem.system is None:
            return self.settings.get("goal") == problem.goal != "sync"
        settings = self.settings | (self.sized(self.sizes[-1]) if self.sized else {})
        return isinstance(problem.system, type(settings.get("system")))


@dataclass
class TrackDraw:
    name: str
    drawn: Callable[[int, np.random.Generator], dict[str, Any]]
    settings: dict[str, Any]
    changes: dict[str, Any]

    def __post_init__(self) -> None:
        self.__name__ = self.name

    def __call__(self, rng: np.random.Generator) -> Problem:
        return Problem(**self.settings | self.drawn(self.changes["N"], rng) | self.changes)
