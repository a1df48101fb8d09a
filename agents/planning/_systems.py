"""What the planner needs of a `System`: that JAX can differentiate it, and a planner for each of its episodes."""

from collections.abc import Callable
from typing import cast

import numpy as np

from sync_gym._portable.equations import Equations
from sync_gym._portable.examination import MAX_NUMBERS, examined
from sync_gym._portable.libraries import Library
from sync_gym._portable.stored import Moment
from sync_gym._support.checks import MissingExtraError, require
from sync_gym.agents.planning.general_planner import Planner, _SystemPlanner
from sync_gym.agents.planning.task import Task
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems import FaultySystem

_WHY = "the expert takes a system's gradients from JAX"


def require_gradients(problem: Problem, hold: int) -> None:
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
            raise UnsupportedProblem(f"{_WHY}, which cannot differentiate this one: {cause}") from error
        findings.later[key] = kept + findings.numbers * problem.max_steps / (chunks.rows * hold)
    if findings.later[key] > MAX_NUMBERS:
        raise UnsupportedProblem(f"the expert would keep over {MAX_NUMBERS:,} numbers along one path of this system")


def _unit(problem: Problem, library: Library) -> float:
    """The margin's usual size, from the system's trial starts."""
    with library.working():
        margins = library.host(Equations(problem, library).margin(library.instant(examined(problem).sample)))
    return float(np.abs(margins).mean()) or 1.0


def system_planners(state: State, task: Task) -> Callable[[int, int], Planner]:
    """A function from a row of `state`, and the most intervals, to a planner."""
    from sync_gym.agents.planning._autodiff import Chunks, Paths

    equations, now, *_ = cast(Moment, state._episodes().snapshot(np.arange(len(state.episode))))
    problem, host = state.problem, equations.library.host
    # Kept with the engine, so that it is compiled once in each evaluation.
    compiled, key = equations.compiled, ("expert", task.substeps)
    if key not in compiled:
        chunks, unit = Chunks(problem, task.substeps), _unit(problem, equations.library)
        compiled[key] = lambda start, margin: Paths(chunks, start, margin, unit)
    variables, histories = ({name: host(x) for name, x in part.items()} for part in (now.variables, now.histories))
    margins, places = host(now.margin), host(now.row)

    def planner(row: int, intervals: int) -> Planner:
        start = {name: x[[row]] for name, x in variables.items()}
        start |= {name: x[[places[row]]] for name, x in histories.items()}
        return _SystemPlanner(task, compiled[key](start, float(margins[row])), intervals)

    return planner
