"""Many steps of a batch, in a Python loop that drops each episode as it ends."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from sync_gym._lanes import streams
from sync_gym._portable import steps
from sync_gym._portable.equations import Equations
from sync_gym._portable.libraries import Library
from sync_gym._support.arrays import namespace
from sync_gym._support.checks import Array
from sync_gym.problem import Problem
from sync_gym.systems._instant import Instant, Tensor, Variables

MOST_STEPS = 64
"""In one call. The episodes are checked after each."""
GREEDY = "greedy"
"""The `key` of greedy's steering."""
PRICES = "the prices"
"""Among a system's rates, that of its cost and its measures."""


class Carry(NamedTuple):
    """All that changes in a batch. Each array has a row for each episode.

    `held` and `sums` are as in `Status`. The histories stay whole when rows are picked, and `row` is each episode's
    place in them.
    """

    variables: Instant
    steps: Tensor
    held: Tensor
    power: Tensor
    margin: Tensor
    sums: Tensor
    row: Tensor
    histories: dict[str, Tensor]


class Steering(NamedTuple):
    """Where the commands come from. One of the first three is given."""

    held: Array | None = None
    """(B, m), within the budget."""
    ask: Callable[[Carry, int, Array], Tensor] | None = None
    """A direction, from the running episodes at an RK stage, its number and their rows."""
    pure: Callable[[Equations, Carry, int], Tensor] | None = None
    """A direction, from a function that may be compiled, and shown episodes that have ended."""
    key: Hashable = None
    """Equal where `pure` is the same function."""
    saturate: bool = True


class Normals(NamedTuple):
    """A batch's noise. Each episode has a key, and is at some step."""

    keys: Array
    steps: Array
    size: int
    """The normals of one episode and step. It is 0 without noise."""

    def __call__(self, rows: Array, ahead: int) -> Array | None:
        """That of some rows, so many steps from now."""
        if not self.size:
            return None
        return np.asarray(streams.normals(self.keys[rows], self.steps[rows] + ahead, self.size))


def begun(variables: Variables, histories: dict[str, Array], sums: int) -> Carry:
    """In NumPy, at step 0, and not yet `judged`."""
    steps, held, power, margin = np.zeros((4, count := len(variables["omega"])))
    return Carry(Instant(variables), steps, held, power, margin, np.zeros((count, sums)), np.arange(count), histories)


def mapped(function: Callable[..., Tensor], first: Carry, *others: Carry) -> Carry:
    """`function` of each array of `first`, and of those in the same place of `others`. Its histories stay."""
    variables = {name: function(*(one.variables[name] for one in (first, *others))) for name in first.variables}
    steps, held, power, margin, sums, row = map(function, *(one[1:-1] for one in (first, *others)))
    return Carry(Instant(variables), steps, held, power, margin, sums, row, first.histories)


def taken(library: Library, carry: Carry, rows: Array) -> Carry:
    return mapped(lambda array: library.take(array, rows), carry)


def is_running(problem: Problem, carry: Carry) -> Tensor:
    """A margin that is not finite stops its episode, so that the fault is seen."""
    xp = namespace(carry.held)
    return ~problem.objective.is_done(carry.held) & (carry.steps < problem.max_steps) & xp.isfinite(carry.margin)


def rate_under(equations: Equations, state: Variables, v: Tensor) -> Variables:
    u = steps.push(equations.problem, state, v)
    return equations.rate(state, u) | ({PRICES: equations.prices(state, u)} if equations.is_priced else {})


def closed(
    equations: Equations, carry: Carry, state: Instant, prices: Tensor, v: Tensor, normals: Tensor | None
) -> Carry:
    """`carry` at the end of the step that RK4 took to `state`, at mean `prices`, with `v` as its last command.

    It is not yet `judged`.
    """
    problem = equations.problem
    if normals is not None:
        state = steps.kicked(state, problem.noise, problem.dt, equations.kicks(state, normals))
    power = namespace(v).sum(v * v, axis=-1)
    state, histories = equations.after_step(state, carry.histories, carry.row)
    return carry._replace(
        variables=state, steps=carry.steps + 1, power=power, sums=carry.sums + prices, histories=histories
    )


def stepped(
    equations: Equations, carry: Carry, command_at: Callable[[Carry, int], Tensor], normals: Tensor | None
) -> Carry:
    commands, prices = [], []

    def rate_at(state: Variables, stage: int) -> Variables:
        commands.append(command_at(carry._replace(variables=state), stage))  # type: ignore[arg-type]
        rates = dict(equations.library.shortcut(equations, "the system", rate_under, state, commands[-1]))
        prices.append(rates.pop(PRICES, 1.0))
        return rates

    state = steps.rk4(carry.variables, rate_at, equations.problem.dt)
    return closed(equations, carry, state, steps.weighted(*prices) / 6, commands[-1], normals)


def _margin(equations: Equations, state: Variables) -> Variables:
    return {"margin": equations.margin(state)}


def judged(equations: Equations, carry: Carry) -> Carry:
    (margin,) = equations.library.shortcut(equations, "the margin", _margin, carry.variables).values()
    holds = equations.problem.objective._is_met(margin)
    if equations.problem.burn_in:  # its steps count up to 0
        holds = holds & (carry.steps >= 0)
    return carry._replace(margin=margin, held=steps.counted(holds, carry.held + 1))


def pure_command(equations: Equations, steering: Steering, now: Carry, stage: int) -> Tensor:
    wanted = steering.pure(equations, now, stage)  # type: ignore[misc]
    return steps.command(equations.problem.actuation, wanted, steering.saturate)


def run(
    equations: Equations, whole: Carry, rows: Array, steering: Steering, count: int, normals_of: Normals
) -> tuple[Array, Carry]:
    """Advance the running episodes `rows` by up to `count` steps. Returns their rows and values, in any order."""
    problem, library = equations.problem, equations.library
    carry, alive, ended = taken(library, whole, rows), np.ones(len(rows), bool), []
    held = None if steering.held is None else library.array(steering.held[rows])

    def command_at(now: Carry, stage: int) -> Tensor:
        if steering.ask:
            return steps.command(problem.actuation, steering.ask(now, stage, rows), steering.saturate)
        return pure_command(equations, steering, now, stage) if steering.pure else held

    def drop_ended() -> None:
        nonlocal carry, rows, alive, held
        if not alive.all():
            kept = np.flatnonzero(alive)
            carry, rows, alive = taken(library, carry, kept), rows[kept], alive[kept]
            held = None if held is None else library.take(held, kept)

    for ahead in range(count):
        if steering.ask:
            drop_ended()
        normals = normals_of(rows, ahead)
        carry = stepped(equations, carry, command_at, None if normals is None else library.array(normals))
        drop_ended()  # a step late, so that the margin and the next stage have one state, and share their work
        carry = judged(equations, carry)
        alive = library.host(is_running(problem, carry))
        if not alive.all():
            ended.append((rows[~alive], taken(library, carry, np.flatnonzero(~alive))))
        if not alive.any():
            break
    drop_ended()
    every_row, parts = zip(*ended, (rows, carry), strict=True)
    joined = mapped(lambda *arrays: namespace(arrays[0]).concat(arrays), *parts)
    return np.concatenate(every_row), joined._replace(histories=carry.histories)
