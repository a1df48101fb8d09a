"""What an agent sees."""

from functools import cached_property
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, finite
from sync_gym.core.episodes import Episodes, frame_speed
from sync_gym.core.staged import Snapshot
from sync_gym.problem import Problem


class State:
    """A batch of B episodes at one instant. Every array is the agent's own copy.

    phi: (B, N) phases relative to the mean phase, in [-pi, pi].
    theta: (B, N) phases, in [0, 2 pi].
    r, psi: (B,) order parameter and mean phase; psi is 0 where r vanishes.
    t: (B,) time.
    omega: (B, N) natural frequencies.
    dwell_done: (B,) the share of the problem's dwell that is done.
    episode: (B,) each row's position in the seeds; rows drop out as their episodes end.
    key: (B,) an integer fixed by the episode's start, to seed an agent's own randomness.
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
        """The state at time 0 of phases of shape (N,) or (B, N), to try an agent on."""
        return cls._of(Episodes.from_phases(theta, problem))

    @classmethod
    def _of(cls, episodes: Episodes, rows: Array | None = None, snapshot: Snapshot | None = None) -> "State":
        rows = np.arange(len(episodes)) if rows is None else rows
        phi, scalars = snapshot or episodes.snapshot(rows)
        return cls(episodes.problem, phi, scalars, rows + episodes.first, episodes.omega, rows)

    def _episodes(self) -> Episodes:
        """A copy of these episodes in the core, on which to try a control."""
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

    @property
    def key(self) -> Array:
        return self._key.astype(np.int64)

    def take(self, rows: Any) -> "State":
        """The state of some of the rows."""
        scalars = self._scalars()[:, rows]
        return State(self.problem, self.phi[rows], scalars, self.episode[rows], self._omega, self._rows[rows])
