"""Legal problems whose scores would not mean what they seem to."""

import inspect
import math
from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from sync_gym._portable.examination import examined, grave_cautions
from sync_gym._portable.neglect import PUSH
from sync_gym.actuation import RESPONSES
from sync_gym.problem import Problem
from sync_gym.systems._hooks import HOOKS
from sync_gym.systems._traits import KURAMOTO, METHODS, overrides, own_classes

_NEAR_THE_START = 0.9  # the bunch in which the goal desync starts has r = 0.956


def steps_across_goal(problem: Problem) -> float:
    """One step of full control, in widths of the goal. Both are root mean squares over the phases.

    It is 0 without a goal, and for a system's own, whose width is not known.
    """
    if not problem._aims_at_r:
        return 0.0
    driven = problem.actuation
    gain = 1.0 if driven.matrix is None else float(np.linalg.norm(driven.matrix, axis=0).max())
    step = problem.dt * driven.amplitude * gain * sum(map(abs, RESPONSES[problem.response])) / math.sqrt(problem.N)
    return step / (math.sqrt(2 * (1 - problem.r_target)) if problem.goal == "sync" else problem.r_target)


def cautions(problem: Problem, has_theta0: bool = False) -> list[str]:
    found = []
    if (ratio := steps_across_goal(problem)) > 1:
        found.append(
            f"at dt = {problem.dt:g}, one step of full control is {ratio:.2g} times as wide as the goal, so an agent "
            f"may jump over it; use dt <= {problem.dt / ratio / 2:.1g}"
        )
    if problem.goal == "desync" and not overrides(problem._system, "start") and problem.r_target > _NEAR_THE_START:
        found.append(
            f"the goal desync starts near r = 0.96, so r <= {problem.r_target:g} is often met at once or nearly; "
            "set a lower r_target, such as the desync track's 0.3"
        )
    return found if problem._has_only(KURAMOTO) else [*found, *_about_the_system(problem, has_theta0)]


def _about_the_system(problem: Problem, has_theta0: bool) -> Iterator[str]:
    system = problem._system
    findings, name = examined(problem), type(system).__name__
    yield from problem._cautions()
    yield from grave_cautions(problem)
    if unused := findings.unused():
        yield f"{name} seems to ignore {' and '.join(unused)}, which changed nothing in a few trial episodes"
    if findings.discards_phases and problem.noise and not overrides(system, "diffusion"):
        yield (
            f"the noise has no effect: it moves only theta, which {name}.after_step then sets anew. Make theta a "
            "variable that the others follow from"
        )
    if findings.discards_phases and has_theta0:
        yield f"theta0 replaces only theta, which {name}.after_step sets anew at once"
    if findings.is_flat and PUSH not in unused and problem.goal != "none":
        yield (
            f"greedy may give no push: in a few trial states, a small one hardly moved {name}.margin. "
            "Give the margin a slope everywhere, and values of about 1, or supply ascent"
        )
    if findings.starts_at_goal and not (problem.dwell or problem.burn_in):
        yield f"{name}'s goal holds at each of a few trial starts, which score 0; a margin is negative before the goal"
    written = [key for kind in own_classes(system) for key, value in vars(kind).items() if inspect.isfunction(value)]
    written = [key for key in written if not key.startswith("_")]
    for method in (method for method in HOOKS if method in written and not overrides(system, method)):
        yield f"{name}.{method} is never called by sync-gym, since it does not take (self, {', '.join(HOOKS[method])})"
    for method in METHODS:
        if method not in written and (alike := get_close_matches(method, set(written) - set(METHODS), 1, 0.75)):
            yield f"{name}.{alike[0]} is never called by sync-gym; was {method} meant?"
