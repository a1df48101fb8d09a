"""One start's plan for any noiseless problem: the feedback laws' own controls and other guesses race, then a polish."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.planning.adjoint import centroid
from sync_gym.agents.planning.general_adjoint import cost_and_gradient, gathered, push_of, take_step
from sync_gym.agents.planning.lbfgs import improve
from sync_gym.agents.planning.planner import _GUESS_FADE, _GUESS_RHO, gathering_offsets
from sync_gym.agents.planning.task import Task
from sync_gym.core.jit import reducing_kernel
from sync_gym.laws import Control
from sync_gym.state import State

_SPARE = 0.15
"""A row's first spare entry. At 0 its gradient would vanish."""
_FIRST_HORIZON = 6.0
"""About as long as an easy start takes, in the problem's unit of time."""
_PAPER_RATE = 1.2
"""At N = 100, where `_GUESS_FADE` suits."""


def recorded(law: Any, state: State, hold: int, intervals: int) -> list[Array]:
    """For each episode, the commands that a compiled `law` gives on the true dynamics, one for each interval."""
    commands: list[Array] = []
    episodes, lengths = state._episodes(), np.zeros(len(state.r), int)
    if hasattr(law, "prepare"):
        law.prepare(state.problem)
    control = law.control(state.problem)
    while episodes.running.any() and len(commands) < intervals:
        lengths += episodes.running
        if law.control_dt is None:  # the middle of an interval stands for it best
            episodes.advance(control, hold // 2)
        commands.append(episodes.control(control))
        if law.control_dt is None:
            episodes.advance(control, hold - hold // 2)
        else:
            episodes.advance(Control(direction=commands[-1]), hold)
    stacked = np.array(commands or [np.zeros((len(lengths), state.problem.actuation.size))])
    return [stacked[: max(length, 1), row] for row, length in enumerate(lengths)]


@reducing_kernel
def _gather(tape: Array, plan: Array, task: Task, offset: float, fade: float) -> None:
    """Fill `plan` with the geometric law about psi + `offset`, where the offset fades out over the time `fade`."""
    n, (Z, Z_cos, Z_sin) = tape.shape[3], task.response
    pattern, push, v = np.empty(n), np.empty(n), np.empty(task.width)
    rho = _GUESS_RHO if task.sign > 0 else 0.0
    for row in range(len(plan)):
        z = tape[row * task.substeps, 0]
        X, Y = centroid(z)
        phase = math.atan2(Y, X) + offset * max(0.0, 1 - row * task.substeps * task.dt / fade)
        cos, sin = math.cos(phase), math.sin(phase)
        for i in range(n):
            x, y = z[0, i], z[1, i]
            pattern[i] = (
                (Z + Z_cos * x + Z_sin * y) * (x * sin - y * cos) / (1 + rho**2 + 2 * rho * (x * cos + y * sin))
            )
        gathered(pattern, task, plan[row])
        gain = task.sign * push_of(plan[row], task, v, push) / task.amplitude
        for k in range(task.width):
            plan[row, k] *= gain
        push_of(plan[row], task, v, push)
        for step in range(row * task.substeps, (row + 1) * task.substeps):
            take_step(tape, step, push, task, pattern)


class Planner:
    """Plans from the phases `theta`, of at most `intervals` rows."""

    def __init__(self, task: Task, theta: Array, intervals: int) -> None:
        self.task, self.intervals, self.interval = task, intervals, task.dt * task.substeps
        self.tape = np.empty((intervals * task.substeps + 1, 4, 4, len(theta)))
        self.tape[0, 0, :2] = np.cos(theta), np.sin(theta)

    def from_commands(self, commands: Array, rows: int) -> Array:
        """A plan of `rows` rows, which repeats the last command if it must."""
        plan = np.zeros((rows, self.task.width))
        plan[:, : commands.shape[1]] = commands[np.minimum(np.arange(rows), len(commands) - 1)] / self.task.amplitude
        if not self.task.is_plain:
            plan[:, -1] = _SPARE
        return plan

    def commands(self, plan: Array) -> Array:
        """The plan's commands, divided by sqrt(P)."""
        centred = plan - plan.mean(axis=1, keepdims=True) if self.task.is_plain else plan
        unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
        return unit if self.task.is_plain else unit[:, :-1]

    def gathering(self, offset: float, rows: int) -> Array:
        plan = np.empty((rows, self.task.width))
        _gather(self.tape, plan, self.task, offset, _GUESS_FADE * _PAPER_RATE / self.task.rate)
        return self.from_commands(self.task.amplitude * self.commands(plan), rows)

    def race(self, plans: Sequence[Array], iterations: int, survivors: int) -> list[tuple[float, Array]]:
        """The best plans after some iterations each, with their costs, and without the rows that they do not use."""
        costs = [float(improve(plan, self.tape, self.task, iterations)) for plan in plans]
        order = np.argsort(costs, kind="stable")[:survivors]
        return [(costs[i], plans[i] if self.task.sustains else plans[i][: self._rows_for(costs[i])]) for i in order]

    def _rows_for(self, time: float) -> int:
        return int(min(time / self.interval + 3, self.intervals))

    def optimize(self, guesses: Sequence[Array], starts: int, iterations: int) -> Array:
        """The best plan found from the laws' commands `guesses`, and from `starts` gathering phases."""
        guesses = sorted(guesses, key=len)
        rows = self.intervals if self.task.sustains else min(len(guesses[0]) * 21 // 20 + 2, self.intervals)
        # A law that wanders for long is a poor guess. Often its beginning can be bent to reach the target far sooner.
        short = max(2, int(_FIRST_HORIZON / self.task.rate / self.interval))
        while 2 * short < rows and not self.task.sustains:
            ((cost, plan),) = self.race([self.from_commands(guesses[0], short)], iterations // 3, 1)
            if cost <= short * self.interval:
                guesses, rows = [self.task.amplitude * self.commands(plan), *guesses], len(plan)
            short = short * 7 // 4 + 1
        plans = [self.from_commands(guess, rows) for guess in guesses]
        plans += [self.gathering(offset, rows) for offset in gathering_offsets(starts)]
        for budget, survivors in ((iterations // 12, 3), (iterations // 6, 1)):
            if len(plans) > survivors:
                plans = [plan for _, plan in self.race(plans, budget, survivors)]
        return self.race(plans, iterations * 3 // 4, 1)[0][1]

    def along(self, plan: Array) -> tuple[Array, Array]:
        """The phases at the start of each row that the plan uses, and how much time that row's control saves."""
        leverage = np.empty(len(plan))
        cost = cost_and_gradient(plan, self.tape, self.task, np.empty_like(plan), leverage)
        used = len(plan) if self.task.sustains else min(len(plan), math.ceil(min(cost, 1e9) / self.interval))
        z = self.tape[: used * self.task.substeps : self.task.substeps, 0]
        return np.arctan2(z[:, 1], z[:, 0]), leverage[:used]
