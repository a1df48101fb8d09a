"""How the oscillators move by themselves: the mean field here, networks in `coupling`, and noise in `noise`.

An oscillator is z = x + i y = e^{i theta}. The pull of any sum p of other oscillators on it is

    sum_j sin(theta_j - theta) = Im(p conj z) = p_y x - p_x y,

so the dynamics need no trigonometry. All-to-all, p is the mean field, and a step is O(N).
"""

from sync_gym._lanes.jit import inline
from sync_gym._lanes.simd import Pointer, Vec, store
from sync_gym._lanes.streams import normal_pair, open_stream
from sync_gym._lanes.vecmath import group_sum
from sync_gym.core.layout import MEAN_X, MEAN_Y, Model, cell


@inline
def felt(x: Vec, y: Vec, model: Model) -> tuple[Vec, Vec]:
    """The p that a sum (x, y) of oscillators pulls towards. Every coupling term passes through here."""
    cos, sin = model.physics.lag_cos, model.physics.lag_sin
    if sin == 0:
        return x, y
    return cos * x + sin * y, cos * y - sin * x  # turned back by the phase lag


@inline
def set_mean(pack: Pointer, sum_x: Vec, sum_y: Vec, model: Model) -> None:
    store(pack, MEAN_X, group_sum(sum_x, model.group) * (1.0 / model.n))
    store(pack, MEAN_Y, group_sum(sum_y, model.group) * (1.0 / model.n))


@inline
def fill_normal(target: Pointer, key: float, step: float, n: int, group: int) -> None:
    """Standard normals for the slot whose first lane is at `target`."""
    stream = open_stream(key, step)
    for oscillator in range(0, n, 2):
        stream, first, second = normal_pair(stream)
        target[cell(oscillator, group, 1)] = first
        if oscillator + 1 < n:
            target[cell(oscillator + 1, group, 1)] = second
