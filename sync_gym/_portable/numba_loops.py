"""Many steps of a batch in compiled code. The step is that of `loops`, traced."""

from collections.abc import Callable
from typing import cast

import numpy as np

from sync_gym._lanes.tracing.arrays import checked
from sync_gym._lanes.tracing.graph import Untraceable
from sync_gym._lanes.tracing.program import Column, Program
from sync_gym._portable import loops, steps
from sync_gym._portable.equations import Equations
from sync_gym._portable.examination import DIVERGED, examined, has_ascent, has_diverged, trial_starts
from sync_gym._portable.libraries import NUMPY
from sync_gym._portable.loops import Carry, Normals, Steering
from sync_gym._portable.numba_library import AGENT, TRACING, Numba, require_same, trial_state
from sync_gym._starts import parted
from sync_gym._support.checks import Array
from sync_gym.systems._instant import Instant, Tensor

MOST_STEPS = 64
_TRIAL_STEPS = 2
_Advance = Callable[[Carry, Array, Array | None, int, Normals], Array]
"""Advances some rows in place, under any held commands, by up to so many steps. Returns those it leaves to NumPy."""


def _arrays(carry: Carry) -> dict[str, Tensor]:
    ledger = {f"the {name}": getattr(carry, name) for name in ("steps", "held", "power", "margin", "sums")}
    return {**carry.variables, **carry.histories, **ledger}


def _traced(equations: Equations, steering: Steering, like: Carry, normals_size: int) -> _Advance:
    problem, size = equations.problem, equations.problem.actuation.size
    if any(value.dtype != float for value in like.histories.values()):
        raise Untraceable("a history that does not hold floats is not compiled")
    columns = {name: Column.of(name, value.shape[1:], value.dtype) for name, value in _arrays(like).items()}
    columns |= {name: Column.kept(name, value.shape[1:]) for name, value in like.histories.items()}
    held, noise = Column.of("the command", (size,)), Column.noise(normals_size or 1)
    traced = {name: column.fresh() for name, column in columns.items()}
    variables, histories = ({name: traced.pop(name) for name in part} for part in (like.variables, like.histories))
    given = Carry(Instant(variables), *traced.values(), np.zeros(1, int), histories)  # type: ignore[call-arg, arg-type]

    def command_at(now: Carry, stage: int) -> Tensor:
        before = [value.parts for value in now.variables.values()]
        command = loops.pure_command(equations, steering, now, stage) if steering.pure else held.traced
        if before != [value.parts for value in now.variables.values()]:
            raise Untraceable("it writes to the state")
        return command

    # A step is judged at the top of the next, where the margin and the first stage can share their work.
    judged, has_stepped = loops.judged(equations, given), Program.has_stepped.traced
    margin = np.where(has_stepped, judged.margin, given.margin)
    now = given._replace(
        margin=checked(margin, np.isfinite(margin)), held=np.where(has_stepped, judged.held, given.held)
    )
    after = _arrays(loops.stepped(equations, now, command_at, noise.traced if normals_size else None))
    for name in (name for name in variables if after[name].parts != columns[name].traced.parts):
        after[name] = checked(after[name], abs(after[name]) <= DIVERGED.get(name, DIVERGED[None]))
    if equations.is_priced:
        after["the sums"] = checked(after["the sums"], np.isfinite(after["the sums"]))
    verdict = {"the margin": now.margin, "the held": now.held}
    program = Program(
        [*columns.values(), *[held] * (not steering.pure), *[noise] * bool(normals_size)],
        [(Program.goes_on, loops.is_running(problem, now)), *((columns[name], verdict[name]) for name in verdict)],
        [(columns[name], value) for name, value in after.items() if name not in verdict],
    )

    def advance(carry: Carry, rows: Array, commands: Array | None, count: int, normals: Normals) -> Array:
        arrays = [*_arrays(carry).values(), *([] if commands is None else [np.array(commands, float, order="C")])]
        carry.variables.computed.clear()
        return program.run([*arrays, np.stack(normals[:2], axis=1)] if normals_size else arrays, rows, count)

    return advance


def _summary(carry: Carry) -> dict[str, Array]:
    """A copy, with one weighted sum for each history."""
    flat = {name: value.reshape(len(value), -1) for name, value in carry.histories.items()}
    sums = {name: value @ np.linspace(1, 2, value.shape[1]) for name, value in flat.items()}
    return {name: value.copy() for name, value in _arrays(carry._replace(histories=sums)).items()}


def _trusted(equations: Equations, steering: Steering, like: Carry) -> _Advance:
    """The compiled steps, once they have agreed with NumPy's on the trial states."""
    problem, plain = equations.problem, Equations(equations.problem, NUMPY)
    rows = np.arange(len(examined(problem).sample["omega"]))

    def trial() -> Carry:
        histories = parted(plain.system, trial_starts(plain))[1] if like.histories else {}
        return loops.begun(trial_state(plain, like.variables), histories, like.sums.shape[1])

    wanted = np.random.default_rng(0).standard_normal((len(rows), problem.actuation.size))
    steering = steering._replace(held=None if steering.pure else steps.budget(problem.actuation, wanted, True))
    normals, before = Normals(rows + 1.0, np.zeros(len(rows)), examined(problem).normals), _summary(found := trial())
    # NumPy comes first, so that whatever the code keeps from its first call is no stand-in.
    order, after = loops.run(plain, trial(), rows, steering, _TRIAL_STEPS, normals)
    advance = _traced(Equations(problem, TRACING), steering, like, normals.size)
    failed = advance(found, rows, steering.held, _TRIAL_STEPS, normals)
    is_differenced = steering.key == loops.GREEDY and not has_ascent(plain)
    require_same(
        _summary(found), _summary(loops.taken(NUMPY, after, np.argsort(order))), before, failed, is_differenced
    )
    return advance


def compiled(equations: Equations, steering: Steering, like: Carry) -> _Advance | None:
    """For batches with the kinds of variables that `like` has."""
    what = "the system" if steering.key is None else loops.GREEDY if steering.key == loops.GREEDY else AGENT
    key = what, steering.key, steering.saturate, *(value.dtype for value in like.variables.values())
    return cast(Numba, equations.library).built(equations, key, lambda: _trusted(equations, steering, like))


def run(
    equations: Equations, whole: Carry, rows: Array, steering: Steering, count: int, normals: Normals
) -> tuple[Array, Carry]:
    """As `loops.run`, but it advances `whole` itself. It returns only the rows that it left to NumPy.

    Those are the ones that diverged or failed a check, so that NumPy can raise its own error, or else step them.
    """
    if steering.ask:
        return loops.run(equations, whole, rows, steering, count, normals)
    advance = compiled(equations, steering, whole)
    if advance and not len(rows := advance(whole, rows, steering.held, count, normals)):
        return rows, whole
    rows, after = loops.run(Equations(equations.problem, NUMPY), whole, rows, steering, count, normals)
    is_finite = np.isfinite(after.margin).all() and np.isfinite(after.sums).all()
    is_sound = is_finite and not any(has_diverged(*one).any() for one in after.variables.items())
    if advance and whole.histories and is_sound:  # they had been written to, so those were not the true steps
        raise equations.fault("rate or after_step", 'left the range of the compiled code; use engine="numpy"')
    return rows, after
