"""The formula read from `champion`: the geometric law, gathering the oscillators beside the mean phase."""

import numpy as np

from sync_gym.agent import CompiledAgent
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.checks import real
from sync_gym.core.budget import report
from sync_gym.core.law import Control, frame, law, relative
from sync_gym.core.simd import Pointer, splat, store
from sync_gym.core.vecmath import group_sum, rsqrt
from sync_gym.files import PathLike
from sync_gym.problem import Problem

TERMS = ("rho", "kappa", "blend", "blend_r")


@law
def _steered(
    pack: Pointer, point: Pointer, out: Pointer, params: Pointer, rows: int, group: int, n: int, decide: int
) -> None:
    cos, sin, r = frame(pack)
    rho, kappa, blend = params[0], params[1], params[2] + params[3] * r
    along = aside = splat(0.0)
    for row in range(rows):
        x, y = relative(point, row, cos, sin)
        real_part, imaginary = 1.0 + rho * x, rho * y
        inverse = 1.0 / (real_part * real_part + imaginary * imaginary)
        along += (x * real_part + y * imaginary) * inverse
        aside += y * inverse
    along = (1.0 - kappa) * r + group_sum(along, group) * (kappa / n) + 1e-12
    aside = group_sum(aside, group) * (kappa / n)
    shrink = rsqrt(along * along + aside * aside)
    cos, sin = shrink * (along * cos - aside * sin), shrink * (along * sin + aside * cos)
    total = squares = splat(0.0)
    for row in range(rows):
        x, y = relative(point, row, cos, sin)
        real_part, imaginary = 1.0 + rho * x, rho * y
        value = -y * (1.0 / (real_part * real_part + imaginary * imaginary) + blend)
        store(out, row, value)
        total += value
        squares += value * value
    report(pack, total, squares)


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
        return Control(_steered, self.constants)
