"""Where a planner's gradients come from: the compiled adjoint for the Kuramoto model, and else JAX."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from sync_gym._portable.equations import Equations
from sync_gym._portable.examination import MAX_NUMBERS, examined
from sync_gym._portable.libraries import Library
from sync_gym._portable.stored import Moment
from sync_gym._support.checks import MissingExtraError, require
from sync_gym.agents.planning.general_planner import Planner, _LimitedPlanner, _SystemPlanner
from sync_gym.agents.planning.task import BY_ADJOINT, task_of, with_frequencies
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems import FaultySystem

INTERVAL, _FEWEST_INTERVALS = 0.05, 600
_WHY = "the expert takes this problem's gradients from JAX"
_PlannerOf = Callable[[int, int], Planner]
"""From a row of the start, and the most intervals, to a planner."""


class _Adjoint:
    lifetime = 1
    """Intervals between plans under noise."""

    def interval(self, problem: Problem) -> float:
        return INTERVAL

    def require(self, problem: Problem, hold: int) -> None:
        pass

    def planners(self, state: State, control_dt: float) -> tuple[State, _PlannerOf]:
        """`state` as a start without noise, and its planners."""
        start = state._on_core()._as_start()
        task, theta, omega = task_of(start.problem, control_dt), start.theta, start.omega
        if state.problem.noise:  # the next plan mends the error of longer steps
            substeps = math.ceil(task.substeps / 2)
            task = task._replace(dt=control_dt / substeps, substeps=substeps)
        return start, lambda row, intervals: Planner(with_frequencies(task, omega[row]), theta[row], intervals)


class _Autodiff(_Adjoint):
    lifetime = 5  # each is costly

    def interval(self, problem: Problem) -> float:
        return min(INTERVAL, problem.t_max / _FEWEST_INTERVALS)

    def require(self, problem: Problem, hold: int) -> None:
        """Decline a system that the expert cannot differentiate, and say why."""
        try:
            require("jax", "jax")
        except MissingExtraError as error:
            raise UnsupportedProblem(f"{_WHY}, and {error}") from None
        from sync_gym.agents.planning._autodiff import Chunks

        findings, key = examined(problem), ("expert", hold)
        if key not in findings.later:
            chunks = Chunks(problem, hold)
            try:
                kept = chunks.numbers_kept({name: x[:1] for name, x in (findings.sample | findings.histories).items()})
            except Exception as error:
                cause = error if isinstance(error, FaultySystem) else str(error).partition("\n")[0]
                raise UnsupportedProblem(f"{_WHY}, which cannot differentiate this system: {cause}") from error
            findings.later[key] = kept + findings.numbers * problem.max_steps / (chunks.rows * hold)
        if findings.later[key] > MAX_NUMBERS:
            raise UnsupportedProblem(
                f"the expert would keep over {MAX_NUMBERS:,} numbers along one path of this system"
            )

    def planners(self, state: State, control_dt: float) -> tuple[State, _PlannerOf]:
        from sync_gym.agents.planning._autodiff import Chunks, Paths

        start = state._as_start()
        task = task_of(start.problem, control_dt)
        equations, now, *_ = cast(Moment, start._episodes().snapshot(np.arange(len(state.episode))))
        problem, host = start.problem, equations.library.host
        # Kept with the engine, so that it is compiled once in each evaluation.
        compiled, key = equations.compiled, ("expert", task.substeps)
        if key not in compiled:
            chunks, unit = Chunks(problem, task.substeps), _unit(problem, equations.library)
            compiled[key] = lambda own, margin: Paths(chunks, own, margin, unit)
        variables, histories = ({name: host(x) for name, x in part.items()} for part in (now.variables, now.histories))
        margins, places = host(now.margin), host(now.row)

        def planner(row: int, intervals: int) -> Planner:
            own = {name: x[[row]] for name, x in variables.items()}
            own |= {name: x[[places[row]]] for name, x in histories.items()}
            given = task, compiled[key](own, float(margins[row])), intervals
            return _LimitedPlanner(*given, problem.actuation) if problem.limits else _SystemPlanner(*given)

        return start, planner


def _unit(problem: Problem, library: Library) -> float:
    """The margin's usual size, from the system's trial starts."""
    with library.working():
        margins = library.host(Equations(problem, library).margin(library.instant(examined(problem).sample)))
    return float(np.abs(margins).mean()) or 1.0


def source_of(problem: Problem) -> _Adjoint:
    """The adjoint is written out for the Kuramoto equations, and serves no others."""
    return _Adjoint() if problem._has_only(BY_ADJOINT) else _Autodiff()
