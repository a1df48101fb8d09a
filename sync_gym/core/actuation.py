"""From a direction d to a control with sum u = 0 and ||u|| <= sqrt(P). This is the core's one home of the budget.

The control is u = GAIN * (d - mean d), and ||d - mean d||^2 = sum d^2 - (sum d)^2 / n. So a law adds up those two sums
as it writes d, and the budget needs no pass of its own.
"""

from sync_gym.core.jit import cold, inline
from sync_gym.core.layout import DIRECTION, GAIN, LIVE, POINT, POWER, SHIFT, SQUARES, TOTAL, Model, field
from sync_gym.core.simd import Pointer, Vec, bits, load, splat, store, where
from sync_gym.core.vecmath import absolute, group_sum, rsqrt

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
    risky = _risk(group_sum(load(pack, TOTAL), group), group_sum(load(pack, SQUARES), group), n) > 0.0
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
        store(direction, row, where(risky, centred, load(direction, row)))
    # What is left of a constant direction is rounding error.
    keep = where(group_sum(spread, group) < 1e-13 * size * scale, where(risky, 0.0, 1.0), 1.0)
    for row in range(rows):
        store(direction, row, load(direction, row) * keep)
    total, squares = load(pack, TOTAL), load(pack, SQUARES)
    tally(pack, direction, rows)
    report(pack, where(risky, load(pack, TOTAL), total), where(risky, load(pack, SQUARES), squares))


@inline
def _risk(total: Vec, squares: Vec, n: int) -> Vec:
    """1 where the two sums overflow, underflow, cancel or are NaN; else 0."""
    return where(squares < _HUGE, where(total * total + _TINY < (_MEAN_SHARE * n) * squares, 0.0, 1.0), 1.0)


@inline
def enforce(pack: Pointer, model: Model, saturate: bool) -> None:
    """Set GAIN, SHIFT and POWER from the reported sums. Without `saturate`, the direction is only ever shrunk."""
    total, squares = group_sum(load(pack, TOTAL), model.group), group_sum(load(pack, SQUARES), model.group)
    if bits(load(pack, LIVE) * _risk(total, squares, model.n) > 0.0):
        _recondition(pack, model.rows, model.group, model.n, saturate)
        total = group_sum(load(pack, TOTAL), model.group)
        squares = group_sum(load(pack, SQUARES), model.group)
    mean = total * (1.0 / model.n)
    norm_squared = squares - total * mean
    gain = where(norm_squared > 1e-290, model.actuation.amplitude * rsqrt(norm_squared), 0.0)
    if not saturate:
        gain = where(gain < 1.0, gain, 1.0)
    store(pack, GAIN, gain)
    store(pack, SHIFT, -gain * mean)
    store(pack, POWER, gain * gain * norm_squared)
