"""The formula read from `champion`: the geometric law, gathering the oscillators beside the mean phase."""

import numpy as np

from sync_gym._support.checks import real
from sync_gym._support.files import PathLike
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.laws import (
    CompiledAgent,
    Control,
    Pointer,
    View,
    episode_sum,
    finish_with,
    frame,
    law,
    relative,
    rsqrt,
    splat,
    write,
)
from sync_gym.problem import Problem

TERMS = ("rho", "kappa", "blend", "blend_r")


@law
def _steered(view: View, params: Pointer) -> None:
    cos, sin, r = frame(view)
    rho, kappa, blend = params[0], params[1], params[2] + params[3] * r
    along = aside = splat(0.0)
    for row in range(view.rows):
        x, y = relative(view, row, cos, sin)
        real_part, imaginary = 1.0 + rho * x, rho * y
        inverse = 1.0 / (real_part * real_part + imaginary * imaginary)
        along += (x * real_part + y * imaginary) * inverse
        aside += y * inverse
    along = (1.0 - kappa) * r + episode_sum(view, along) * (kappa / view.n) + 1e-12
    aside = episode_sum(view, aside) * (kappa / view.n)
    shrink = rsqrt(along * along + aside * aside)
    cos, sin = shrink * (along * cos - aside * sin), shrink * (along * sin + aside * cos)
    total = squares = splat(0.0)
    for row in range(view.rows):
        x, y = relative(view, row, cos, sin)
        real_part, imaginary = 1.0 + rho * x, rho * y
        value = -y * (1.0 / (real_part * real_part + imaginary * imaginary) + blend)
        write(view, row, value)
        total += value
        squares += value * value
    finish_with(view, total, squares)


class Steered(CompiledAgent):
    """With z = e^{i phi} and x_i = phi_i - delta,

        u_i ~ -sin(x_i) [1 / (1 + rho^2 + 2 rho cos(x_i)) + blend + blend_r r],
        delta = arg <(1 - kappa) z + kappa z / (1 + rho z)>.

    Give constants by name, where those left out are 0; or a checkpoint; or nothing, for the shipped constants.
    """

    def __init__(
        self, weights: PathLike | Weights | None = None, control_dt: float | None = None, **constants: float
    ) -> None:
        if constants.keys() - set(TERMS) or (constants and weights is not None):
            raise ValueError(
                f"steered takes weights, or constants among {', '.join(TERMS)}; got {', '.join(constants)}"
            )
        if constants:
            weights = {"constants": np.array([real(name, constants.get(name, 0), signed=True) for name in TERMS])}
        self.control_dt = control_dt
        self.constants = Checked(weights, "steered").get("constants", len(TERMS))
        if abs(self.constants[0]) >= 1:
            raise ValueError(f"rho must be between -1 and 1, got {self.constants[0]}")

    def control(self, problem: Problem) -> Control:
        problem.require_sync("steered")
        return Control(_steered, self.constants)
