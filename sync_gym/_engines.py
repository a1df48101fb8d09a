"""The one interface to both engines, and the choice between them."""

import uuid
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from sync_gym._portable.episodes import PortableEpisodes
from sync_gym._portable.examination import examined
from sync_gym._portable.libraries import NUMPY, Library, library
from sync_gym._portable.stored import Moment
from sync_gym._starts import Drawn, starts_of
from sync_gym._support.arrays import Tensor
from sync_gym._support.checks import Array, one_of
from sync_gym.core.episodes import Episodes
from sync_gym.core.law import Control
from sync_gym.core.staged import Snapshot
from sync_gym.core.status import Status
from sync_gym.problem import Problem
from sync_gym.systems._traits import KURAMOTO, PORTABLE

ENGINES = (None, "core", "numba", "numpy", "torch", "jax")
Engine = Library | None
"""A library for the portable engine, or None for the compiled core."""


class Readable(Protocol):
    """A batch of B episodes, for those who only look: wrappers, sensors and pictures."""

    problem: Problem
    first: int
    """The id that agents see for row 0."""

    def __len__(self) -> int: ...
    @property
    def engine(self) -> Engine: ...
    @property
    def status(self) -> Status: ...
    @property
    def r(self) -> Array: ...
    @property
    def margin(self) -> Array: ...
    @property
    def variables(self) -> dict[str, Array]: ...
    @property
    def phases(self) -> Array: ...
    def node_features(self) -> dict[str, Array]: ...
    def measure(self, rows: Array, weights: Array, noise: float) -> Array: ...
    def observe(self, observations: Array) -> None: ...


class AnyEpisodes(Readable, Protocol):
    """All that an engine offers. The core's `Episodes` says what each member means."""

    def start(self, rows: Array, starts: Drawn, observations: Array = ...) -> None: ...
    def assign(self, rows: Array, source: Any, source_rows: Array) -> None: ...
    def equals(self, source: object, source_rows: Array) -> bool: ...
    def abandon(self, rows: Array) -> None: ...
    def snapshot(self, rows: Array) -> Snapshot | Moment: ...
    def control(self, control: Control) -> Array: ...
    def advance(self, control: Control, steps: int, observations: Array = ...) -> int | None: ...
    def follow(
        self,
        act: Callable[[Snapshot | Moment, Array], Tensor],
        saturate: bool,
        on_step: Callable[[], None],
        steps: int,
        pure: Callable[[Moment], Tensor] | None,
    ) -> bool: ...


def choose_engine(problem: Problem, name: str | Engine = None, device: object = None, core: bool = True) -> Engine:
    """By default the `core` where it serves, and else Numba. A system is examined here, before anything runs."""
    if isinstance(name, Library):
        return name
    problem._renew()
    if one_of(ENGINES, "engine", name) is None and core and problem._has_only(KURAMOTO):
        name = "core"
    if name not in ("torch", "jax") and device not in (None, "cpu", "auto"):
        raise ValueError(
            f'the {name or "numba"} engine runs on the CPU; for the device {device}, choose engine "torch" or "jax"'
        )
    if name == "core":
        problem.require_only("the compiled core", KURAMOTO)
        return None
    problem.require_only("the portable engine", PORTABLE)
    if hasattr(device, "platform"):  # one of JAX's
        device = f"{device.platform}:{getattr(device, 'id', 0)}"
    chosen = library(name, None if device is None else str(device), uuid.uuid4().hex)
    examined(problem, chosen)
    if name == "numba":
        PortableEpisodes(problem, 0, chosen).compiles()
    return chosen


def blank_episodes(problem: Problem, count: int, engine: Engine, first: int = 0) -> AnyEpisodes:
    return Episodes(problem, count, first) if engine is None else PortableEpisodes(problem, count, engine, first)


def started_episodes(problem: Problem, starts: Drawn, engine: Engine, first: int = 0) -> AnyEpisodes:
    episodes = blank_episodes(problem, len(starts.theta), engine, first)
    episodes.start(np.arange(len(episodes)), starts)
    return episodes


def seeded_episodes(problem: Problem, seeds: Iterable[int], engine: Engine, phases: Array | None = None) -> AnyEpisodes:
    return started_episodes(problem, starts_of(problem, seeds, phases), engine)


def copied(episodes: AnyEpisodes, rows: Array | None = None) -> AnyEpisodes:
    rows = np.arange(len(episodes)) if rows is None else rows
    copy = blank_episodes(episodes.problem, len(rows), episodes.engine)
    copy.assign(np.arange(len(rows)), episodes, rows)
    return copy


def wrapped_phases(episodes: Readable) -> Array:
    return np.mod(episodes.phases, 2 * np.pi)


def library_of(episodes: Readable) -> Library:
    """That of the arrays which its agents see. Their calls go inside its `asking()`."""
    return episodes.engine or NUMPY
