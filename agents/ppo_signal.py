"""A PPO policy that sees only the signal: two tanh layers from its recent samples to a command."""

import numpy as np

from sync_gym._support.checks import Array
from sync_gym._support.files import PathLike
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.agents.mlp import dense_rows
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.sensors import Sensor, Signal
from sync_gym.systems._traits import KURAMOTO
from sync_gym.tracks import track_of

_ANY = range(1, 200_000)


class SignalPPO:
    """`weights` is a checkpoint of `sync-gym train ppo --sees signal`; left out, the one for the `desync` track."""

    name = "ppo-signal"
    saturate = False

    def __init__(self, weights: PathLike | Weights | None = None, control_dt: float | None = None) -> None:
        found, self._shipped = Checked(weights, "ppo-signal"), weights is None
        self._layers, inputs = [], _ANY
        for name in ("first", "second", "amplitudes"):
            weight = found.get(f"{name}.weight", _ANY, inputs)
            self._layers.append((weight, found.get(f"{name}.bias", len(weight))))
            inputs = range(len(weight), len(weight) + 1)
        settings, self._inputs = found.header.get("settings", {}), len(weight)
        self.sees = Sensor(self._layers[0][0].shape[1] - self._inputs, noise=settings.get("sensor_noise", 0.0))
        self.control_dt = settings.get("control_dt", 0.1) if control_dt is None else control_dt

    def prepare(self, problem: Problem) -> None:
        problem.require_only(self.name, KURAMOTO)
        if self._shipped and track_of(problem, any_horizon=True) != "desync":
            raise UnsupportedProblem("its weights are for the desync track; see sync-gym train ppo --sees signal")
        if problem.actuation.size != self._inputs:
            raise UnsupportedProblem(f"it was trained for {self._inputs} inputs, not {problem.actuation.size}")
        self._amplitude = problem.actuation.amplitude

    def act(self, signal: Signal) -> Array:
        values = signal.observation
        for weight, bias in self._layers[:-1]:
            values = np.tanh(dense_rows(values, weight, bias))
        return self._amplitude * np.clip(dense_rows(values, *self._layers[-1]), -1, 1)
