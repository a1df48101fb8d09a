"""Our best feedback policy: a small network steers the pole of the geometric law.

With z = e^{i phi},

    u ~ Re[c w z / (1 + w z)] + sum_k a_k sin(k phi) + b_k cos(k phi).

`w = rho, c = i` is the geometric law. The modulus of w sets how sharply the circle is cut, and its argument
where. The network computes w, c, a and b from the moments. It carries mirror-even and mirror-odd channels
apart, so the policy commutes with phi -> -phi exactly.
"""

import numpy as np

from sync_gym._support.files import PathLike
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.agents.mlp import MAX_ROWS, MAX_WIDTH, dense, pack_layer
from sync_gym.laws import (
    CompiledAgent,
    Control,
    Pointer,
    View,
    after,
    finish_with,
    frame,
    law,
    load,
    phases,
    rsqrt,
    scratch,
    shifted,
    splat,
    store,
    tanh,
    write,
    write_harmonics,
    write_moments,
    written,
)
from sync_gym.problem import Problem

MOMENTS = 8
HARMONICS = 4
EVEN_INPUTS, ODD_INPUTS = MOMENTS + 3, MOMENTS - 1
OUTPUTS = 2 + HARMONICS
"""Even: Re v, Im c, a_k. Odd: Im v, Re c, b_k. The pole is w = v / sqrt(1 + |v|^2)."""


@law
def _champion(view: View, params: Pointer) -> None:
    even, odd = scratch(MAX_WIDTH), scratch(MAX_WIDTH)
    next_even, next_odd = scratch(MAX_WIDTH), scratch(MAX_WIDTH)
    cos, sin, r = frame(view)
    write_moments(view, next_even, MOMENTS, cos, sin)
    # Moments are of order N^(-1/2) at the start and of order 1 at the end; this keeps both near 1.
    zoom = rsqrt(r * r + 1.0 / view.n)
    for k in range(MOMENTS - 1):
        store(even, 4 + k, zoom * load(next_even, 2 * k))
        store(odd, k, zoom * load(next_even, 2 * k + 1))
    store(even, 0, 4.0 * r - 2.0)
    store(even, 1, 4.0 * zoom * r - 3.0)
    store(even, 2, params[2])
    store(even, 3, params[3])

    layer = shifted(params, 4)
    for _ in range(int(params[0])):
        layer = dense(dense(layer, even, next_even), odd, next_odd)
        for unit in range(int(params[1])):
            plus = tanh(load(next_even, unit) + load(next_odd, unit))
            minus = tanh(load(next_even, unit) - load(next_odd, unit))
            store(even, unit, plus + minus)
            store(odd, unit, plus - minus)
    dense(dense(layer, even, next_even), odd, next_odd)

    for k in range(HARMONICS):
        store(next_even, OUTPUTS + k, load(next_odd, 2 + k))
    write_harmonics(view, after(next_even, 2), HARMONICS, cos, sin)
    v_x, v_y, c_y, c_x = load(next_even, 0), load(next_odd, 0), load(next_even, 1), load(next_odd, 1)
    shrink = rsqrt(1.0 + v_x * v_x + v_y * v_y)
    w_x, w_y = shrink * (v_x * cos + v_y * sin), shrink * (v_y * cos - v_x * sin)
    total = squares = splat(0.0)
    for row in range(view.rows):
        x, y = phases(view, row)
        real, imaginary = w_x * x - w_y * y, w_x * y + w_y * x
        modulus = real * real + imaginary * imaginary
        value = written(view, row) + (c_x * (real + modulus) - c_y * imaginary) / (1.0 + 2.0 * real + modulus)
        write(view, row, value)
        total += value
        squares += value * value
    finish_with(view, total, squares)


def size_features(N: int) -> tuple[float, float]:
    return 6 * N**-0.5 - 1.5, 5 * N**-0.25 - 2.3


class Champion(CompiledAgent):
    """`weights` is a checkpoint of `sync-gym train champion`; left out, the shipped one."""

    def __init__(self, weights: PathLike | Weights | None = None, control_dt: float | None = None) -> None:
        self.control_dt = control_dt
        found = Checked(weights, "champion")
        self.width = len(found.get("even.0.bias", range(1, MAX_WIDTH + 1)))
        self.depth = max(1, sum(name.startswith("odd.") for name in found.arrays) - 1)
        layers = []
        for index in range(self.depth + 1):
            outputs = self.width if index < self.depth else OUTPUTS
            even, odd = (self.width, self.width) if index else (EVEN_INPUTS, ODD_INPUTS)
            bias = found.get(f"even.{index}.bias", outputs)
            layers.append(pack_layer(found.get(f"even.{index}.weight", outputs, even), bias))
            layers.append(pack_layer(found.get(f"odd.{index}.weight", outputs, odd)))
        self._layers = np.concatenate(layers)

    def control(self, problem: Problem) -> Control:
        problem.require_sync("champion")
        params = np.append([self.depth, self.width, *size_features(problem.N)], self._layers)
        return Control(_champion, params, max_rows=MAX_ROWS)
