"""Taping the controls that reach a user's simulator, so that the benchmark's own episodes can follow them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from sync_gym._engines import AnyEpisodes
from sync_gym._support.checks import Array, whole
from sync_gym.core.law import Control
from sync_gym.envs.simulation import Simulation
from sync_gym.state import State

MAX_RECORDED = 200_000_000
"""Limit on the numbers in the actions of one episode."""


class Decider(Protocol):
    def decide(self, state: State) -> Control: ...


def values_of(control: Control) -> Array:
    return control.direction if control.direction.size else control.coefficients


def _with_values(control: Control, values: Array) -> Control:
    return replace(control, direction=values) if control.direction.size else replace(control, coefficients=values)


class Tape:
    """Each episode's controls, by decision.

    With a `guide`, a single episode is driven by those controls instead of its own, and stops with them. Its policy
    then sees the very states of the guide's run, and rounding cannot grow into another trajectory.
    """

    def __init__(self, episodes: AnyEpisodes, guide: Sequence[Array] | None = None) -> None:
        self.first, self.guide = episodes.first, guide
        self.lengths = np.zeros(len(episodes), int)
        self.table: list[Array] = []

    def record(self, simulation: Simulation, rows: Array, live: Array, control: Control) -> Control:
        """Keep the `live` rows of `control` as those of the episodes `rows`. Returns the control to apply."""
        values = values_of(control)
        decision = int(simulation.episodes.status.steps[live.argmax()]) // simulation.hold
        if decision == len(self.table):
            self.table.append(np.zeros((len(self.lengths), values.shape[1])))
        self.table[decision][rows], self.lengths[rows] = values[live], decision + 1
        self._form, self._interval = control, simulation.control_dt
        if self.guide is None or decision >= len(self.guide):
            return control
        return _with_values(control, np.tile(self.guide[decision], (len(values), 1)))

    def decide(self, state: State) -> Control:
        return _with_values(self._form, self.table[round(state._time[0] / self._interval)][state.episode - self.first])


class Recorder:
    """Gives one simulation the benchmark's starts, and tapes the first episode of each `wanted` row."""

    def __init__(self, simulation: Simulation, tape: Tape, source: AnyEpisodes, rows: Array, wanted: Array) -> None:
        self.simulation, self.tape, self.source, self.rows, self.open = simulation, tape, source, rows, wanted
        if tape.guide is None:
            problem = source.problem
            whole("N * t_max / control_dt", problem.N * problem.max_steps // simulation.hold, 0, MAX_RECORDED)
        self.resetting = True
        simulation.observer = self

    def on_start(self, rows: Array, observations: Array) -> None:
        if self.resetting:
            self.simulation.start_from(rows, self.source, self.rows[rows], observations)
            self.tape.lengths[self.rows[rows][self.open[rows]]] = 0
        else:
            self.open[rows] = False

    def begin(self, simulation: Simulation) -> bool:
        """The reset is over. False if it has left another `simulation`, which does not hold these episodes."""
        own, self.simulation, self.resetting, simulation.observer = self.simulation, simulation, False, self
        return simulation is own or (
            (simulation.problem, simulation.hold) == (own.problem, own.hold)
            and simulation.parts[0].equals(self.source, self.rows)
        )

    def on_control(self, control: Control) -> Control:
        live = self.open & self.simulation.episodes.status.running
        return self.tape.record(self.simulation, self.rows[live], live, control) if live.any() else control

    def close_ended(self) -> None:
        guide = self.tape.guide
        self.open &= self.simulation.episodes.status.running & (guide is None or len(self.tape.table) <= len(guide))
