"""The formula read from `champion`: the geometric law, gathering the oscillators beside the mean phase."""

import numpy as np

from sync_gym.agent import CompiledAgent
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.checks import real
from sync_gym.core.budget import report
from sync_gym.core.harmonics import write_moments
from sync_gym.core.law import Control, frame, law, relative
from sync_gym.core.simd import Pointer, load, scratch, splat, store, where
from sync_gym.core.vecmath import rsqrt
from sync_gym.files import PathLike
from sync_gym.problem import Problem

TERMS = ("rho", "k2", "k3", "k4", "rho_r", "blend")


@law
def _steered(
    pack: Pointer, point: Pointer, out: Pointer, params: Pointer, rows: int, group: int, n: int, decide: int
) -> None:
    cos, sin, r = frame(pack)
    moments = scratch(6)
    write_moments(point, moments, 4, rows, group, n, cos, sin)
    along, aside = (
        r + 1e-12,
        params[1] * load(moments, 1) + params[2] * load(moments, 3) + params[3] * load(moments, 5),
    )
    shrink = rsqrt(along * along + aside * aside)
    cos, sin = shrink * (along * cos - aside * sin), shrink * (along * sin + aside * cos)
    rho, blend = params[0] + params[4] * r, params[5]
    rho = where(rho > 0.99, 0.99, where(rho < -0.99, -0.99, rho))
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
    """With x_i = phi_i - delta and s_k = <sin k phi>,

        u_i ~ -sin(x_i) [1 / (1 + p^2 + 2 p cos(x_i)) + blend],
        tan(delta) = (k2 s_2 + k3 s_3 + k4 s_4) / r,    p = rho + rho_r r.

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
            weights = {
                "constants": np.array([real(name, constants.get(name, 0), signed=True) for name in TERMS])
            }
        self.control_dt = control_dt
        self.constants = Checked(weights, "steered").get("constants", len(TERMS))

    def control(self, problem: Problem) -> Control:
        return Control(_steered, self.constants)
