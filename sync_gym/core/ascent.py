"""Greedy control inside the core.

Its direction, -sin(theta - psi), has the same form as the mean field's pull, and sums to 0 by itself. So it is never
written out: its gain goes into AIM, which the RK sweep adds to the mean field. This is for CENTRED actuation.

For the mean field (x, y) the direction is y x_i - x y_i. Its squares sum to y^2 xx - 2 x y xy + x^2 yy, where xx, xy
and yy are the second moments of the oscillators. So a pass that writes a stage can also find that stage's gain.
"""

from sync_gym._lanes.jit import inline
from sync_gym._lanes.simd import Pointer, Vec, load, splat, store, where
from sync_gym._lanes.vecmath import group_sum, rsqrt
from sync_gym.core.layout import AIM_X, AIM_Y, COEFFICIENTS, MEAN_X, MEAN_Y, POWER, Model
from sync_gym.core.slots import NO_MEAN_PHASE

XX, XY, YY = range(COEFFICIENTS, COEFFICIENTS + 3)  # lane-wise


@inline
def keep_moments(pack: Pointer, xx: Vec, xy: Vec, yy: Vec) -> None:
    store(pack, XX, xx)
    store(pack, XY, xy)
    store(pack, YY, yy)


@inline
def squares_from_moments(pack: Pointer, x: Vec, y: Vec, group: int) -> Vec:
    return group_sum(y * (y * load(pack, XX) - (x + x) * load(pack, XY)) + x * x * load(pack, YY), group)


@inline
def mean_direction(pack: Pointer) -> tuple[Vec, Vec]:
    """A vector along psi, of any length."""
    x, y = load(pack, MEAN_X), load(pack, MEAN_Y)
    defined = x * x + y * y > NO_MEAN_PHASE
    return where(defined, x, 1.0), where(defined, y, 0.0)


@inline
def set_aim(pack: Pointer, x: Vec, y: Vec, squares: Vec, margin: Vec, amplitude: float) -> None:
    """Scale the direction y x_i - x y_i, whose squares sum to at most `squares + margin`, to the budget."""
    gain = amplitude * rsqrt(squares + margin)
    store(pack, AIM_X, gain * x)
    store(pack, AIM_Y, gain * y)
    store(pack, POWER, gain * gain * squares)


@inline
def aim_greedily(pack: Pointer, point: Pointer, model: Model) -> None:
    x, y = mean_direction(pack)
    squares = splat(0.0)
    for row in range(model.rows):
        value = y * load(point, 2 * row) - x * load(point, 2 * row + 1)
        squares += value * value
    # The margin keeps the gain finite on exactly antipodal clusters.
    set_aim(pack, x, y, group_sum(squares, model.group), splat(1e-28), model.goal.sign * model.actuation.amplitude)
