"""The per-start trajectory optimizer."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sync_gym._support.checks import Array, whole
from sync_gym.agents.planning.general_planner import Planner, recorded
from sync_gym.agents.planning.planner import optimize
from sync_gym.agents.planning.task import substeps_of, task_of, with_frequencies
from sync_gym.agents.registry import make_agent
from sync_gym.core.threads import get_num_threads, map_on_threads
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State

MAX_PLAN = 2_000_000
"""Limit on N * t_max / control_dt, and for fast dynamics on N times the planner's steps."""
_ACCEPTED = "omega", "coupling", "normalization", "phase_lag", "inputs", "response", "goal"


@dataclass
class Expert:
    """An open-loop planner: it optimizes each start's whole control in `reset`, and `act` only replays it.

    Its time is a measured crossing like any other, and so an upper bound on the minimum time.
    It takes the Kuramoto model without noise and without a dwell.
    """

    starts: int = 12
    """First guesses, which differ in the phase they gather around. Off the paper's task, it takes half as many."""
    iterations: int = 160
    control_dt: float = 0.05
    laws: tuple[str, ...] = ("generalist", "diffused", "lead", "greedy")
    """Off the paper's task, the controls of those among these laws that apply are first guesses too."""

    open_loop = True
    episodes_per_batch = 64
    saturate = True

    def __post_init__(self) -> None:
        whole("starts", self.starts, 1, 256)
        whole("iterations", self.iterations, 0, 100_000)
        self._plans: dict[int, Array] = {}

    def prepare(self, problem: Problem) -> None:
        problem.require_only("the expert, which plans one noiseless path to a crossing,", _ACCEPTED)
        problem.steps_in(self.control_dt)
        if problem.N * problem.t_max / self.control_dt * substeps_of(problem, self.control_dt) > MAX_PLAN:
            raise UnsupportedProblem(f"the expert's limit on N * t_max / control_dt is {MAX_PLAN:,}")
        self.saturate = problem.actuation.is_plain

    def plan(self, phi: Array, problem: Problem) -> list[Array]:
        """For each row of phases, commands of shape (intervals, m), divided by sqrt(P)."""
        return self._plan(phi, problem, lambda: State.from_phases(phi, problem))

    def _plan(self, phi: Array, problem: Problem, state: Callable[[], State]) -> list[Array]:
        """The paper's task has a faster planner of its own, which needs only the phases."""
        self.prepare(problem)
        if problem.departures() or substeps_of(problem, self.control_dt) > 1:
            return self._plan_any(state())
        return map_on_threads(
            lambda row: optimize(row, problem, self.control_dt, self.starts, self.iterations), list(phi)
        )

    def _guesses(self, state: State, hold: int, intervals: int) -> list[list[Array]]:
        """The commands of each law that takes the problem, for each episode."""
        guesses = []
        for name in self.laws:
            if name != "diffused" or state.problem.coupling:  # without a network it is `lead`
                with suppress(UnsupportedProblem):
                    guesses.append(recorded(make_agent(name), state, hold, intervals))
        return guesses or [recorded(make_agent("greedy"), state, hold, intervals)]

    def _plan_any(self, state: State) -> list[Array]:
        problem, count = state.problem, len(state.r)
        if problem.P == 0:
            return [np.zeros((1, problem.actuation.size))] * count
        intervals, hold = math.ceil(problem.t_max / self.control_dt), problem.steps_in(self.control_dt)
        chunk = max(get_num_threads(), 2 * MAX_PLAN // (intervals * problem.N))
        if count > chunk:
            return [plan for at in range(0, count, chunk) for plan in self._plan_any(state.take(slice(at, at + chunk)))]
        guesses = self._guesses(state, hold, intervals)
        task, theta, omega = task_of(problem, self.control_dt), state.theta, state.omega

        def work(row: int) -> Array:
            planner = Planner(with_frequencies(task, omega[row]), theta[row], intervals)
            return planner.commands(planner.optimize([one[row] for one in guesses], self.starts // 2, self.iterations))

        return map_on_threads(work, range(count))

    def reset(self, state: State) -> None:
        state = state._on_core()
        episodes = state.episode.tolist()
        # Ids only rise through an evaluation's batches, and repeat in a vector environment.
        if episodes[0] > max(self._plans, default=-1):
            self._plans = {}
        self._plans.update(zip(episodes, self._plan(state.phi, state.problem, lambda: state), strict=True))

    def act(self, state: State) -> Array:
        intervals = np.floor(state._time / self.control_dt + 1e-6).astype(int)
        plans = (self._plans[episode] for episode in state.episode.tolist())
        answers = np.array([plan[min(k, len(plan) - 1)] for plan, k in zip(plans, intervals, strict=True)])
        return answers if self.saturate else state.problem.actuation.amplitude * answers
