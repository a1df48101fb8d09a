"""What an agent sees."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sync_gym._starts import starts_of
from sync_gym._support.checks import Array, finite
from sync_gym.core.episodes import Episodes, frame_speed
from sync_gym.core.staged import Snapshot
from sync_gym.problem import Problem

if TYPE_CHECKING:
    from sync_gym import _engines


class State:
    """A batch of B episodes at one instant. Every array is the agent's own copy.

    phi: (B, N) phases relative to the mean phase, in [-pi, pi].
    theta: (B, N) phases, in [0, 2 pi].
    r, psi: (B,) order parameter and mean phase; psi is 0 where r vanishes.
    t: (B,) time.
    omega: (B, N) natural frequencies.
    dwell_done: (B,) the share of the problem's dwell that is done.
    variables: the system's arrays by name, with "theta" and "omega".
    episode: (B,) each row's position in the seeds; rows drop out as their episodes end.
    key: (B,) an integer fixed by the episode's start, to seed an agent's own randomness.

    On the engines "torch" and "jax", all but `episode` and `key` are arrays of that library, in float64.
    An agent that calls compiled JAX code is also shown the episodes that have ended, so that its shapes never change.
    """

    def __init__(self, problem: Problem, phi: Array, scalars: Array, episode: Array, omega: Array, rows: Array) -> None:
        self.problem = problem
        self.phi = phi
        self.r, self._turning_psi, self.t, self._key, *held = scalars
        self._held = held[0] if held else 0 * self.r
        self.episode = episode
        self._omega, self._rows = omega, rows

    @classmethod
    def from_phases(cls, theta: Any, problem: Problem | None = None) -> "State":
        """The state at time 0 of phases of shape (N,) or (B, N), to try an agent on. Seed b gives the rest of row b."""
        from sync_gym._engines import choose_engine, started_episodes  # which build on this module

        if problem is None or (engine := choose_engine(problem)) is None:
            return cls._of(Episodes.from_phases(theta, problem))
        phases = finite(
            "theta", np.atleast_2d(finite("theta", problem.in_node_order("theta", theta))), (None, problem.N)
        )
        return cls._of(started_episodes(problem, starts_of(problem, range(len(phases)), phases), engine))

    @classmethod
    def _of(cls, episodes: Any, rows: Array | None = None, snapshot: "Snapshot | State | None" = None) -> "State":
        """The core cannot know this class, so its snapshots are dressed here. The portable engine's are states."""
        rows = np.arange(len(episodes)) if rows is None else rows
        if isinstance(snapshot := snapshot or episodes.snapshot(rows), State):
            return snapshot
        phi, scalars = snapshot
        return cls(episodes.problem, phi, scalars, rows + episodes.first, episodes.omega, rows)

    def _episodes(self) -> "_engines.AnyEpisodes":
        """A copy of these episodes in their engine, on which to try a control."""
        phi = finite("state.phi", self.phi, (None, self.problem.N))
        omega = self.omega if self.problem.has_frequencies else phi[:, :0]
        return Episodes.from_snapshot(self.problem, Snapshot(phi, self._scalars()), omega)

    def _scalars(self) -> Array:
        return np.stack([self.r, self._turning_psi, self.t, self._key, self._held])

    @cached_property
    def psi(self) -> Array:
        if not (self.problem.has_frequencies or self.problem.omega_mean) or self.problem.response:
            return self._turning_psi
        turned = frame_speed(self.problem, self.omega) * self.t
        return np.mod(self._turning_psi + turned + np.pi, 2 * np.pi) - np.pi

    @cached_property
    def dwell_done(self) -> Array:
        return self.problem.objective.share_done(self._held)

    @cached_property
    def theta(self) -> Array:
        theta = self.phi + self.psi[:, None]
        theta += (theta < 0) * (2 * np.pi)
        return theta

    @cached_property
    def omega(self) -> Array:
        return (
            self._omega[self._rows] if self.problem.has_frequencies else np.full_like(self.phi, self.problem.omega_mean)
        )

    @cached_property
    def variables(self) -> Mapping[str, Array]:
        return {"theta": self.theta, "omega": self.omega}

    @property
    def key(self) -> Array:
        return self._key.astype(np.int64)

    @property
    def _time(self) -> Array:
        """`t`, in NumPy on every engine."""
        return np.asarray(self.t)

    def _on_core(self) -> "State":
        """For an agent that is written in NumPy or Numba, and takes only the Kuramoto model."""
        return self

    def _as_start(self) -> "State":
        """The same state at time 0 of the problem without its noise, for an agent to plan from."""
        scalars = np.stack([self.r, self.psi, 0 * self.t, self._key, self._held])
        return State(self.problem._without_noise, self.phi, scalars, self.episode, self._omega, self._rows)

    def _asking(self) -> AbstractContextManager[object]:
        """Around the call of an agent that is given this state."""
        return nullcontext()

    def _observations(self) -> Array:
        """`System.observe`, from the relative phases that the core has already."""
        parts = [np.cos(self.phi), np.sin(self.phi)]
        if self.problem.has_frequencies:
            parts.append(self.omega - self.omega.mean(axis=1, keepdims=True))
        if self.problem.response is not None:
            parts += [np.cos(self.psi)[:, None], np.sin(self.psi)[:, None]]
        if self.problem.dwell:
            parts.append(self.dwell_done[:, None])
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _among(self, whole: "State", rows: Array) -> "State":
        """`whole`, with this state in its `rows`, and this state's time in all."""
        phi, scalars = whole.phi.copy(), whole._scalars()
        phi[rows], scalars[:, rows], scalars[2] = self.phi, self._scalars(), self.t[0]
        return State(self.problem, phi, scalars, whole.episode.copy(), whole._omega, whole._rows)

    def take(self, rows: Any) -> "State":
        """The state of some of the rows."""
        scalars = self._scalars()[:, rows]
        return State(self.problem, self.phi[rows], scalars, self.episode[rows], self._omega, self._rows[rows])
