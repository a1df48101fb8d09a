"""A policy of `sync-gym train ppo-basis`, without torch."""

from typing import Any

import numpy as np

from sync_gym._support.checks import Array
from sync_gym._support.files import PathLike
from sync_gym.agents._bases import basis_for
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.agents.mlp import dense_rows
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.sensors import Sensor
from sync_gym.tracks import get_task

WIDTH = 64


class BasisPPO:
    """It is shown what its task's environment shows, and plays only problems with that task's sizes and features."""

    name = "ppo-basis"
    saturate = False

    def __init__(self, weights: PathLike | Weights, task: str | None = None) -> None:
        found = Checked(weights, "ppo-basis")
        self._task = get_task(task or str(found.header.get("task")))
        own, noise = self._task.problem()._sample, self._task._signal_noise
        self.control_dt, self.sees = self._task.control_dt, "state" if noise is None else Sensor(1, noise=noise)
        self._basis = basis_for(self._task)
        self._scale, view = own.actuation.scale, self._basis.view
        seen: Any = view.of_a_start(own)[0] if view else np.zeros((1, 2))
        senses, controls = self._basis.look(seen, np.zeros((1, self._basis.memory_size)))
        shapes = (WIDTH, senses.shape[1]), (WIDTH, WIDTH), (controls.shape[1], WIDTH)
        self._layers = [
            (found.get(f"{at}.weight", *shape), found.get(f"{at}.bias", shape[0])) for at, shape in enumerate(shapes)
        ]

    def prepare(self, problem: Problem) -> None:
        def kind(one: Problem) -> tuple[object, ...]:
            return one.N, one.actuation.size, one.departures(), type(one.system), np.mean(one.actuation.scale)

        if kind(problem) != kind(own := self._task.problem()._sample):
            raise UnsupportedProblem(f"it was trained for the challenge's task {self._task.name}, at N = {own.N}")

    def reset(self, shown: Any) -> None:
        self._first, rows = shown.episode.min(), np.ptp(shown.episode) + 1
        self._memory = np.zeros((rows, self._basis.memory_size))
        self._mix, self._steps = np.zeros((rows, len(self._layers[-1][1]))), np.zeros(rows, int)

    def act(self, shown: Any) -> Array:
        """`shown` is a `State`, or on a task with a signal a `Signal`."""
        rows, view = shown.episode - self._first, self._basis.view
        memory = self._memory[rows]
        values, controls = self._basis.look(view.of(shown._episodes())[0] if view else shown.observation, memory)
        if (is_due := self._steps[rows] % self._basis.hold == 0).any():
            for layer in self._layers[:-1]:
                values = np.tanh(dense_rows(values, *layer))
            self._mix[rows[is_due]] = dense_rows(values, *self._layers[-1])[is_due]
        self._memory[rows], self._steps[rows] = memory, self._steps[rows] + 1
        return self._scale * self._basis.action(self._mix[rows], controls)
