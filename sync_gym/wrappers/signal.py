"""Partial observation: only the recent history of a measured signal."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv

from sync_gym._support.checks import Array, finite
from sync_gym.core.law import Control
from sync_gym.envs._members import Controls
from sync_gym.envs.observations import stamped
from sync_gym.envs.simulation import Simulation
from sync_gym.sensors import Recording, Sensor
from sync_gym.wrappers._showing import Showing, Shown, VectorShowing
from sync_gym.wrappers.base import simulation_of, with_vector_form


class _SignalListener(Shown):
    def __init__(self, simulation: Simulation, sensor: Sensor, actions: Any) -> None:
        if not isinstance(actions, Box) or len(actions.shape) != 1:
            raise TypeError("SignalObservation shows the last action, so the actions must be a flat Box")
        self.sensor, self.size = sensor, actions.shape[0]
        self.space = stamped(sensor.space(simulation.problem, self.size), signal=str(sensor))
        self._actions: Array = np.zeros(self.size)  # for steps that pass this wrapper by
        self.on_setup(simulation)
        simulation.listeners.append(self)

    def on_setup(self, simulation: Simulation) -> None:
        self._simulation, self.recording = simulation, Recording(self.sensor, simulation.episodes, self.size)
        self._all, self.at_step_end = np.arange(len(simulation.episodes)), np.empty(0)

    def on_start(self, rows: Array) -> None:
        self.recording.restart(rows)

    def on_step(self) -> None:
        self.recording.acted(self._all, self._actions)
        self.recording.sample(self._all)
        self.at_step_end = self.observations()

    def expect(self, actions: object, batch: tuple[int, ...]) -> None:
        if isinstance(actions, Control | Controls):  # from an action wrapper outside a track's own signal
            actions = self._simulation.as_actions(actions).reshape(*batch, -1)
        self._actions = finite("action", actions, (*batch, self.size)).reshape(-1, self.size)

    def observations(self) -> Array:
        return self.recording.signal(self._all).observation


class VectorSignal(VectorShowing):
    def __init__(self, env: VectorEnv, history: int = 20, weights: Any = None, noise: float = 0.0) -> None:
        super().__init__(env)
        self.simulation, self.sensor = simulation_of(env), Sensor(history, weights, noise)
        self._show(_SignalListener(self.simulation, self.sensor, env.single_action_space))


@with_vector_form(VectorSignal)
class SignalObservation(Showing):
    """Observe only the last `history` samples of what a `Sensor` measures, then the last action.

    There is one sample a step, the oldest first, and 0 from before the start. `weights` has shape (N,), or
    (sensors, N) for several signals; the default gives the mean. `noise` is the standard deviation of
    each sample's error. The last action is clipped to [-1, 1].
    """

    def __init__(self, env: Any, history: int = 20, weights: Any = None, noise: float = 0.0) -> None:
        super().__init__(env, history=history, weights=weights, noise=noise)
        self.sensor = Sensor(history, weights, noise)
        self._show(_SignalListener(self.simulation, self.sensor, env.action_space))
