"""The per-start trajectory optimizer."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sync_gym._lanes.threads import get_num_threads, map_on_threads
from sync_gym._support.checks import Array, floats, real, whole
from sync_gym.agents.planning._episode import SLACK, Plan, blurred, first_rows, later_rows
from sync_gym.agents.planning._sources import INTERVAL, source_of
from sync_gym.agents.planning.general_planner import recorded
from sync_gym.agents.planning.task import substeps_of
from sync_gym.agents.registry import make_agent
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems._traits import PORTABLE

MAX_PLAN = 2_000_000
"""Limit on N * t_max / control_dt, and for a system or fast dynamics on N times the planner's steps."""
_SHORTEST_HORIZON = 4.0
_LAWS = "champion", "generalist", "diffused", "lead", "unlock", "rainbow", "lqr", "droop", "echo", "greedy"


def _suits(law: str, problem: Problem) -> bool:
    """Without a network `diffused` is `lead`, and `champion` knows only identical oscillators."""
    return {"diffused": problem.coupling is not None, "champion": _only_noisy(problem)}.get(law, True)


def _only_noisy(problem: Problem) -> bool:
    return problem.departures() == ["noise"]


@dataclass
class Expert:
    """A planner: it optimizes each start's whole control in `reset`, and `act` replays it.

    It minimizes the cost, within the budget and the limits. Where there is a goal, meeting that comes first. Its score
    is measured like any other, and so is an upper bound on the minimum.
    Under noise it is feedback: it plans as if there were none, and plans again from the state as the episode goes.
    Without a goal it does so too, if `t_max` is past its `horizon`.
    For a `system` or `limits` it needs JAX, which gives it the gradients.
    """

    starts: int = 12
    """First guesses, which differ in the phase they gather around. Off the paper's task, it takes half as many."""
    iterations: int = 160
    control_dt: float | None = None
    """Left out, the whole number of steps nearest to 0.05, or for a system to t_max / 600 if that is less."""
    laws: tuple[str, ...] = _LAWS
    """Off the paper's task, the controls of those among these agents that apply are first guesses too."""
    horizon: float | None = None
    """Without a goal, how far a plan looks ahead. Left out, a tenth of `t_max`, and at least 4."""

    open_loop = True
    episodes_per_batch = 64
    saturate = True
    _takes_any_shape = True  # JAX compiles for one episode at a time here

    def __post_init__(self) -> None:
        whole("starts", self.starts, 1, 256)
        whole("iterations", self.iterations, 0, 100_000)
        if self.horizon is not None:
            real("horizon", self.horizon, positive=True)
        if isinstance(self.laws, str):
            self.laws = (self.laws,)
        self._chosen_dt = None
        if self.control_dt is None:
            self.control_dt = self._chosen_dt = INTERVAL
        self._plans: dict[int, Plan] = {}

    @property
    def _interval(self) -> float:
        return self.control_dt or INTERVAL

    def _ahead(self, problem: Problem) -> int:
        """The most intervals in a plan. Over a long time without a goal, gradients would grow out of all use."""
        time = (self.horizon or max(problem.t_max / 10, _SHORTEST_HORIZON)) if problem.goal == "none" else math.inf
        return math.ceil(min(time, problem.t_max) / self._interval)

    def _lifetime(self, problem: Problem) -> float:
        """Intervals between plans. Those through a dwell are costly."""
        ahead = self._ahead(problem)
        if not problem.noise and ahead >= problem.t_max / self._interval:
            return math.inf
        return math.ceil(ahead / 8) if problem.goal == "none" else 5 if problem.dwell else source_of(problem).lifetime

    def prepare(self, problem: Problem) -> None:
        problem.require_only("the expert", PORTABLE)
        if problem.goal == "none" and not problem._has_cost:
            raise UnsupportedProblem("the expert has nothing to plan for, since there is no goal and no cost")
        if self.control_dt in (None, self._chosen_dt):
            wanted = source_of(problem).interval(problem)
            self.control_dt = self._chosen_dt = round(max(1, round(wanted / problem.dt)) * problem.dt, 14)
        hold = problem.steps_in(self._interval)
        substeps = substeps_of(problem, self._interval)
        if problem.N * problem.t_max / self._interval * substeps > MAX_PLAN:
            raise UnsupportedProblem(f"the expert's limit on N * t_max / control_dt is {MAX_PLAN // substeps:,} here")
        source_of(problem).require(problem, hold)
        self.saturate, self.open_loop = problem.actuation.is_plain, self._lifetime(problem) == math.inf

    def plan(self, phi: Array, problem: Problem) -> list[Array]:
        """For each row of phases, commands (intervals, m) over `problem.actuation.amplitude`. Any noise is left out."""
        self.prepare(problem)
        return [plan.commands for plan in self._planned(State.from_phases(phi, problem._without_noise))]

    def _intervals_behind(self, state: State) -> Array:
        return np.floor(state._time / self._interval + 1e-6).astype(int)

    def _guesses(self, problem: Problem, start: State, intervals: int) -> Iterator[list[Array]]:
        """For each law that takes the problem, or else for greedy, its commands in each episode."""
        hold, found = problem.steps_in(self._interval), False
        for name in self.laws:
            if _suits(name, problem):
                with suppress(UnsupportedProblem):
                    yield recorded(make_agent(name), start, hold, intervals)
                    found = True
        if not found:
            yield recorded(make_agent("greedy"), start, hold, intervals)

    def _planned(self, state: State, earlier: Sequence[Plan] = ()) -> list[Plan]:
        """A plan from now on for each episode, which continues the `earlier` one if there is any."""
        problem, count = state.problem, len(state.episode)
        now, intervals = self._intervals_behind(state), math.ceil(problem.t_max / self._interval)
        if problem.actuation.amplitude == 0:
            return [Plan(first, *np.zeros((2, 1, problem.actuation.size))) for first in now]
        left = np.maximum(intervals - now, 1)
        intervals = min(intervals, self._ahead(problem))
        chunk = max(get_num_threads(), 2 * MAX_PLAN // (intervals * max(problem.N, problem.actuation.size)))
        if count > chunk:
            parts = (slice(at, at + chunk) for at in range(0, count, chunk))
            return [plan for part in parts for plan in self._planned(state.take(part), earlier[part])]
        start, planner_of = source_of(problem).planners(state, self._interval)
        done = floats("", start.dwell_done)
        guesses, starts = [], self.starts
        if not earlier and problem.departures():
            guesses, starts = list(self._guesses(problem, start, intervals)), self.starts // 2
        elif earlier and problem.goal != "none" and self._lifetime(problem) == 1:
            guesses = [next(self._guesses(problem, start, max(len(plan.rows) for plan in earlier) + SLACK))]
        theta = start.theta if _only_noisy(problem) else None

        def work(row: int) -> Plan:
            planner, own = planner_of(row, min(intervals, left[row])), [one[row] for one in guesses]
            if earlier:
                rows = later_rows(planner, problem, done[row], earlier[row].rest(now[row]), own, self.iterations)
            else:
                rows = first_rows(planner, problem, done[row], own, starts, self.iterations)
            commands = planner.commands(rows)
            if theta is not None:
                commands[0] = blurred(commands[0], theta[row], problem.noise, len(rows) * self._interval)
            return Plan(now[row], rows, commands)

        return map_on_threads(work, range(count))

    def reset(self, state: State) -> None:
        self.prepare(state.problem)
        episodes = state.episode.tolist()
        # Ids only rise through an evaluation's batches, and repeat in a vector environment.
        if episodes[0] > max(self._plans, default=-1):
            self._plans = {}
        self._plans.update(zip(episodes, self._planned(state), strict=True))

    def act(self, state: State) -> Array:
        problem, episodes, now = state.problem, state.episode, self._intervals_behind(state)
        if (lifetime := self._lifetime(problem)) < math.inf:
            ages = now - [self._plans[episode].first for episode in episodes]
            if len(due := np.flatnonzero(ages >= lifetime)):
                plans = self._planned(state.take(due), [self._plans[episode] for episode in episodes[due]])
                self._plans.update(zip(episodes[due].tolist(), plans, strict=True))
        answers = np.array([self._plans[episode].command(k) for episode, k in zip(episodes, now, strict=True)])
        return answers if self.saturate else problem.actuation.amplitude * answers
