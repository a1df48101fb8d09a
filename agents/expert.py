"""The per-start trajectory optimizer."""

from dataclasses import dataclass

import numpy as np

from sync_gym._support.checks import Array, whole
from sync_gym.agents.planning.planner import optimize
from sync_gym.core.threads import get_num_threads, run_on_threads
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State

MAX_PLAN = 2_000_000
"""Limit on N * t_max / control_dt."""


@dataclass
class Expert:
    """An open-loop planner: it optimizes each start's whole control in `reset`, and `act` only replays it.

    Its time is a measured crossing like any other, and so an upper bound on T*.
    """

    starts: int = 12
    """First guesses, which differ in the phase they gather around."""
    iterations: int = 160
    control_dt: float = 0.05

    open_loop = True
    episodes_per_batch = 64

    def __post_init__(self) -> None:
        whole("starts", self.starts, 1, 256)
        whole("iterations", self.iterations, 0, 100_000)
        self._plans: dict[int, Array] = {}

    def prepare(self, problem: Problem) -> None:
        problem.require_identical("the expert")
        problem.steps_in(self.control_dt)
        if problem.N * problem.t_max / self.control_dt > MAX_PLAN:
            raise UnsupportedProblem(f"the expert's limit on N * t_max / control_dt is {MAX_PLAN:,}")
        if self.control_dt * (problem.K + problem.P**0.5) > 0.5:
            raise UnsupportedProblem("the expert needs control_dt * (K + sqrt(P)) <= 0.5: give it a shorter control_dt")

    def plan(self, phi: Array, problem: Problem) -> list[Array]:
        """For each row of phases, unit directions of shape (intervals, N)."""
        self.prepare(problem)
        plans, rows = [phi] * len(phi), iter(range(len(phi)))

        def work(_: int) -> None:
            for row in rows:
                plans[row] = optimize(phi[row], problem, self.control_dt, self.starts, self.iterations)

        run_on_threads(work, min(get_num_threads(), len(phi)))
        return plans

    def reset(self, state: State) -> None:
        episodes = state.episode.tolist()
        # Ids only rise through an evaluation's batches, and repeat in a vector environment.
        if episodes[0] > max(self._plans, default=-1):
            self._plans = {}
        self._plans.update(zip(episodes, self.plan(state.phi, state.problem), strict=True))

    def act(self, state: State) -> Array:
        intervals = np.floor(state.t / self.control_dt + 1e-6).astype(int)
        plans = (self._plans[episode] for episode in state.episode.tolist())
        return np.array([plan[min(k, len(plan) - 1)] for plan, k in zip(plans, intervals, strict=True)])
