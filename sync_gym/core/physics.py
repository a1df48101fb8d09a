"""How the oscillators move by themselves: coupling, frequencies and noise.

An oscillator is z = x + i y = e^{i theta}. The pull of any sum p of other oscillators on it is

    sum_j sin(theta_j - theta) = Im(p conj z) = p_y x - p_x y,

so the dynamics need no trigonometry. All-to-all, p is the mean field, and a step is O(N).
"""

from sync_gym.core.jit import cold, inline
from sync_gym.core.layout import (
    DRIFT,
    LIVE,
    MEAN_X,
    MEAN_Y,
    NOISE_KEY,
    OMEGA,
    POINT,
    STAGE,
    STEP,
    Memory,
    Model,
    cell,
    field,
)
from sync_gym.core.simd import LANES, Pointer, Vec, load, shifted, splat, store
from sync_gym.core.streams import normal_pair, open_stream
from sync_gym.core.vecmath import group_sum, small_rotation


@inline
def felt(x: Vec, y: Vec, model: Model) -> tuple[Vec, Vec]:
    """The p that a sum (x, y) of oscillators pulls towards. Every coupling term passes through here."""
    cos, sin = model.physics.lag_cos, model.physics.lag_sin
    return cos * x + sin * y, cos * y - sin * x  # turned back by the phase lag


@inline
def set_mean(pack: Pointer, sum_x: Vec, sum_y: Vec, model: Model) -> None:
    store(pack, MEAN_X, group_sum(sum_x, model.group) * (1.0 / model.n))
    store(pack, MEAN_Y, group_sum(sum_y, model.group) * (1.0 / model.n))


@cold
def network_drift(pack: Pointer, at: Pointer, model: Model, memory: Memory) -> None:
    """Write DRIFT for the oscillators `at`. On a network a row is one node, so its lanes share every weight."""
    omega, drift = field(pack, OMEGA, model.rows), field(pack, DRIFT, model.rows)
    for node in range(model.n):
        pull_x = pull_y = splat(0.0)
        for edge in range(memory.indptr[node], memory.indptr[node + 1]):
            pull_x += memory.weights[edge] * load(at, 2 * memory.indices[edge])
            pull_y += memory.weights[edge] * load(at, 2 * memory.indices[edge] + 1)
        pull_x, pull_y = felt(pull_x, pull_y, model)
        pull = pull_y * load(at, 2 * node) - pull_x * load(at, 2 * node + 1)
        store(drift, node, load(omega, node) + model.physics.edge_gain * pull)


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
def add_noise(pack: Pointer, model: Model) -> None:
    """Turn each oscillator by noise * sqrt(dt) * a standard normal."""
    point, normals = field(pack, POINT, model.rows), field(pack, STAGE, model.rows)  # between steps, STAGE is free
    for row in range(model.rows):
        store(normals, row, 0.0)
    for lane in range(0, LANES, model.group):
        if pack[LIVE * LANES + lane] > 0:
            key, step = pack[NOISE_KEY * LANES + lane], pack[STEP * LANES + lane]
            fill_normal(shifted(normals, lane), key, step, model.n, model.group)
    sum_x = sum_y = splat(0.0)
    for row in range(model.rows):
        cos, sin = small_rotation(model.physics.kick * load(normals, row))
        x, y = load(point, 2 * row), load(point, 2 * row + 1)
        x, y = x * cos - y * sin, x * sin + y * cos
        store(point, 2 * row, x)
        store(point, 2 * row + 1, y)
        sum_x += x
        sum_y += y
    set_mean(pack, sum_x, sum_y, model)
