"""Harmonic coefficients that are affine in five moments."""

import numpy as np

from sync_gym._support.files import PathLike
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.agents.mlp import MAX_WIDTH, dense, pack_layer
from sync_gym.laws import (
    MAX_ORDER,
    CompiledAgent,
    Control,
    Pointer,
    View,
    after,
    frame,
    law,
    scratch,
    shifted,
    store,
    write_harmonics,
    write_moments,
)
from sync_gym.problem import Problem

MOMENTS = ("r", "w", "v", "c3", "s3")
"""r, <cos 2 phi>, <sin 2 phi>, <cos 3 phi>, <sin 3 phi>."""


@law
def _affine(view: View, params: Pointer) -> None:
    cos, sin, r = frame(view)
    moments, coefficients = scratch(8), scratch(MAX_WIDTH)
    store(moments, 0, r)
    write_moments(view, after(moments, 1), 3, cos, sin)
    dense(shifted(params, 1), moments, coefficients)
    write_harmonics(view, coefficients, int(params[0]), cos, sin)


class Affine(CompiledAgent):
    """(a_1 .. a_H, b_1 .. b_H) = matrix @ (1, r, w, v, c3, s3), in u ~ sum_k a_k sin(k phi) + b_k cos(k phi).

    The shipped law has H = 3 and a_1 = -1, which only sets the scale, so thirty numbers are free.
    """

    def __init__(self, weights: PathLike | Weights | None = None, control_dt: float | None = None) -> None:
        self.control_dt = control_dt
        self.matrix = Checked(weights, "affine").get("matrix", range(2, 2 * MAX_ORDER + 1, 2), 1 + len(MOMENTS))

    def control(self, problem: Problem) -> Control:
        problem.require_sync("affine")
        return Control(_affine, np.append(len(self.matrix) // 2, pack_layer(self.matrix[:, 1:], self.matrix[:, 0])))
