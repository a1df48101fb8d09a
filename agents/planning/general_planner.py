"""One start's plan to a crossing: the feedback laws' own controls and other guesses race, then a polish."""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sync_gym._engines import copied, library_of
from sync_gym._lanes.jit import reducing_kernel
from sync_gym._portable.steps import command
from sync_gym._profile import Profile
from sync_gym._support.arrays import Tensor, namespace
from sync_gym._support.checks import Array, floats
from sync_gym.actuation import Actuation
from sync_gym.agent import runs_compiled
from sync_gym.agents.planning.general_adjoint import _margins, centroid, cost_and_gradient, gathered, push_of, take_step
from sync_gym.agents.planning.lbfgs import _Source, improve
from sync_gym.agents.planning.task import Task
from sync_gym.laws import Control
from sync_gym.state import State

_SPARE = 0.15
"""A row's first spare entry. At 0 its gradient would vanish."""
_EDGE = 0.99
"""Of a guess, as a share of the way to a limit. At the limit itself its gradient would vanish."""
_FIRST_HORIZON = 6.0
"""About as long as an easy start takes, in the problem's unit of time."""
_GUESS_RHO = 0.7
_GUESS_FADE = 1.5
"""Time in which a guess turns from its own gathering phase to the mean phase."""
_PAPER_RATE = 1.2
"""At N = 100, where `_GUESS_FADE` suits."""


def gathering_offsets(starts: int) -> Array:
    """0 first, then alternating sides: dense near the mean phase, and reaching round the circle."""
    index = np.arange(starts)
    return np.pi * (-1.0) ** index * ((index + 1) // 2 / max(starts // 2, 1)) ** 1.7


def recorded(law: Any, state: State, hold: int, intervals: int) -> list[Array]:
    """For each episode, the commands that `law` gives on the true dynamics, one for each interval."""
    commands: list[Array] = []
    episodes, lengths = state._episodes(), np.zeros(len(state.r), int)
    episodes = episodes if episodes.engine is None else copied(episodes)
    profile = Profile.of(law, state.problem)
    control = law.control(state.problem) if runs_compiled(law) else None
    if profile.reset:
        with library_of(episodes).asking():
            profile.reset(state)

    def asked() -> Array:
        if control is not None:
            return episodes.control(control)
        with library_of(episodes).asking():
            direction = floats("the answer of act", law.act(State._of(episodes)))
        return episodes.control(Control(direction=direction, saturate=profile.saturate))

    while episodes.status.running.any() and len(commands) < intervals:
        lengths += episodes.status.running
        if control is not None and profile.control_dt is None:  # the middle of an interval stands for it best
            episodes.advance(control, hold // 2)
            commands.append(asked())
            episodes.advance(control, hold - hold // 2)
        else:
            commands.append(asked())
            episodes.advance(Control(direction=commands[-1], saturate=control is not None), hold)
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

    @property
    def _first_rows(self) -> int:
        """Of the shortest plan that is tried."""
        return max(2, int(_FIRST_HORIZON / self.task.rate / self.interval))

    def _under(self, task: Task) -> Self:
        """The same planner with another cost."""
        other = copy.copy(self)
        other.task = task
        return other

    def _improve(self, plan: Array, iterations: int) -> float:
        return float(improve(plan, self.tape, self.task, iterations))

    def _margins(self, plan: Array) -> Array:
        return np.asarray(_margins(plan, self.tape, self.task))

    def _gatherings(self, starts: int, rows: int) -> list[Array]:
        return [self.gathering(offset, rows) for offset in gathering_offsets(starts)]

    def from_commands(self, commands: Array, rows: int) -> Array:
        """A plan of `rows` rows, which repeats the last command if it must."""
        plan = np.zeros((rows, self.task.width))
        plan[:, : commands.shape[1]] = commands[np.minimum(np.arange(rows), len(commands) - 1)] / self.task.amplitude
        if not self.task.is_plain:
            plan[:, -1] = np.maximum(np.sqrt(abs(1 - (plan * plan).sum(axis=1))), _SPARE)
        return plan

    def commands(self, plan: Array) -> Array:
        """The plan's commands, divided by sqrt(P)."""
        centred = plan - plan.mean(axis=1, keepdims=True) if self.task.is_plain else plan
        unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
        return unit if self.task.is_plain else unit[:, :-1]

    def _tidied(self, plan: Array) -> Array:
        """A copy, in the form from which it is best improved."""
        return np.asarray(plan / np.maximum(np.linalg.norm(plan, axis=1, keepdims=True), 1e-300))

    def gathering(self, offset: float, rows: int) -> Array:
        plan = np.empty((rows, self.task.width))
        _gather(self.tape, plan, self.task, offset, _GUESS_FADE * _PAPER_RATE / self.task.rate)
        return self.from_commands(self.task.amplitude * self.commands(plan), rows)

    def _own_guess(self) -> Array:
        """The commands of the geometric law, up to its crossing."""
        plan = self.gathering(0.0, self.intervals)
        return self.task.amplitude * self.commands(plan[: len(self._margins(plan)) // self.task.substeps + 1])

    def race(self, plans: Sequence[Array], iterations: int, survivors: int) -> list[tuple[float, Array]]:
        """The best plans after some iterations each, with their costs, and without the rows that they do not use."""
        costs = [self._improve(plan, iterations) for plan in plans]
        order = np.argsort(costs, kind="stable")[:survivors]
        return [(costs[i], plans[i] if self.task.sustains else plans[i][: self._rows_for(costs[i])]) for i in order]

    def _rows_for(self, time: float) -> int:
        return int(min(time / self.interval + 3, self.intervals))

    def optimize(self, guesses: Sequence[Array], starts: int, iterations: int) -> Array:
        """The best plan found from the laws' commands `guesses`, and from `starts` gathering phases."""
        guesses = sorted(guesses, key=len) or [self._own_guess()]
        rows = self.intervals if self.task.sustains else min(len(guesses[0]) * 21 // 20 + 2, self.intervals)
        # A law that wanders for long is a poor guess. Often its beginning can be bent to reach the target far sooner.
        short = self._first_rows
        while 2 * short < rows and not self.task.sustains:
            ((cost, plan),) = self.race([self.from_commands(guesses[0], short)], iterations // 3, 1)
            if cost <= short * self.interval:
                guesses, rows = [self.task.amplitude * self.commands(plan), *guesses], len(plan)
            short = short * 7 // 4 + 1
        plans = [self.from_commands(guess, rows) for guess in guesses]
        return self._winner(plans + self._gatherings(starts, rows), iterations)

    def _winner(self, plans: Sequence[Array], iterations: int) -> Array:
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


class _SystemPlanner(Planner):
    """The same search on another `source` of gradients. It has no tape, and no guesses of its own."""

    def __init__(self, task: Task, source: _Source, intervals: int) -> None:
        self.task, self.intervals, self.interval, self._source = task, intervals, task.dt * task.substeps, source

    def _improve(self, plan: Array, iterations: int) -> float:
        cost = float(improve.py_func(plan, self._source, self.task, iterations))
        if cost == math.inf and np.isfinite(self._margins(plan)).all():
            raise ValueError("the system's gradient is NaN or inf on a finite path, as that of a root or norm is at 0")
        return cost

    def _margins(self, plan: Array) -> Array:
        return self._source.margins(plan, self.task)

    def _prices(self, plan: Array) -> Array:
        return self._source.prices(plan, self.task)

    def _gatherings(self, starts: int, rows: int) -> list[Array]:
        return []


def within_limits(actuation: Actuation, angles: Tensor) -> Tensor:
    """Each input's command swings between its limits with the sine of an angle. A clip would lose the gradient."""
    low, high = actuation._bounds
    return command(actuation, (high + low) / 2 + (high - low) / 2 * namespace(angles).sin(angles), saturate=False)


class _LimitedPlanner(_SystemPlanner):
    """A row holds an angle for each input, and its spare entry is not read."""

    def __init__(self, task: Task, source: _Source, intervals: int, actuation: Actuation) -> None:
        super().__init__(task, source, intervals)
        self._actuation = actuation

    def from_commands(self, commands: Array, rows: int) -> Array:
        (low, high), plan = self._actuation._bounds, np.zeros((rows, self.task.width))
        sines = (2 * commands - high - low) / np.maximum(high - low, 1e-300)
        plan[:, :-1] = np.arcsin(sines.clip(-_EDGE, _EDGE))[np.minimum(np.arange(rows), len(commands) - 1)]
        return plan

    def commands(self, plan: Array) -> Array:
        return np.asarray(within_limits(self._actuation, plan[:, :-1]) / self.task.amplitude)

    def _tidied(self, plan: Array) -> Array:
        return np.arcsin(np.sin(plan).clip(-_EDGE, _EDGE))
