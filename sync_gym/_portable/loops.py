"""Many steps of a batch, in a Python loop that drops each episode as it ends."""

from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace

from sync_gym._portable import steps
from sync_gym._portable.equations import Equations
from sync_gym._portable.libraries import Library
from sync_gym._support.checks import Array
from sync_gym.problem import Problem
from sync_gym.systems._instant import Instant, Tensor, Variables

MOST_STEPS = 16
"""In one call of a loop. It bounds the noise that is drawn ahead, and the wait for Ctrl-C."""


class Carry(NamedTuple):
    """All that changes in a batch. The last four have shape (B,), and `held` is as in `Goal`."""

    variables: Instant
    steps: Tensor
    held: Tensor
    power: Tensor
    margin: Tensor


class Steering(NamedTuple):
    """Where the commands come from: `held` ones, or else a direction at each RK stage."""

    held: Array | None = None
    """(B, m), within the budget."""
    ask: Callable[[Carry, int, Array], Tensor] | None = None
    """From the running episodes at a stage, its number and their rows."""
    pure: Callable[[Carry, int], Tensor] | None = None
    """The same as a pure function, which JAX may compile. Without it `ask` is needed."""
    key: Hashable = None
    """Equal where `pure` is the same function."""
    saturate: bool = True


Normals = Callable[[Array, int], Array | None]
"""The noise of some rows, so many steps from now."""


def mapped(function: Callable[..., Tensor], first: Carry, *others: Carry) -> Carry:
    """`function` of each array of `first`, and of those in the same place of `others`."""
    variables = {name: function(*(one.variables[name] for one in (first, *others))) for name in first.variables}
    return Carry(Instant(variables), *map(function, *(one[1:] for one in (first, *others))))


def taken(library: Library, carry: Carry, rows: Array) -> Carry:
    return mapped(lambda array: library.take(array, rows), carry)


def is_running(problem: Problem, carry: Carry) -> Tensor:
    """A margin that is not finite stops its episode, so that the fault is seen."""
    xp = array_namespace(carry.held)
    return ~problem.objective.is_done(carry.held) & (carry.steps < problem.max_steps) & xp.isfinite(carry.margin)


def rate_under(equations: Equations, state: Variables, v: Tensor) -> Variables:
    return equations.rate(state, steps.push(equations.problem.actuation, state, v))


def closed(equations: Equations, carry: Carry, state: Instant, v: Tensor, normals: Tensor | None) -> Carry:
    """`carry` at the end of the step that RK4 took to `state`, with `v` as its last command. It is not yet `judged`."""
    problem = equations.problem
    if normals is not None:
        state = steps.kicked(state, problem.noise, problem.dt, normals)
    power = array_namespace(v).sum(v * v, axis=-1)
    return carry._replace(variables=equations.after_step(state), steps=carry.steps + 1, power=power)


def stepped(
    equations: Equations, carry: Carry, command_at: Callable[[Carry, int], Tensor], normals: Tensor | None
) -> Carry:
    commands = []

    def rate_at(state: Variables, stage: int) -> Variables:
        commands.append(command_at(carry._replace(variables=state), stage))  # type: ignore[arg-type]
        return rate_under(equations, state, commands[-1])

    state = steps.rk4(carry.variables, rate_at, equations.problem.dt)
    return closed(equations, carry, state, commands[-1], normals)


def judged(equations: Equations, carry: Carry) -> Carry:
    margin = equations.margin(carry.variables)
    return carry._replace(margin=margin, held=steps.counted(margin >= 0, carry.held + 1))


def run(
    equations: Equations, whole: Carry, rows: Array, steering: Steering, count: int, normals_of: Normals
) -> Iterator[tuple[Array, Carry]]:
    """Advance the running episodes `rows` by up to `count` steps. Yields their rows and new values, in parts."""
    problem, library = equations.problem, equations.library
    carry = taken(library, whole, rows)
    held = None if steering.held is None else library.array(steering.held[rows])

    def command_at(now: Carry, stage: int) -> Tensor:
        if held is not None:
            return held
        wanted = steering.ask(now, stage, rows) if steering.ask else steering.pure(now, stage)  # type: ignore[misc]
        return steps.command(problem.actuation, wanted, steering.saturate)

    for ahead in range(count):
        normals = normals_of(rows, ahead)
        carry = judged(
            equations, stepped(equations, carry, command_at, None if normals is None else library.array(normals))
        )
        alive = library.host(is_running(problem, carry))
        if not alive.any():
            break
        if not alive.all():
            yield rows[~alive], taken(library, carry, np.flatnonzero(~alive))
            rows, carry = rows[alive], taken(library, carry, np.flatnonzero(alive))
            held = None if held is None else library.take(held, np.flatnonzero(alive))
    yield rows, carry
