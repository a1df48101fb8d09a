"""The paper's network: eight moments, two tanh layers of 64, then 2H harmonic amplitudes and a gate g.

u ~ (1 - g) (-sin(phi)) + g sum_k a_k sin(k phi) + b_k cos(k phi)
"""

import math

import numpy as np

from sync_gym._support.checks import Array
from sync_gym._support.files import PathLike
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.agents.mlp import MAX_ROWS, MAX_WIDTH, apply_tanh, dense, pack_layer
from sync_gym.laws import (
    MAX_ORDER,
    CompiledAgent,
    Control,
    Pointer,
    View,
    after,
    dwell_done,
    frame,
    law,
    load,
    memory,
    scratch,
    shifted,
    store,
    tanh,
    where,
    write_harmonics,
    write_moments,
)
from sync_gym.problem import Problem

MOMENTS = 4
FEATURES = 2 * MOMENTS
WIDTH = 64


@law
def harmonic_network(view: View, params: Pointer) -> None:
    """params = (H, the limit on the amplitudes), then the three layers."""
    cos, sin, r = frame(view)
    order, limit, coefficients = int(params[0]), params[1], memory(view)
    if view.decide:
        first, second = scratch(MAX_WIDTH), scratch(MAX_WIDTH)
        store(first, 0, r)
        store(first, 1, 1.0 / math.sqrt(view.n))
        write_moments(view, after(first, 2), MOMENTS, cos, sin)
        extras = int(params[2]) - FEATURES  # as the observation has them: psi, then the dwell
        store(first, FEATURES, cos)
        store(first, FEATURES + 1, sin)
        store(first, FEATURES + extras // 2 * 2, dwell_done(view))
        layer = dense(shifted(params, 2), first, second)
        apply_tanh(second, WIDTH)
        layer = dense(layer, second, first)
        apply_tanh(first, WIDTH)
        dense(layer, first, second)
        gate = 0.5 + 0.5 * tanh(0.5 * load(second, 2 * order))
        for k in range(2 * order):
            amplitude = load(second, k)
            store(
                coefficients,
                k,
                gate * where(amplitude > limit, limit, where(amplitude < -limit, -limit, amplitude)),
            )
        store(coefficients, 0, load(coefficients, 0) - (1.0 - gate))
    write_harmonics(view, coefficients, order, cos, sin)


def network_params(found: Checked, limit: float) -> Array:
    outputs = len(found.get("amplitudes.bias", range(2, 2 * MAX_ORDER + 1, 2)))
    head = np.vstack([found.get("amplitudes.weight", outputs, WIDTH), found.get("gate.weight", 1, WIDTH)])
    layers = (
        pack_layer(found.get("first.weight", WIDTH, range(FEATURES, FEATURES + 4)), found.get("first.bias", WIDTH)),
        pack_layer(found.get("second.weight", WIDTH, WIDTH), found.get("second.bias", WIDTH)),
        pack_layer(head, np.append(found.get("amplitudes.bias", outputs), found.get("gate.bias", 1))),
    )
    return np.concatenate([[outputs // 2, limit], *layers])


class Learned(CompiledAgent):
    """`weights` is a checkpoint of `sync-gym train learned`; left out, the shipped one."""

    def __init__(self, weights: PathLike | Weights | None = None, control_dt: float | None = None) -> None:
        self.control_dt = control_dt
        self._params = network_params(Checked(weights, "learned"), math.inf)

    def control(self, problem: Problem) -> Control:
        problem.require_sync("learned")
        return Control(harmonic_network, self._params, max_rows=MAX_ROWS)
