"""Greedy's RK4 step without a network, in one pass over the oscillators for each stage.

The pass also takes the second moments, from which `ascent` finds the next gain. And xx + yy shows whether the
oscillators have left the unit circle, so they are drawn back only when they have.
"""

from sync_gym._lanes.jit import Callback, cold, inline
from sync_gym._lanes.simd import Pointer, Vec, bits, both, load, shifted, splat, store, where
from sync_gym._lanes.vecmath import group_sum, quick_rsqrt
from sync_gym.core.ascent import XX, YY, aim_greedily, keep_moments, squares_from_moments
from sync_gym.core.layout import LIVE, MEAN_X, MEAN_Y, OMEGA, POWER, Model, field
from sync_gym.core.physics import felt, set_mean
from sync_gym.core.rk4 import WHOLE_STEP, first_harmonic, reach_of, stage_point, tripled_end, write_next
from sync_gym.core.slots import NO_MEAN_PHASE

_PULL_X, _PULL_Y = YY + 1, YY + 2  # the next stage's `first_harmonic`
_LEAST_SHARE = 1e-3  # of n r^2; a smaller sum of squares has lost more than three digits to cancellation
_MOST_DRIFT = 1e-11  # of the mean |z|^2 from 1


@cold
def _aim_directly(pack: Pointer, stage: int, model: Model, lanes: Vec) -> None:
    """Where `lanes` is 1, sum the squares themselves. The other episodes must not notice."""
    aim_greedily(pack, stage_point(pack, stage, model.rows), model)
    pull_x, pull_y = first_harmonic(pack, model, reach_of(stage, model.dt))
    store(pack, _PULL_X, where(lanes > 0.0, pull_x, load(pack, _PULL_X)))
    store(pack, _PULL_Y, where(lanes > 0.0, pull_y, load(pack, _PULL_Y)))
    store(pack, POWER, where(lanes > 0.0, load(pack, POWER), model.actuation.amplitude**2))


@inline
def _aim(pack: Pointer, stage: int, model: Model) -> None:
    """Set the pull for `stage`, from its mean field and its moments."""
    x, y, reach = load(pack, MEAN_X), load(pack, MEAN_Y), reach_of(stage, model.dt)
    squares = squares_from_moments(pack, x, y, model.group)
    least = (_LEAST_SHARE * model.n) * (x * x + y * y) + model.n * NO_MEAN_PHASE
    scale = quick_rsqrt(where(squares < least, least, squares))  # idle lanes need only stay finite
    gain = (reach * model.goal.sign * model.actuation.amplitude) * scale
    own_gain, (own_x, own_y) = reach * model.physics.mean_field_gain, felt(x, y, model)
    store(pack, _PULL_X, gain * x + own_gain * own_x)
    store(pack, _PULL_Y, gain * y + own_gain * own_y)
    if stage == 3:
        store(pack, POWER, model.actuation.amplitude**2)
    if bits(squares < least) & bits(load(pack, LIVE) > 0.0):
        _aim_directly(pack, stage, model, where(squares < least, 1.0, 0.0))


@inline
def _take_moments(pack: Pointer, model: Model) -> None:
    point = stage_point(pack, 0, model.rows)
    xx = xy = yy = splat(0.0)
    for row in range(model.rows):
        x, y = load(point, 2 * row), load(point, 2 * row + 1)
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    keep_moments(pack, xx, xy, yy)


@inline
def _write_end(pack: Pointer, rows: int, row: int, x: Vec, y: Vec, turn: Vec) -> tuple[Vec, Vec]:
    """`write_next` for the last stage, without the way back to the circle."""
    x, y = tripled_end(pack, rows, row, x, y, turn)
    x, y = x * (1 / 3), y * (1 / 3)
    store(stage_point(pack, 0, rows), 2 * row, x)
    store(stage_point(pack, 0, rows), 2 * row + 1, y)
    return x, y


@inline
def _has_drifted(pack: Pointer, model: Model) -> Vec:
    drift = group_sum(load(pack, XX) + load(pack, YY), model.group) - model.n
    return both(drift * drift > (_MOST_DRIFT * model.n) ** 2, load(pack, LIVE) > 0.0)


@cold
def _draw_back(pack: Pointer, model: Model) -> None:
    """One Newton step towards |z| = 1, in the episodes that need it."""
    point, drifted = stage_point(pack, 0, model.rows), _has_drifted(pack, model)
    sum_x = sum_y = splat(0.0)
    for row in range(model.rows):
        x, y = load(point, 2 * row), load(point, 2 * row + 1)
        back = 1.5 - 0.5 * (x * x + y * y)
        x, y = where(drifted, x * back, x), where(drifted, y * back, y)
        store(point, 2 * row, x)
        store(point, 2 * row + 1, y)
        sum_x, sum_y = sum_x + x, sum_y + y
    for index, total in ((MEAN_X, sum_x), (MEAN_Y, sum_y)):
        store(pack, index, where(drifted, group_sum(total, model.group) * (1.0 / model.n), load(pack, index)))
    _take_moments(pack, model)


@inline
def _sweep(pack: Pointer, stage: int, model: Model, has_omega: bool) -> None:
    rows, reach = model.rows, reach_of(stage, model.dt)
    at, omega = stage_point(pack, stage, rows), field(pack, OMEGA, rows)
    pull_x, pull_y = load(pack, _PULL_X), load(pack, _PULL_Y)
    sum_x = sum_y = xx = xy = yy = splat(0.0)
    for row in range(rows):
        x, y = load(at, 2 * row), load(at, 2 * row + 1)
        turn = pull_y * x - pull_x * y
        if has_omega:
            turn += reach * load(omega, row)
        x, y = _write_end(pack, rows, row, x, y, turn) if stage == 3 else write_next(pack, stage, rows, row, x, y, turn)
        sum_x, sum_y = sum_x + x, sum_y + y
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    set_mean(pack, sum_x, sum_y, model)
    keep_moments(pack, xx, xy, yy)


@inline
def _stage(tile: Pointer, offsets: Pointer, count: int, stage: int, model: Model) -> None:
    for index in range(count):
        _aim(shifted(tile, offsets[index]), stage, model)
    if model.physics.has_omega:
        for index in range(count):
            _sweep(shifted(tile, offsets[index]), stage, model, True)
    else:
        for index in range(count):
            _sweep(shifted(tile, offsets[index]), stage, model, False)


def _step(tile: Pointer, offsets: Pointer, count: int, model: Model, moved: bool) -> None:
    for index in range(count if moved else 0):
        _take_moments(shifted(tile, offsets[index]), model)
    _stage(tile, offsets, count, 0, model)
    _stage(tile, offsets, count, 1, model)
    _stage(tile, offsets, count, 2, model)
    _stage(tile, offsets, count, 3, model)
    for index in range(count):
        if bits(_has_drifted(shifted(tile, offsets[index]), model)):
            _draw_back(shifted(tile, offsets[index]), model)


greedy_step = Callback(_step, WHOLE_STEP)
