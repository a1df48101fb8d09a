"""From a direction d to a control within the budget. This is the core's one home of actuation.

CENTRED: the control is u = GAIN * (d - mean d), and ||d - mean d||^2 = sum d^2 - (sum d)^2 / n. So a law adds up those
two sums as it writes d, and the budget needs no pass of its own.

Otherwise u = Z (B v), with ||v||^2 <= P. DIRECTION is left holding B v / GAIN, and the RK sweep multiplies it by Z, so
a held command still meets the response of each instant. The direction that comes in is a command itself, or a
*pattern*: the push that a law would like on each oscillator. The command that does most along it is v ~ B^T (Z d).
"""

from numba import types

from sync_gym._lanes import simd
from sync_gym._lanes.jit import Callback, cold, inline
from sync_gym._lanes.simd import LANES, Pointer, Vec, after, load, shifted, splat, store, where
from sync_gym._lanes.vecmath import absolute, group_sum, rsqrt
from sync_gym.core.ascent import mean_direction
from sync_gym.core.layout import (
    DIRECTION,
    GAIN,
    LIVE,
    MASKED,
    MEMORY,
    MODEL,
    POINT,
    POWER,
    SHIFT,
    SQUARES,
    TOTAL,
    ActuationNumbers,
    Memory,
    Model,
    cell,
    field,
)

Pair = tuple[Vec, Vec]
COMMAND, PATTERN, GREEDY = range(3)
"""What DIRECTION is given as. Greedy's pattern is quicker to compute than to load, so it is not written."""

_TINY, _HUGE = 1e-200, 1e200
_MEAN_SHARE = 0.998  # of the sum of squares; beyond it, subtracting the mean would cost more than three digits


@inline
def report(pack: Pointer, total: Vec, squares: Vec) -> None:
    """Hand over the lane-wise sums of a direction and of its squares."""
    store(pack, TOTAL, total)
    store(pack, SQUARES, squares)


@inline
def tally(pack: Pointer, direction: Pointer, rows: int) -> None:
    """`report` for a direction that is already written."""
    total = squares = splat(0.0)
    for row in range(rows):
        value = load(direction, row)
        total += value
        squares += value * value
    report(pack, total, squares)


@cold
def _recondition(pack: Pointer, rows: int, group: int, n: int, saturate: bool) -> None:
    """Rescale and centre, in the lanes where the one-pass variance would overflow, underflow or cancel."""
    direction, point = field(pack, DIRECTION, rows), field(pack, POINT, rows)
    safe = _is_safe(group_sum(load(pack, TOTAL), group), group_sum(load(pack, SQUARES), group), n)
    size = mean = splat(0.0)
    for row in range(rows):
        size += absolute(load(direction, row)) * (1.0 / n)
        mean += load(direction, row) * (1.0 / n)
    size, mean = group_sum(size, group), group_sum(mean, group)
    scale = 1.0 / (size + 1e-307) if saturate else where(size > 1e90, 1e90 / size, 1.0)
    spread = splat(0.0)  # the mean size of the centred direction
    for row in range(rows):
        x, y = load(point, 2 * row), load(point, 2 * row + 1)
        # Empty cells, whose z is 0, must keep a zero direction.
        centred = where(x * x + y * y > 0.0, (load(direction, row) - mean) * scale, 0.0)
        spread += absolute(centred) * (1.0 / n)
        store(direction, row, where(safe, load(direction, row), centred))
    # What is left of a constant direction is rounding error.
    keep = where(group_sum(spread, group) < 1e-13 * size * scale, where(safe, 1.0, 0.0), 1.0)
    for row in range(rows):
        store(direction, row, load(direction, row) * keep)
    total, squares = load(pack, TOTAL), load(pack, SQUARES)
    tally(pack, direction, rows)
    report(pack, where(safe, total, load(pack, TOTAL)), where(safe, squares, load(pack, SQUARES)))


@inline
def _is_safe(total: Vec, squares: Vec, n: int) -> Vec:
    """A mask, false where the two sums overflow, underflow, cancel or are NaN."""
    return simd.both(squares < _HUGE, total * total + _TINY < (_MEAN_SHARE * n) * squares)


@inline
def enforce(pack: Pointer, model: Model, saturate: bool, sign: float) -> None:
    """For CENTRED: set GAIN, SHIFT and POWER from the reported sums. `sign` may reverse the direction."""
    total, squares = group_sum(load(pack, TOTAL), model.group), group_sum(load(pack, SQUARES), model.group)
    if simd.bits(load(pack, LIVE) > 0.0) & ~simd.bits(_is_safe(total, squares, model.n)):
        _recondition(pack, model.rows, model.group, model.n, saturate)
        total = group_sum(load(pack, TOTAL), model.group)
        squares = group_sum(load(pack, SQUARES), model.group)
    mean = total * (1.0 / model.n)
    norm_squared = squares - total * mean
    store(pack, SHIFT, -_spend(pack, norm_squared, sign * model.actuation.amplitude, saturate) * mean)


@inline
def _spend(pack: Pointer, norm_squared: Vec, amplitude: float, saturate: bool) -> Vec:
    """Set GAIN and POWER, and return the gain. Without `saturate`, a direction is only ever shrunk."""
    gain = where(norm_squared > 1e-290, amplitude * rsqrt(norm_squared), 0.0)
    if not saturate:
        gain = where(gain < 1.0, where(gain > -1.0, gain, -1.0), 1.0)
    store(pack, GAIN, gain)
    store(pack, POWER, gain * gain * norm_squared)
    return gain


@inline
def response(x: Vec, y: Vec, actuation: ActuationNumbers) -> Vec:
    return actuation.response + actuation.response_cos * x + actuation.response_sin * y


@inline
def command_of(pack: Pointer, model: Model) -> Pointer:
    """For MIXED: v / GAIN, with a vector for each input."""
    return shifted(pack, model.stride - model.actuation.inputs * LANES)


@inline
def _squares(values: Pointer, count: int, group: int) -> Vec:
    squares = splat(0.0)
    for index in range(count):
        squares += load(values, index) * load(values, index)
    return group_sum(squares, group)


@inline
def _safe_squares(pack: Pointer, values: Pointer, count: int, group: int, saturate: bool) -> Vec:
    """The sum of squares, after rescaling the values in the lanes where it would overflow or underflow."""
    squares = _squares(values, count, group)
    risk = where(squares < _HUGE, where(squares > _TINY, 0.0, 1.0), 1.0)
    if not simd.bits(load(pack, LIVE) * risk > 0.0):
        return squares
    size = splat(0.0)
    for index in range(count):
        size += absolute(load(values, index)) * (0.125 / count)
    size = group_sum(size, group)
    scale = 1.0 / (size + 1e-307) if saturate else where(size > 1e90, 1e90 / size, 1.0)
    for index in range(count):
        store(values, index, load(values, index) * where(risk > 0.0, scale, 1.0))
    return _squares(values, count, group)


@inline
def _wanted(direction: Pointer, at: Pointer, row: int, given: int, mean: Pair, actuation: ActuationNumbers) -> Vec:
    """A row of the command, or of Z d. `mean` points along psi."""
    x, y = load(at, 2 * row), load(at, 2 * row + 1)
    value = mean[1] * x - mean[0] * y if given == GREEDY else load(direction, row)
    return value * response(x, y, actuation) if given != COMMAND and actuation.has_response else value


@inline
def _four_columns(columns: Pointer, first: int, model: Model) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """B's columns from `first` on, which share one pass over the rows. Past the end, the last one repeats."""
    rows, last = model.rows, model.actuation.inputs - 1
    return (
        after(columns, first * rows),
        after(columns, min(first + 1, last) * rows),
        after(columns, min(first + 2, last) * rows),
        after(columns, min(first + 3, last) * rows),
    )


@inline
def _gather_command(
    direction: Pointer, at: Pointer, given: int, mean: Pair, command: Pointer, model: Model, columns: Pointer
) -> None:
    """v = B^T (Z d)."""
    for first in range(0, model.actuation.inputs, 4):
        one, two, three, four = _four_columns(columns, first, model)
        a = b = c = d = splat(0.0)
        for row in range(model.rows):
            value = _wanted(direction, at, row, given, mean, model.actuation)
            a, b = a + load(one, row) * value, b + load(two, row) * value
            c, d = c + load(three, row) * value, d + load(four, row) * value
        for offset, total in enumerate((a, b, c, d)):
            if first + offset < model.actuation.inputs:
                store(command, first + offset, group_sum(total, model.group))


@inline
def _spread_command(command: Pointer, direction: Pointer, model: Model, columns: Pointer) -> None:
    """DIRECTION = B v."""
    inputs, zero = model.actuation.inputs, splat(0.0)
    for first in range(0, inputs, 4):
        one, two, three, four = _four_columns(columns, first, model)
        a, b = load(command, first), load(command, first + 1) if first + 1 < inputs else zero
        c = load(command, first + 2) if first + 2 < inputs else zero
        d = load(command, first + 3) if first + 3 < inputs else zero
        for row in range(model.rows):
            push = (load(direction, row) if first else zero) + load(one, row) * a + load(two, row) * b
            store(direction, row, push + load(three, row) * c + load(four, row) * d)


def _actuate(pack: Pointer, at: Pointer, model: Model, memory: Memory, given: int, saturate: bool, sign: float) -> None:
    """What `enforce` does, for MASKED and MIXED. `at` holds the oscillators of this RK stage."""
    rows, group, actuation = model.rows, model.group, model.actuation
    direction, command = field(pack, DIRECTION, rows), command_of(pack, model)
    mean = mean_direction(pack)
    if actuation.kind == MASKED:
        for row in range(rows):
            store(direction, row, _wanted(direction, at, row, given, mean, actuation) * load(memory.inputs, row))
        squares = _safe_squares(pack, direction, rows, group, saturate)
    else:
        if given == GREEDY:  # a constant, which leaves its loop without a branch
            _gather_command(direction, at, GREEDY, mean, command, model, memory.inputs)
        elif given == PATTERN:
            _gather_command(direction, at, PATTERN, mean, command, model, memory.inputs)
        else:  # a command comes in the first m cells of DIRECTION
            for k in range(actuation.inputs):
                for lane in range(LANES):
                    command[k * LANES + lane] = direction[(lane & -group) + cell(k, group, 1)]
        squares = _safe_squares(pack, command, actuation.inputs, 1, saturate)  # each lane has the whole command
        _spread_command(command, direction, model, memory.inputs)
    store(pack, TOTAL, squares)  # where a NaN is looked for
    _spend(pack, squares, sign * actuation.amplitude, saturate)


_SIGNATURE = types.void(simd.pointer_type, simd.pointer_type, MODEL, MEMORY, types.int64, types.boolean, types.float64)
actuate = Callback(_actuate, _SIGNATURE)
