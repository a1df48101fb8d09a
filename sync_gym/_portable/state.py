"""What an agent sees on the portable engine."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sync_gym._portable.equations import Equations
from sync_gym._portable.loops import Carry, mapped, taken
from sync_gym._support.arrays import namespace
from sync_gym._support.checks import Array
from sync_gym.state import State
from sync_gym.systems._instant import Tensor, phases_of

if TYPE_CHECKING:
    from sync_gym._portable.episodes import PortableEpisodes

_TURN = 2 * math.pi


class ArrayState(State):
    """A `State` whose arrays are the engine's, each computed when it is first read.

    `now` holds the episodes, a share `part` of a step past their `steps`. A pure agent has no `ids`, which are
    `episode` and `key`. It gets the very variables, and so what `per_state` keeps with them.
    """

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
        if self._is_pure:
            return own
        xp = namespace(own["theta"])
        return self._library.instant({name: xp.astype(value, value.dtype) for name, value in own.items()})

    @cached_property
    def _psi(self) -> Tensor:
        field = phases_of(self._now.variables)
        return namespace(field.r).atan2(field.sin_psi, field.cos_psi)

    @cached_property
    def phi(self) -> Tensor:  # type: ignore[override]
        phi = self._now.variables["theta"] - self._psi
        return self._library.array(phi - _TURN * namespace(phi).round(phi / _TURN))

    @cached_property
    def theta(self) -> Tensor:
        return self._library.array(self._now.variables["theta"] % _TURN)

    @cached_property
    def r(self) -> Tensor:
        return self._shown(phases_of(self._now.variables).r[:, 0])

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

    def _with(self, now: Carry, ids: tuple[Array, Array]) -> "ArrayState":
        return ArrayState(self._equations, now, self._part, ids)

    def take(self, rows: Any) -> "ArrayState":
        rows = np.arange(len(self.episode))[rows if isinstance(rows, slice) else self._library.host(rows)]
        return self._with(taken(self._library, self._now, rows), (self.episode[rows], self._key[rows]))

    def _among(self, whole: Any, rows: Array) -> "ArrayState":
        library, copied = self._library, whole.take(slice(None))
        now = mapped(lambda array, own: library.put(array, rows, own), copied._now, self._now)
        return self._with(now._replace(steps=0 * now.steps + self._now.steps[0]), (copied.episode, copied._key))

    def _as_start(self) -> "ArrayState":
        equations, now = Equations(self.problem._without_noise, self._library), self._now
        return ArrayState(equations, now._replace(steps=0 * now.steps), 0, (self.episode, self._key))

    def _asking(self) -> AbstractContextManager[object]:
        return self._library.asking()

    def _episodes(self) -> "PortableEpisodes":
        from sync_gym._portable.episodes import PortableEpisodes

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
