"""Seeing only a measured signal. `SignalObservation` and `evaluate` share this, so a policy is scored as it trained."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from sync_gym._engines import Readable
from sync_gym._portable.examination import examined
from sync_gym._support.arrays import UNBOUNDED
from sync_gym._support.checks import Array, finite, real, whole
from sync_gym.problem import Problem, ProblemWarning, UnsupportedProblem
from sync_gym.systems._traits import overrides

MAX_SAMPLES = 100_000_000
"""Limit on episodes * history * sensors."""


@dataclass(frozen=True, eq=False)
class Sensor:
    """What is measured at each decision: X = sum_i weights_i x_i, plus normal noise.

    x_i is cos(theta_i), unless the problem's system has its own `signal`.

    Args:
        history: how many of the latest samples are shown.
        weights: shape (N,), or (sensors, N) for several signals. The default gives the mean.
        noise: the standard deviation of each sample's error. It is fixed by the episode's start.
    """

    history: int = 20
    weights: Any = None
    noise: float = 0.0

    def __post_init__(self) -> None:
        whole("history", self.history, 1, 100_000)
        real("the sensor's noise", self.noise)
        if self.weights is not None:
            weights = finite("the sensor's weights", self.weights).copy()
            if weights.ndim not in (1, 2) or not weights.size:
                raise ValueError(f"the sensor's weights must have shape (N,) or (sensors, N), got {weights.shape}")
            object.__setattr__(self, "weights", weights)

    def matrix(self, problem: Problem) -> Array:
        """The weights, shape (sensors, N)."""
        weights = np.full((1, problem.N), 1 / problem.N) if self.weights is None else np.atleast_2d(self.weights)
        if weights.shape[1] != problem.N:
            raise UnsupportedProblem(f"the sensor has weights for {weights.shape[1]} oscillators, not {problem.N}")
        return weights

    def space(self, problem: Problem, actions: int) -> Box:
        # Ten standard deviations are never drawn, and the 1% covers rounding.
        largest = 1.01 * np.abs(self.matrix(problem)).sum(axis=1) + 10 * self.noise + 1e-6
        if overrides(problem._system, "signal"):
            largest[:] = UNBOUNDED
        bound = np.append(np.tile(largest, self.history), np.ones(actions)).astype(np.float32)
        return Box(-bound, bound, dtype=np.float32)

    def __str__(self) -> str:
        count = 1 if self.weights is None else len(np.atleast_2d(self.weights))
        name = f"{count} signals" if count > 1 else "signal" if self.weights is None else "own signal"
        return name + f", noise {self.noise:g}" * (self.noise > 0)


@dataclass
class Signal:
    """All that an agent with `sees = "signal"` or `sees = Sensor(...)` is given, for a batch of B episodes.

    history: (B, history) samples, `control_dt` apart, the latest last; 0 from before the start. With several
        sensors, (B, history, sensors).
    last_action: (B, m) the agent's last answer as an action: divided by `problem.actuation.scale` if `saturate` is
        False, and clipped to [-1, 1]. It is 0 at the start.
    t, episode, key: as in `State`.
    """

    history: Array
    last_action: Array
    t: Array
    episode: Array
    key: Array

    @property
    def observation(self) -> Array:
        """The same, as `SignalObservation` shows it."""
        return np.concatenate([self.history.reshape(len(self.t), -1), self.last_action], axis=1, dtype=np.float32)

    def take(self, rows: Any) -> "Signal":
        return Signal(*(array[rows] for array in vars(self).values()))

    def _among(self, whole: "Signal", rows: Array) -> "Signal":
        """As for a `State`."""
        joined = whole.take(np.arange(len(whole.t)))
        joined.history[rows], joined.last_action[rows], joined.t[:] = self.history, self.last_action, self.t[0]
        return joined


class Recording:
    """The recent samples and the last action of each of some episodes."""

    def __init__(self, sensor: Sensor, episodes: Readable, actions: int) -> None:
        self.sensor, self.episodes, self._weights = sensor, episodes, sensor.matrix(episodes.problem)
        whole("episodes * history * sensors", len(episodes) * sensor.history * len(self._weights), 1, MAX_SAMPLES)
        if episodes.engine is not None and examined(problem := episodes.problem).never_moves("signal"):
            warnings.warn(
                f"the sensor reads {type(problem.system).__name__}.signal, by default the cosine of its phases, but "
                "the equations never move that; override signal, or phases",
                ProblemWarning,
                stacklevel=2,
            )
        self._samples = np.zeros((len(episodes), sensor.history, len(self._weights)))
        self._last_action = np.zeros((len(episodes), actions))

    def restart(self, rows: Array) -> None:
        self._samples[rows] = self._last_action[rows] = 0
        self.sample(rows)

    def sample(self, rows: Array) -> None:
        self._samples[rows, :-1] = self._samples[rows, 1:]
        self._samples[rows, -1] = self.episodes.measure(rows, self._weights, float(self.sensor.noise))

    def acted(self, rows: Any, actions: Array) -> None:
        self._last_action[rows] = np.clip(actions, -1, 1)

    def signal(self, rows: Array) -> Signal:
        episodes, samples = self.episodes, self._samples[rows]
        history = samples if np.ndim(self.sensor.weights) == 2 else samples[..., 0]
        status = episodes.status  # a family's is joined anew for each reading
        t, key = status.t[rows], status.keys[rows].astype(np.int64)
        return Signal(history, self._last_action[rows], t, rows + episodes.first, key)


def sensor_of(agent: object) -> Sensor | None:
    """The sensor that an agent's `sees` declares, or None if it sees the state."""
    sees = getattr(agent, "sees", "state")
    if not isinstance(sees, Sensor) and sees not in ("state", "signal"):
        raise ValueError(f'sees must be "state", "signal" or a Sensor, got {sees!r}')
    return sees if isinstance(sees, Sensor) else Sensor() if sees == "signal" else None
