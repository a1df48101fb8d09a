"""What a user's system never uses, or never moves. An effect may come late, so whole episodes are run."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from sync_gym._portable import steps
from sync_gym._portable.equations import Equations
from sync_gym._portable.traced import stand_in
from sync_gym._starts import parted, starts_of, variables_of
from sync_gym._support.checks import Array
from sync_gym.problem import Problem

PUSH = "the push u"
_LEFT_TO_THE_SYSTEM = "K", "coupling", "phase_lag", "r_target", "goal"
_MOST_STEPS = 10_000


def uneven(variables: Mapping[str, Array]) -> Array:
    """Shape (B, N): numbers within 1 that differ between the nodes and between the episodes."""
    return np.cos(np.arange(variables["omega"].size)).reshape(variables["omega"].shape)


def course(equations: Equations, variables: Mapping[str, Array], u: Array) -> Iterator[dict[str, Array]]:
    """The variables at the start and after each step, under a constant push. The histories are reused."""
    library, problem = equations.library, equations.problem
    copies = {name: value.copy() for name, value in variables.items()}
    state, histories = map(library.instant, parted(equations.system, copies))
    push, row = library.array(u), library.array(np.arange(len(u)))
    for _ in range(min(problem.max_steps, _MOST_STEPS) + 1):
        yield {name: library.host(value) for name, value in (state | histories).items()}
        moved = steps.rk4(state, lambda at, _: equations.rate(at, push), problem.dt)
        state, written = equations.after_step(moved, histories, row)
        histories = library.instant(written)


def _outcomes(equations: Equations, variables: Mapping[str, Array], u: Array) -> Iterator[list[Array]]:
    library = equations.library
    for now in course(equations, variables, u):
        state = parted(equations.system, now)[0]
        own = library.instant(state)
        judged = equations.margin(own), equations.prices(own, 0 * own["omega"])
        yield [*map(library.host, judged), *(value for name, value in state.items() if name != "omega")]


def neglected(equations: Equations, u: Array) -> list[str]:
    """The push, or fields that the problem sets, where a change of them changes nothing in a few episodes."""
    problem, usual, library, seeds = equations.problem, Problem(), equations.library, range(len(u))
    starts = variables_of(problem, starts_of(problem, seeds))
    change = uneven(starts)
    trials = {PUSH: _outcomes(equations, starts, u + change)}
    if problem.has_frequencies or problem.omega_mean:
        trials["the frequencies"] = _outcomes(equations, starts | {"omega": starts["omega"] + change}, u)
    for name in (name for name in _LEFT_TO_THE_SYSTEM if getattr(problem, name) != getattr(usual, name)):
        if (name, problem.goal) == ("goal", "none"):  # the engine sees to that
            continue
        other = stand_in(problem, {name: getattr(usual, name)})
        with suppress(ValueError, KeyError):  # then it has an effect
            trials[name] = _outcomes(Equations(other, library), variables_of(other, starts_of(other, seeds)), u)
    with library.working(), np.errstate(all="ignore"), suppress(ValueError):  # the episodes that are scored will say so
        for own in _outcomes(equations, starts, u):
            trials = {name: trial for name, trial in trials.items() if _goes_on_alike(trial, own)}
            if not trials:
                break
        return list(trials)
    return []


def never_moves(equations: Equations, u: Array, method: str) -> bool:
    """Whether the "phases" or the "signal" stay as they start, in a few episodes under the push, without noise."""
    problem, library = equations.problem, equations.library
    episodes = course(equations, variables_of(problem, starts_of(problem, range(len(u)))), u)
    values = (equations.for_each_node(method, library.instant(parted(equations.system, now)[0])) for now in episodes)
    with library.working(), np.errstate(all="ignore"), suppress(ValueError):
        first = np.array(library.host(next(values)))
        return bool(u.any()) and all(np.array_equal(library.host(value), first) for value in values)
    return False


def _goes_on_alike(trial: Iterator[list[Array]], own: list[Array]) -> bool:
    with suppress(ValueError, KeyError):
        return all(np.array_equal(*pair) for pair in zip(next(trial), own, strict=True))
    return False
