"""Legal problems whose scores would not mean what they seem to."""

import math

import numpy as np

from sync_gym._portable.examination import examined
from sync_gym.actuation import RESPONSES
from sync_gym.problem import Problem
from sync_gym.systems.base import System, _definer

_NEAR_THE_START = 0.9  # the bunch in which the goal desync starts has r = 0.956
_ROUGH_STEP = 0.02  # RK4 on a decay errs so much once dt is about 1.3 times its time constant


def steps_across_goal(problem: Problem) -> float:
    """One step of full control, in widths of the goal. Both are root mean squares over the phases.

    It is 0 for a system's own goal, whose width is not known.
    """
    if _definer(problem._system, "margin") is not System:
        return 0.0
    driven = problem.actuation
    gain = 1.0 if driven.matrix is None else float(np.linalg.norm(driven.matrix, axis=0).max())
    step = problem.dt * driven.amplitude * gain * sum(map(abs, RESPONSES[problem.response])) / math.sqrt(problem.N)
    return step / (math.sqrt(2 * (1 - problem.r_target)) if problem.goal == "sync" else problem.r_target)


def cautions(problem: Problem) -> list[str]:
    found = []
    if (ratio := steps_across_goal(problem)) > 1:
        found.append(
            f"at dt = {problem.dt:g}, one step of full control is {ratio:.2g} times as wide as the goal, so an agent "
            f"may jump over it; use dt <= {problem.dt / ratio / 2:.1g}"
        )
    if problem.system is not None and (error := examined(problem).step_error) > _ROUGH_STEP:
        found.append(
            f"dt = {problem.dt:g} seems too long for {type(problem.system).__name__}: a step differs from two half "
            f"steps by {min(error, 1):.0%} or more of the way that it goes; try a shorter one"
        )
    if problem.goal == "desync" and problem.r_target > _NEAR_THE_START:
        found.append(
            f"the goal desync starts near r = 0.96, so r <= {problem.r_target:g} is often met at once or nearly; "
            "set a lower r_target, such as the desync track's 0.3"
        )
    return found
