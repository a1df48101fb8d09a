"""Rendering for the environments."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from sync_gym._engines import AnyEpisodes
from sync_gym._rendering.scene import Scene, drawn_variables, frames
from sync_gym._support.checks import Array
from sync_gym.core.law import Control
from sync_gym.problem import Problem
from sync_gym.systems._instant import Variables


class Viewer:
    """Keeps each episode's r(t), and draws it. A window shows the first environment only."""

    def __init__(self, problem: Problem, count: int, mode: str, pause: float) -> None:
        self.problem, self.human, self.pause = problem, mode == "human", pause
        self.curves: list[list[Any]] = [[] for _ in range(count)]
        self.theta, self.u = np.zeros((2, count, problem.N))
        self._runs: list[list[Variables]] = [[] for _ in range(count)]
        self.scene: Scene | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"scene": None}

    def follow_restart(self, rows: Array, episodes: AnyEpisodes) -> None:
        self.theta, _, points = frames(episodes, np.zeros((len(episodes), self.problem.actuation.size)))
        self.u[rows], variables = 0, drawn_variables(episodes)
        for row in rows:
            self.curves[row], self._runs[row] = [points[row]], [variables[row]]

    def follow_step(self, episodes: AnyEpisodes, v: Array) -> None:
        self._add(*frames(episodes, v))
        for run, now in zip(self._runs, drawn_variables(episodes), strict=True):
            run.append(now)

    def restart(self, rows: Array, theta: Array, r: Array) -> None:
        """`follow_restart` for a caller that has only phases and r."""
        self.theta, self.u[rows] = theta, 0
        for row in rows:
            self.curves[row] = [(0.0, r[row])]

    def record(self, theta: Array, u: Array, r: Array, t: Array) -> None:
        self._add(theta, u, np.column_stack([t, r]))

    def _add(self, theta: Array, u: Array, points: Array) -> None:
        self.theta, self.u = theta, u
        for curve, point in zip(self.curves, points, strict=True):
            curve.append(point)

    def render(self) -> list[Array] | None:
        if self.scene is None:
            self.scene = Scene(self.problem, [""], window=self.human)
            if self.human and not self.scene.on_screen:
                logging.getLogger("sync_gym").warning(
                    'Matplotlib cannot open a window here; use render_mode="rgb_array"'
                )
        scene = self.scene
        pictures = []
        for row, curve in enumerate(self.curves):
            scene.show(0, self.theta[row], self.u[row], np.array(curve), self._runs[row])
            scene.set_horizon(2 * (1 + curve[-1][0] // 2))
            if self.human:
                scene.present(self.pause)
                return None
            pictures.append(scene.pixels())
        return pictures

    def close(self) -> None:
        if self.scene:
            self.scene.close()
        self.scene = None


class Viewers:
    """A `Viewer` for each of an environment's `parts`, which the environment may replace."""

    def __init__(self, parts: Sequence[AnyEpisodes], mode: str, pause: float) -> None:
        self._parts, self._mode, self._pause = parts, mode, pause
        self._viewers = [Viewer(part.problem, len(part), mode, pause) for part in parts]

    def follow_restart(self, rows: Array) -> None:
        places, within = np.divmod(rows, len(self._parts[0]))
        for place in np.unique(places).tolist():
            if (part := self._parts[place]).problem is not self._viewers[place].problem:
                self._viewers[place].close()
                self._viewers[place] = Viewer(part.problem, len(part), self._mode, self._pause)
            self._viewers[place].follow_restart(within[places == place], part)

    def follow_step(self, controls: Sequence[Control]) -> None:
        for viewer, part, control in zip(self._viewers, self._parts, controls, strict=True):
            viewer.follow_step(part, part.control(control))

    def render(self) -> list[Array] | None:
        if self._mode == "human":
            return self._viewers[0].render()
        return [picture for viewer in self._viewers for picture in viewer.render() or ()]

    def close(self) -> None:
        for viewer in self._viewers:
            viewer.close()
