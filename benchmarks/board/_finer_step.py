"""Off the published tracks, nobody has checked that `dt` is short enough. So a few seeds run again at a finer one."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sync_gym import Problem, ProblemWarning
from sync_gym._scoring.cautions import steps_across_goal
from sync_gym._support.checks import Array
from sync_gym.problem import MAX_STEPS

MARK = "dt may be too long"
_MOVED, _CHANCE = 0.05, 0.001
_MOST_SEEDS, _MOST_WORK = 16, 100_000  # the work counts oscillators and edges


def finer_step_warning(problem: Problem, times: Array, first_times: Callable[[Problem, int], Array]) -> str:
    """Empty if `times` stand. They may be costs. `first_times(problem, count)` scores the first seeds again."""
    size = problem.N + (problem.coupling.edges if problem.coupling else 0)
    times = times[: max(2, min(_MOST_SEEDS, _MOST_WORK // size))]
    # A whole number of parts, so that a control_dt is still a multiple of the step.
    parts = min(max(4, math.ceil(2 * steps_across_goal(problem))), 100, MAX_STEPS // (problem.max_steps + 1))
    if parts < 2:
        return ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ProblemWarning)
        finer = first_times(replace(problem, dt=problem.dt / parts), len(times))
        if not _moved(times.mean(), finer.mean(), problem):
            return ""
        if problem.noise == 0 and np.allclose(first_times(problem, len(times)), times, rtol=_MOVED):
            is_real = _moved(times, finer, problem).mean() >= 0.25  # a seed that grazes the target may tip either way
        else:  # another step draws other numbers
            is_real = _beyond_chance(times - finer)
    if not is_real:
        return ""
    verb = "cost" if problem._has_cost else "take"
    return (
        f"{MARK}: the first {len(times)} seeds {verb} {times.mean():.3f}, but {finer.mean():.3f} "
        f"at dt = {problem.dt / parts:.3g}"
    )


def _moved(first: Array, second: Array, problem: Problem) -> Array:
    return np.abs(first - second) > _MOVED * np.minimum(first, second) + problem.dt * (not problem._has_cost)


def _beyond_chance(differences: Array) -> bool:
    from scipy.stats import t

    count = len(differences)
    return count > 1 and abs(differences.mean()) > t.isf(_CHANCE / 2, count - 1) * differences.std(ddof=1) / count**0.5
