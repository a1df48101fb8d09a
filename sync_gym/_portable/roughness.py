"""How well `dt` suits a system's own rates, from a few trial steps."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sync_gym._portable import steps
from sync_gym._portable.equations import Equations
from sync_gym._starts import parted
from sync_gym._support.checks import Array
from sync_gym.problem import Problem
from sync_gym.systems._instant import Variables

_ROUGH_STEP = 0.02  # RK4 on a decay errs so much once dt is about 1.3 times its time constant


class TrialStep(NamedTuple):
    errors: Array
    """For each variable, how far the step differs from two half steps."""
    ways: Array
    """For each variable, how far it goes."""
    turn: float
    """The most by which it turns an entry of "theta" against their mean, in radians."""


def trial_step(equations: Equations, variables: Mapping[str, Array], u: Array) -> tuple[dict[str, Array], TrialStep]:
    """The variables after it, too."""
    library, dt = equations.library, equations.problem.dt

    def rate_at(state: Variables, stage: int) -> Variables:
        return equations.rate(state, library.array(u))

    moving, histories = parted(equations.system, {name: value.copy() for name, value in variables.items()})
    start = library.instant(moving)
    whole_step, halves = steps.rk4(start, rate_at, dt), steps.rk4(steps.rk4(start, rate_at, dt / 2), rate_at, dt / 2)
    errors, ways = [], []
    for name, before in moving.items():
        rough, fine = (library.host(state[name]).astype(float) for state in (whole_step, halves))
        errors.append(np.linalg.norm(rough - fine))
        ways.append(np.linalg.norm(fine - before) + 1e-9 * np.linalg.norm(before) + 1e-12)
    turns = library.host(whole_step["theta"] - start["theta"]) if "theta" in start else np.zeros((1, 1))
    turn = np.abs(turns - turns.mean(axis=1, keepdims=True)).max()
    if equations.problem.noise:  # it moves nothing here, but makes floats of whole numbers
        whole_step = steps.kicked(whole_step, 0.0, dt, equations.diffusion(whole_step))
    jumped = equations.after_step(whole_step, library.instant(histories), library.array(np.arange(len(u))))
    after = {name: library.host(value) for part in jumped for name, value in part.items()}
    return after, TrialStep(np.array(errors), np.array(ways), float(turn))


def rough_steps(problem: Problem, trials: Sequence[TrialStep]) -> Iterator[str]:
    """Cautions. One step across a jump of the rates is no cause, nor is the last trace of a motion that has died."""
    errors, ways, turns = map(np.array, zip(*trials, strict=True))
    usual = np.median(np.nan_to_num(errors / ways).max(axis=1))
    error = min(usual, np.nan_to_num(errors / np.maximum.accumulate(ways)).max())
    opening = f"dt = {problem.dt:g} seems too long for {type(problem._system).__name__}"
    if error > _ROUGH_STEP:
        yield (
            f"{opening}: a step differs from two half steps by {min(error, 1):.0%} or more of the way that it goes; "
            "try a shorter one"
        )
    elif (turn := np.median(turns)) > 1:
        yield f"{opening}: a step turns a phase by {turn:.2g} radians against the rest; try a shorter one"
