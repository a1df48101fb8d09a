"""The RK4 step for an N whose stages would not fit in cache, under greedy or a held control.

There the cost is memory traffic, so no stage is stored. Each of the four passes reads the phases alone and
recomputes the earlier stages from their mean fields. That needs a control which is known without a pass of
its own: a held one, or greedy, whose norm follows from the second moments.
"""

from sync_gym._lanes.jit import Callback, inline
from sync_gym._lanes.simd import LANES, Pointer, load, scratch, splat, store
from sync_gym._lanes.vecmath import group_sum
from sync_gym.core.ascent import keep_moments, mean_direction, set_aim, squares_from_moments
from sync_gym.core.layout import DIRECTION, GAIN, MEAN_X, MEAN_Y, OMEGA, POINT, SHIFT, Model, field
from sync_gym.core.rk4 import WHOLE_STEP, first_harmonic, reach_of, step_end

MIN_ROWS = 2048


@inline
def _pass(pack: Pointer, pulls: Pointer, model: Model, stages: int, greedy: bool) -> None:
    """Take the first `stages` stages, and leave the moments of where they lead in the pack's head.

    `pulls` holds the `first_harmonic` of each of those stages.
    """
    rows, n, dt, has_omega = model.rows, model.n, model.dt, model.physics.has_omega
    point, held, omega = field(pack, POINT, rows), field(pack, DIRECTION, rows), field(pack, OMEGA, rows)
    gain, shift = load(pack, GAIN), load(pack, SHIFT)
    sum_x = sum_y = xx = xy = yy = splat(0.0)
    for row in range(rows):
        x = start_x = load(point, 2 * row)
        y = start_y = load(point, 2 * row + 1)
        base_x, base_y = -x, -y  # grows into z_1 + 2 z_2 + z_3 - z_0
        own = splat(0.0) if greedy else gain * load(held, row) + shift
        if has_omega:
            own += load(omega, row)
        for stage in range(stages):
            turn = reach_of(stage, dt) * own + load(pulls, 2 * stage + 1) * x - load(pulls, 2 * stage) * y
            if stage == 3:
                x, y = step_end(base_x - turn * y, base_y + turn * x)
            else:
                x, y = start_x - turn * y, start_y + turn * x
                share = 2.0 if stage == 1 else 1.0
                base_x, base_y = base_x + share * x, base_y + share * y
        if stages == 4:
            store(point, 2 * row, x)
            store(point, 2 * row + 1, y)
        sum_x, sum_y = sum_x + x, sum_y + y
        if greedy:
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    if stages > 0:
        store(pack, MEAN_X, group_sum(sum_x, LANES) * (1.0 / n))
        store(pack, MEAN_Y, group_sum(sum_y, LANES) * (1.0 / n))
    if greedy:
        keep_moments(pack, xx, xy, yy)


@inline
def _aim_by_moments(pack: Pointer, amplitude: float, n: int) -> None:
    x, y = mean_direction(pack)
    squares = squares_from_moments(pack, x, y, LANES)
    # The margin covers cancellation in that sum, so the budget holds even on antipodal clusters.
    set_aim(pack, x, y, squares, (1e-11 * n) * (x * x + y * y), amplitude)


@inline
def _stage(pack: Pointer, pulls: Pointer, model: Model, stage: int, greedy: bool) -> None:
    if greedy:
        _aim_by_moments(pack, model.goal.sign * model.actuation.amplitude, model.n)
    pull_x, pull_y = first_harmonic(pack, model, reach_of(stage, model.dt))
    store(pulls, 2 * stage, pull_x)
    store(pulls, 2 * stage + 1, pull_y)
    _pass(pack, pulls, model, stage + 1, greedy)


@inline
def _step(pack: Pointer, model: Model, greedy: bool) -> None:
    pulls = scratch(8)
    # Constant stages let LLVM unroll each pass.
    _stage(pack, pulls, model, 0, greedy)
    _stage(pack, pulls, model, 1, greedy)
    _stage(pack, pulls, model, 2, greedy)
    _stage(pack, pulls, model, 3, greedy)


def _held_step(pack: Pointer, offsets: Pointer, count: int, model: Model, moved: bool) -> None:
    _step(pack, model, False)


def _greedy_step(pack: Pointer, offsets: Pointer, count: int, model: Model, moved: bool) -> None:
    if moved:
        _pass(pack, pack, model, 0, True)
    _step(pack, model, True)


# So long an episode is alone in its tile.
held_step, greedy_step = Callback(_held_step, WHOLE_STEP), Callback(_greedy_step, WHOLE_STEP)
