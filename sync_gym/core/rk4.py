"""The dynamics: RK4 on z = e^{i theta}, with no trigonometry.

dz_i/dt = i z_i (omega_i + (K / n) sum_j A_ij Im(z_j conj z_i) + u_i)
"""

from sync_gym.core.jit import cold, inline
from sync_gym.core.layout import (
    AIM_X,
    AIM_Y,
    DIRECTION,
    DRIFT,
    GAIN,
    LIVE,
    MEAN_X,
    MEAN_Y,
    NOISE_KEY,
    OMEGA,
    POINT,
    SHIFT,
    STAGE,
    STEP,
    STOP,
    Memory,
    Model,
    cell,
    field,
)
from sync_gym.core.simd import LANES, Pointer, Vec, bits, load, shifted, splat, store
from sync_gym.core.streams import normal_pair, open_stream
from sync_gym.core.vecmath import group_sum, small_rotation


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
    """The step's end from three times it, z_1 + 2 z_2 + z_3 - z_0 + (dt / 2) k_4, where z_k is the kth stage.

    This form of RK4 keeps no running sum, and stores are what limits the speed. One Newton step towards
    |z| = 1 stops the radius from drifting.
    """
    back = 0.5 - (x * x + y * y) * (1 / 54)
    return x * back, y * back


@inline
def first_harmonic(pack: Pointer, mean_field_gain: float, reach: float) -> tuple[Vec, Vec]:
    """(a, b) such that the mean field and the control's AIM turn an oscillator by b x - a y."""
    pull_x = load(pack, AIM_X) + mean_field_gain * load(pack, MEAN_X)
    return reach * pull_x, reach * (load(pack, AIM_Y) + mean_field_gain * load(pack, MEAN_Y))


@inline
def _set_mean(pack: Pointer, sum_x: Vec, sum_y: Vec, model: Model) -> None:
    store(pack, MEAN_X, group_sum(sum_x, model.group) * (1.0 / model.n))
    store(pack, MEAN_Y, group_sum(sum_y, model.group) * (1.0 / model.n))


@cold
def _network_drift(pack: Pointer, at: Pointer, model: Model, memory: Memory) -> None:
    """Frequency plus the pull of the neighbours. With a network, a row is one node."""
    omega, drift = field(pack, OMEGA, model.rows), field(pack, DRIFT, model.rows)
    for node in range(model.rows):
        pull_x = pull_y = splat(0.0)
        for edge in range(memory.indptr[node], memory.indptr[node + 1]):
            pull_x += memory.weights[edge] * load(at, 2 * memory.indices[edge])
            pull_y += memory.weights[edge] * load(at, 2 * memory.indices[edge] + 1)
        pull = pull_y * load(at, 2 * node) - pull_x * load(at, 2 * node + 1)
        store(drift, node, load(omega, node) + model.edge_gain * pull)


@inline
def _sweep(pack: Pointer, stage: int, model: Model, has_drift: bool) -> None:
    rows = model.rows
    point, at = field(pack, POINT, rows), stage_point(pack, stage, rows)
    first, second = stage_point(pack, 1, rows), stage_point(pack, 2, rows)
    target, direction = stage_point(pack, (stage + 1) & 3, rows), field(pack, DIRECTION, rows)
    drift = field(pack, DRIFT if model.has_network else OMEGA, rows)
    reach = reach_of(stage, model.dt)
    gain, shift = reach * load(pack, GAIN), reach * load(pack, SHIFT)
    pull_x, pull_y = first_harmonic(pack, model.mean_field_gain, reach)
    sum_x = sum_y = splat(0.0)
    for row in range(rows):
        i, j = 2 * row, 2 * row + 1
        x, y = load(at, i), load(at, j)
        turn = gain * load(direction, row) + shift + pull_y * x - pull_x * y
        if has_drift:
            turn += reach * load(drift, row)
        if stage == 3:
            base_x = load(first, i) - load(point, i) + x + 2.0 * load(second, i)
            base_y = load(first, j) - load(point, j) + y + 2.0 * load(second, j)
            x, y = step_end(base_x - turn * y, base_y + turn * x)
        else:
            x, y = load(point, i) - turn * y, load(point, j) + turn * x
        store(target, i, x)
        store(target, j, y)
        sum_x += x
        sum_y += y
    _set_mean(pack, sum_x, sum_y, model)


@inline
def run_stage(tile: Pointer, offsets: Pointer, count: int, stage: int, model: Model, memory: Memory) -> None:
    """Take one RK stage in the `count` packs at `offsets`, under their controls. Stage 3 completes the step."""
    # Constant arguments give each inlined sweep a loop without branches.
    if model.has_network or model.has_omega:
        for index in range(count):
            pack = shifted(tile, offsets[index])
            if model.has_network:
                _network_drift(pack, stage_point(pack, stage, model.rows), model, memory)
            _sweep(pack, stage, model, True)
    elif stage == 3:
        for index in range(count):
            _sweep(shifted(tile, offsets[index]), 3, model, False)
    else:
        for index in range(count):
            _sweep(shifted(tile, offsets[index]), min(stage, 2), model, False)


@inline
def fill_normal(target: Pointer, key: float, step: float, n: int, group: int) -> None:
    """Standard normals for the slot whose first lane is at `target`."""
    stream = open_stream(key, step)
    for oscillator in range(0, n, 2):
        stream, first, second = normal_pair(stream)
        target[cell(oscillator, group, 1)] = first
        if oscillator + 1 < n:
            target[cell(oscillator + 1, group, 1)] = second


@cold
def _add_noise(pack: Pointer, model: Model) -> None:
    """Turn each oscillator by noise * sqrt(dt) * a standard normal."""
    point, normals = field(pack, POINT, model.rows), field(pack, STAGE, model.rows)
    for row in range(model.rows):
        store(normals, row, 0.0)
    for lane in range(0, LANES, model.group):
        if pack[LIVE * LANES + lane] > 0:
            key, step = pack[NOISE_KEY * LANES + lane], pack[STEP * LANES + lane]
            fill_normal(shifted(normals, lane), key, step, model.n, model.group)
    sum_x = sum_y = splat(0.0)
    for row in range(model.rows):
        cos, sin = small_rotation(model.kick * load(normals, row))
        x, y = load(point, 2 * row), load(point, 2 * row + 1)
        x, y = x * cos - y * sin, x * sin + y * cos
        store(point, 2 * row, x)
        store(point, 2 * row + 1, y)
        sum_x += x
        sum_y += y
    _set_mean(pack, sum_x, sum_y, model)


@inline
def close_step(pack: Pointer, model: Model) -> int:
    """Add the noise and count the step. Returns the live lanes that crossed, ran out of steps or are NaN."""
    if model.kick > 0:
        _add_noise(pack, model)
    step = load(pack, STEP) + 1.0
    store(pack, STEP, step)
    x, y = load(pack, MEAN_X), load(pack, MEAN_Y)
    going = bits(x * x + y * y < model.r_target * model.r_target) & bits(step < load(pack, STOP))
    return bits(load(pack, LIVE) > 0.0) & ~going
