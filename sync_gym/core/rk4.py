"""One step of classical RK4 on z = e^{i theta}:  dz/dt = i z (frequency + coupling + u).

Stores, not arithmetic, limit the speed, so this form keeps no running sum of the slopes k. The stages are

    z_1 = z_0 + (dt / 2) k_1,    z_2 = z_0 + (dt / 2) k_2,    z_3 = z_0 + dt k_3,

which gives each of those slopes back as a difference. Put into z_0 + (dt / 6) (k_1 + 2 k_2 + 2 k_3 + k_4), they make

    3 z_end = z_1 + 2 z_2 + z_3 - z_0 + (dt / 2) k_4.
"""

from numba import types

from sync_gym._lanes.jit import call, cold, inline
from sync_gym._lanes.simd import Pointer, Vec, load, pointer_type, shifted, splat, store
from sync_gym.core.actuation import response
from sync_gym.core.goal import count_step
from sync_gym.core.layout import (
    AIM_X,
    AIM_Y,
    DIRECTION,
    DRIFT,
    GAIN,
    MEAN_X,
    MEAN_Y,
    MODEL,
    OFFSETS,
    OMEGA,
    POINT,
    SHIFT,
    Memory,
    Model,
    field,
)
from sync_gym.core.physics import felt, set_mean

WHOLE_STEP = types.void(pointer_type, OFFSETS, types.int64, MODEL, types.boolean)
"""A step that is compiled apart, so that only those who need it wait for it: `(tile, offsets, count, model, moved)`.

It takes all four stages in the `count` packs at `offsets`. `moved`: something else has changed their phases.
"""


@inline
def stage_point(pack: Pointer, stage: int, rows: int) -> Pointer:
    """The oscillators at which RK stage 0, 1, 2 or 3 takes its slope."""
    return field(pack, POINT + 2 * stage, rows)


@inline
def reach_of(stage: int, dt: float) -> float:
    """How far a stage's slope is followed: to the next stage, or for the last, three times its weight."""
    return dt if stage == 2 else dt / 2


@inline
def step_end(x: Vec, y: Vec) -> tuple[Vec, Vec]:
    """z_end from w = 3 z_end, drawn back to the unit circle so that its radius cannot drift.

    One Newton step for 1 / |z| from 1 is (3 - |z|^2) / 2. With z = w / 3, that makes w (1 / 2 - |w|^2 / 54).
    """
    back = 0.5 - (x * x + y * y) * (1 / 54)
    return x * back, y * back


@inline
def first_harmonic(pack: Pointer, model: Model, reach: float) -> tuple[Vec, Vec]:
    """(a, b) such that, over `reach`, the mean field and the control's AIM turn an oscillator by b x - a y."""
    x, y = load(pack, MEAN_X), load(pack, MEAN_Y)
    x, y = felt(x, y, model)
    gain = model.physics.mean_field_gain
    return reach * (load(pack, AIM_X) + gain * x), reach * (load(pack, AIM_Y) + gain * y)


@inline
def tripled_end(pack: Pointer, rows: int, row: int, x: Vec, y: Vec, turn: Vec) -> tuple[Vec, Vec]:
    """A row of 3 z_end. (x, y) is that row of the last stage."""
    point, first, second = stage_point(pack, 0, rows), stage_point(pack, 1, rows), stage_point(pack, 2, rows)
    i, j = 2 * row, 2 * row + 1
    base_x = load(first, i) - load(point, i) + x + 2.0 * load(second, i)
    base_y = load(first, j) - load(point, j) + y + 2.0 * load(second, j)
    return base_x - turn * y, base_y + turn * x


@inline
def write_next(pack: Pointer, stage: int, rows: int, row: int, x: Vec, y: Vec, turn: Vec) -> tuple[Vec, Vec]:
    """Write a row of the next stage, or after the last one, of POINT. (x, y) is that row of this stage.

    The slope times its reach is i z turn = turn (-y, x). In an empty cell z is 0, so it stays 0.
    """
    point, i, j = stage_point(pack, 0, rows), 2 * row, 2 * row + 1
    if stage == 3:
        x, y = tripled_end(pack, rows, row, x, y, turn)
        x, y = step_end(x, y)
    else:
        x, y = load(point, i) - turn * y, load(point, j) + turn * x
    target = stage_point(pack, (stage + 1) & 3, rows)
    store(target, i, x)
    store(target, j, y)
    return x, y


@inline
def _sweep(pack: Pointer, stage: int, model: Model, has_drift: bool, responds: bool) -> None:
    """Take the slope at this stage, and write the next stage and its mean field."""
    rows = model.rows
    at, direction = stage_point(pack, stage, rows), field(pack, DIRECTION, rows)
    drift = field(pack, DRIFT if model.physics.has_network else OMEGA, rows)
    reach = reach_of(stage, model.dt)
    gain, shift = reach * load(pack, GAIN), reach * load(pack, SHIFT)
    pull_x, pull_y = first_harmonic(pack, model, reach)
    if responds:
        shift += reach * model.physics.spin
    sum_x = sum_y = splat(0.0)
    for row in range(rows):
        x, y = load(at, 2 * row), load(at, 2 * row + 1)
        push = load(direction, row) * response(x, y, model.actuation) if responds else load(direction, row)
        turn = gain * push + shift + pull_y * x - pull_x * y
        if has_drift:
            turn += reach * load(drift, row)
        x, y = write_next(pack, stage, rows, row, x, y, turn)
        sum_x += x
        sum_y += y
    set_mean(pack, sum_x, sum_y, model)


@cold
def _responsive_sweeps(tile: Pointer, offsets: Pointer, count: int, stage: int, model: Model) -> None:
    """Kept apart, so that problems without a response do not pay for it."""
    has_drift = model.physics.has_network or model.physics.has_omega
    for index in range(count):
        if stage == 3:
            _sweep(shifted(tile, offsets[index]), 3, model, has_drift, True)
        else:
            _sweep(shifted(tile, offsets[index]), min(stage, 2), model, has_drift, True)


@inline
def run_stage(
    tile: Pointer, offsets: Pointer, count: int, stage: int, model: Model, memory: Memory, spare: Pointer
) -> None:
    """Take one RK stage in the `count` packs at `offsets`, under their controls. Stage 3 completes the step."""
    if model.physics.has_network:
        call(model.physics.write_drifts, (tile, offsets, count, stage, model, memory, spare))
    run_sweeps(tile, offsets, count, stage, model)


@inline
def run_sweeps(tile: Pointer, offsets: Pointer, count: int, stage: int, model: Model) -> None:
    """The rest of a stage, once any network's DRIFT is written."""
    # Constant arguments give each inlined sweep a loop without branches.
    if model.actuation.has_response:
        _responsive_sweeps(tile, offsets, count, stage, model)
    elif model.physics.has_network or model.physics.has_omega:
        for index in range(count):
            _sweep(shifted(tile, offsets[index]), stage, model, True, False)
    elif stage == 3:
        for index in range(count):
            _sweep(shifted(tile, offsets[index]), 3, model, False, False)
    else:
        for index in range(count):
            # `min` tells LLVM that the stage is not 3.
            _sweep(shifted(tile, offsets[index]), min(stage, 2), model, False, False)


@inline
def close_step(pack: Pointer, model: Model) -> int:
    """Add the noise and count the step. Returns, as bits, the lanes whose episodes must leave the pack."""
    if model.physics.kick > 0:
        call(model.physics.add_noise, (pack, model))
    return count_step(pack, model.goal)
