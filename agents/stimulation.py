"""The classical laws for breaking synchrony. They see only the signal X, and take any problem.

Gains are in units of the full command: sqrt(P), or with limits each input's widest. Times are in periods of the rhythm.
A constant that is left out takes the value that `sync-gym train constants` fitted on the most similar track.
"""

import math
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from sync_gym._support.checks import Array, real
from sync_gym._support.imports import old_names
from sync_gym.agents._period import period_of
from sync_gym.agents.constants import _track_constant, signal_track
from sync_gym.envs.registration import interface_of
from sync_gym.problem import Problem
from sync_gym.sensors import Sensor, Signal
from sync_gym.systems._traits import PORTABLE
from sync_gym.tracks import track_of

_SIGNED = "gain", "split", "strength", "integral", "derivative"
_TIMED = {"delay", "cycle", "rate", "integral"}


@dataclass(kw_only=True)
class _SignalLaw:
    control_dt: float = None  # type: ignore[assignment]
    """Left out, the track's, or else the whole number of steps nearest to 0.05."""
    noise: float = None  # type: ignore[assignment]
    """Of each sample of the signal. Left out, the track's, or else 0."""
    period: float | None = None
    """Left out, that of the mean frequency, or else the strongest in the uncontrolled signal."""

    name: ClassVar[str]
    saturate: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in self.terms():
            if getattr(self, name) is not None:
                real(name, getattr(self, name), signed=name in _SIGNED)
        if self.period is not None:
            real("period", self.period, positive=True)
        self._usual: dict[str, float | None] = {
            name: None for name in ("control_dt", "noise") if getattr(self, name) is None
        }
        self._take_usual(*interface_of(None, None))
        self.sees = Sensor(1, noise=self.noise)

    def _take_usual(self, control_dt: float, noise: float | None) -> None:
        """For those that were left out, and have not been assigned to since."""
        for name, value in {"control_dt": control_dt, "noise": noise or 0.0}.items():
            if name in self._usual and getattr(self, name) == self._usual[name]:
                vars(self)[name] = self._usual[name] = value

    @classmethod
    def terms(cls) -> list[str]:
        return [one.name for one in fields(cls) if not one.kw_only]

    def prepare(self, problem: Problem) -> None:
        problem.require_only(self.name, PORTABLE)
        control_dt, noise = interface_of(None, track_of(problem, any_horizon=True))
        self._take_usual(round(max(1, round(control_dt / problem.dt)) * problem.dt, 12), noise)
        self._actuation, self._inputs = problem.actuation, problem.actuation.size
        self._period = self.period or (period_of(problem) if _TIMED.intersection(self.terms()) else 1.0)
        given, track = {name: getattr(self, name) for name in self.terms()}, self._tuned_on(problem)
        self._constants = {
            name: _track_constant(str(track), f"{self.name}.{name}") if value is None else value
            for name, value in given.items()
        }
        self._lag = self._constants.get("delay", 0) * self._period / real("control_dt", self.control_dt, positive=True)
        self.sees = Sensor(math.floor(self._lag) + 2, noise=self.noise)

    def _tuned_on(self, problem: Problem) -> str | None:
        return signal_track(self.name, problem) if any(getattr(self, name) is None for name in self.terms()) else None

    def _delayed(self, signal: Signal) -> Array:
        """X a delay ago, shape (B, 1), linear between its samples."""
        part = self._lag % 1
        return part * signal.history[:, :1] + (1 - part) * signal.history[:, 1:2]

    def _to_all(self, values: Array) -> Any:
        return self._actuation.scale * values * np.ones(self._inputs)


@dataclass
class Proportional(_SignalLaw):
    """v_k = -gain X on every input, within the budget and the limits."""

    gain: float | None = None
    name = "proportional"

    def act(self, signal: Signal) -> Array:
        return self._to_all(-self._constants["gain"] * signal.history[:, -1:])


@dataclass
class DelayedFeedback(_SignalLaw):
    """Rosenblum and Pikovsky's delayed feedback: v_k = gain X(t - delay) on every input."""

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


@dataclass
class Pulses(_SignalLaw):
    """Constant high-frequency pulses, the clinical default: `rate` in each period, each lasting one `control_dt`.

    The default rate is that of 130 Hz against a beta rhythm of 20 Hz. It never looks at the signal.
    """

    rate: float = 6.5
    strength: float = 1.0
    name = "pulses"

    def act(self, signal: Signal) -> Array:
        before, after = (np.ceil(t * self.rate / self._period - 1e-9) for t in (signal.t, signal.t + self.control_dt))
        return self._to_all(self.strength * (after > before)[:, None])


@dataclass
class PID(_SignalLaw):
    """v_k = -(gain E + integral * its integral + derivative * its slope) on every input, where E = X - `setpoint`."""

    gain: float | None = None
    integral: float | None = None
    derivative: float | None = None
    setpoint: float = field(default=0.0, kw_only=True)
    name = "pid"

    def reset(self, signal: Signal) -> None:
        self._episodes, self._sums = signal.episode, np.zeros(len(signal.t))

    def act(self, signal: Signal) -> Array:
        k, rows, step = self._constants, np.searchsorted(self._episodes, signal.episode), self.control_dt / self._period
        before, error = signal.history.T - real("setpoint", self.setpoint, signed=True)
        self._sums[rows] += error * step
        slope = (error - before) / step * (signal.t > 0)
        return self._to_all(-(k["gain"] * error + k["integral"] * self._sums[rows] + k["derivative"] * slope)[:, None])


LAWS = {law.name: law for law in (Proportional, DelayedFeedback, Split, CoordinatedReset, Pulses, PID)}


__getattr__ = old_names(__name__)
