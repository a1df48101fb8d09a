"""The classical laws for breaking synchrony. They see only the signal X = mean cos(theta).

Times are in periods of the mean frequency. A constant that is left out takes the value that `sync-gym train constants`
fitted on the `desync` track.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from sync_gym._support.checks import Array, real
from sync_gym._support.imports import old_names
from sync_gym.agents.constants import signal_constant
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.sensors import Sensor, Signal
from sync_gym.systems._traits import KURAMOTO


@dataclass(kw_only=True)
class _SignalLaw:
    control_dt: float = 0.05
    noise: float = 0.0
    """Of each sample of the signal."""

    name: ClassVar[str]
    saturate: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in self.terms():
            if getattr(self, name) is not None:
                real(name, getattr(self, name), signed=name in ("gain", "split", "strength"))
        self.sees = Sensor(1, noise=self.noise)

    @classmethod
    def terms(cls) -> list[str]:
        return [one.name for one in fields(cls) if not one.kw_only]

    def prepare(self, problem: Problem) -> None:
        problem.require_only(self.name, KURAMOTO)
        frequency = abs(problem.omega_mean + (0 if problem.omega is None else problem.omega.mean()))
        if problem.goal != "desync" or problem.response is None or not frequency:
            raise UnsupportedProblem(
                "this law needs the goal desync, a response, and an omega_mean that gives a rhythm"
            )
        self._period, self._inputs = 2 * math.pi / frequency, problem.actuation.size
        self._amplitude = problem.actuation.amplitude
        given = {name: getattr(self, name) for name in self.terms()}
        self._constants = {
            name: signal_constant(self.name, name) if value is None else value for name, value in given.items()
        }
        self._lag = self._constants.get("delay", 0) * self._period / real("control_dt", self.control_dt, positive=True)
        self.sees = Sensor(math.floor(self._lag) + 2, noise=self.noise)

    def _tuned_on(self, problem: Problem) -> str | None:
        return "desync" if any(getattr(self, name) is None for name in self.terms()) else None

    def _delayed(self, signal: Signal) -> Array:
        """X a delay ago, shape (B, 1), linear between its samples."""
        part = self._lag % 1
        return part * signal.history[:, :1] + (1 - part) * signal.history[:, 1:2]

    def _to_all(self, values: Array) -> Any:
        return self._amplitude * values * np.ones(self._inputs)


@dataclass
class Proportional(_SignalLaw):
    """v_k = -gain sqrt(P) X on every input, shrunk into the power ball."""

    gain: float | None = None
    name = "proportional"

    def act(self, signal: Signal) -> Array:
        return self._to_all(-self._constants["gain"] * signal.history[:, -1:])


@dataclass
class DelayedFeedback(_SignalLaw):
    """Rosenblum and Pikovsky's delayed feedback: v_k = gain sqrt(P) X(t - delay) on every input."""

    gain: float | None = None
    delay: float | None = None
    name = "delayed"

    def act(self, signal: Signal) -> Array:
        return self._to_all(self._constants["gain"] * self._delayed(signal))


@dataclass
class Split(_SignalLaw):
    """Proportional feedback, plus `split` times X(t - delay) with opposite signs on the two halves of the inputs.

    The delayed part slows one half of the oscillators and hurries the other, so that they drift apart.
    """

    gain: float | None = None
    split: float | None = None
    delay: float | None = None
    name = "split"

    def act(self, signal: Signal) -> Array:
        halves = np.sign(np.arange(self._inputs) - (self._inputs - 1) / 2)
        parts = self._constants["split"] * halves * self._delayed(signal) - signal.history[:, -1:]
        return self._to_all(self._constants["gain"] * parts)


@dataclass
class CoordinatedReset(_SignalLaw):
    """Tass's coordinated reset: in each `cycle` the inputs take turns, each with `strength` times the full command.

    It runs for three cycles, rests for `rest` cycles, and never looks at the signal.
    """

    cycle: float | None = None
    strength: float | None = None
    rest: float | None = None
    name = "coordinated-reset"

    def act(self, signal: Signal) -> Array:
        cycles = (signal.t + self.control_dt / 2) / (max(self._constants["cycle"], 1e-9) * self._period)
        active = np.floor(cycles % 1 * self._inputs)[:, None] == np.arange(self._inputs)
        running = cycles % (3 + self._constants["rest"]) < 3
        return self._to_all(self._constants["strength"] * active * running[:, None])


LAWS = {law.name: law for law in (Proportional, DelayedFeedback, Split, CoordinatedReset)}


__getattr__ = old_names(__name__)
