"""What an agent sees."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np

from sync_gym._engines import AnyEpisodes, choose_engine, seeded_episodes
from sync_gym._lanes.tracing.arrays import with_turn
from sync_gym._portable.episodes import PortableEpisodes
from sync_gym._portable.equations import Equations
from sync_gym._portable.loops import Carry, mapped, taken
from sync_gym._portable.stored import Moment
from sync_gym._support.arrays import Tensor, namespace
from sync_gym._support.checks import Array, finite
from sync_gym.core.episodes import Episodes, frame_speed
from sync_gym.core.staged import Snapshot
from sync_gym.problem import Problem
from sync_gym.systems._hooks import mean_field
from sync_gym.systems._instant import MeanField


class State:
    """A batch of B episodes at one instant. Every array is the agent's own copy.

    phi: (B, N) phases relative to the mean phase, in [-pi, pi].
    theta: (B, N) phases, in [0, 2 pi].
    r, psi: (B,) order parameter and mean phase; psi is 0 where r vanishes.
    t: (B,) time.
    omega: (B, N) natural frequencies.
    dwell_done: (B,) the share of the problem's dwell that is done.
    variables: the system's arrays by name, with "omega".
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
        phases = np.atleast_2d(finite("theta", problem.in_node_order("theta", theta) if problem else theta))
        problem = problem or Problem(N=phases.shape[-1])
        phases = finite("theta", phases, (None, problem.N))
        return cls._of(seeded_episodes(problem, range(len(phases)), choose_engine(problem), phases))

    @classmethod
    def _of(
        cls, episodes: AnyEpisodes, rows: Array | None = None, snapshot: Snapshot | Moment | None = None
    ) -> "State":
        """The engines do not know this class, so their snapshots are dressed here."""
        rows = np.arange(len(episodes)) if rows is None else rows
        if isinstance(snapshot := snapshot or episodes.snapshot(rows), Moment):
            return cls._at(snapshot)
        phi, scalars = snapshot
        return cls(episodes.problem, phi, scalars, rows + episodes.first, cast(Episodes, episodes).omega, rows)

    @staticmethod
    def _at(moment: Moment) -> "State":
        return _ArrayState(*moment)

    def _episodes(self) -> AnyEpisodes:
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


class _ArrayState(State):
    """A `State` of the portable engine. Its arrays are the engine's, each computed when it is first read."""

    def __init__(self, equations: Equations, now: Carry, part: float, ids: tuple[Array, Array] | None) -> None:
        self.problem, self._equations, self._library = equations.problem, equations, equations.library
        self._now, self._part, self._is_pure = now, part, ids is None
        if ids is not None:
            self.episode, self._key = ids

    def _shown(self, array: Tensor) -> Tensor:
        return self._library.array(array * 1)  # a copy

    @cached_property
    def variables(self) -> Mapping[str, Tensor]:
        own = self._now.variables
        if self._is_pure:  # the very variables, and so what `per_state` keeps with them
            return own
        xp = namespace(own["omega"])
        return self._library.instant({name: xp.astype(value, value.dtype) for name, value in own.items()})

    @cached_property
    def _field(self) -> MeanField:
        return mean_field(self._equations.system, self.problem, self._now.variables)

    @cached_property
    def _psi(self) -> Tensor:
        return namespace(self._field.r).atan2(self._field.sin_psi, self._field.cos_psi)

    @cached_property
    def phi(self) -> Tensor:  # type: ignore[override]
        phi, field = self._field.angles - self._psi, self._field
        phi = phi - math.tau * namespace(phi).round(phi / math.tau)
        return self._library.array(with_turn(phi, lambda: (field.cos_phi, field.sin_phi)))

    @cached_property
    def theta(self) -> Tensor:
        return self._library.array(self._field.angles % math.tau)

    @cached_property
    def r(self) -> Tensor:
        return self._shown(self._field.r[:, 0])

    @cached_property
    def psi(self) -> Tensor:
        return self._shown(self._psi[:, 0])

    @cached_property
    def t(self) -> Tensor:
        return self._library.array((self._now.steps + self._part) * self.problem.dt)

    @cached_property
    def omega(self) -> Tensor:
        return self._shown(self._now.variables["omega"])

    @cached_property
    def dwell_done(self) -> Tensor:
        return self._library.array(self.problem.objective.share_done(self._now.held))

    @property
    def _time(self) -> Array:
        return (self._library.host(self._now.steps) + self._part) * self.problem.dt

    def _with(self, now: Carry, ids: tuple[Array, Array]) -> "_ArrayState":
        return _ArrayState(self._equations, now, self._part, ids)

    def take(self, rows: Any) -> "_ArrayState":
        rows = np.arange(len(self.episode))[rows if isinstance(rows, slice) else self._library.host(rows)]
        return self._with(taken(self._library, self._now, rows), (self.episode[rows], self._key[rows]))

    def _among(self, whole: Any, rows: Array) -> "_ArrayState":
        library, copied = self._library, whole.take(slice(None))
        now = mapped(lambda array, own: library.put(array, rows, own), copied._now, self._now)
        return self._with(now._replace(steps=0 * now.steps + self._now.steps[0]), (copied.episode, copied._key))

    def _as_start(self) -> "_ArrayState":
        equations, now = Equations(self.problem._without_noise, self._library), self._now
        return _ArrayState(equations, now._replace(steps=0 * now.steps), 0, (self.episode, self._key))

    def _episodes(self) -> PortableEpisodes:
        return PortableEpisodes.holding(self._equations, self._now, self._key)

    def _observations(self) -> Array:
        return self._episodes().observations()

    def _on_core(self) -> State:
        phi, r, psi, omega, held = map(self._library.host, (self.phi, self.r, self.psi, self.omega, self._now.held))
        state = State(
            self.problem, phi, np.stack([r, psi, self._time, self._key, held]), self.episode, omega, np.arange(len(r))
        )
        state.psi = psi  # this one is in the laboratory's frame already
        return state
