"""All harmonics, with geometrically decaying coefficients."""

from dataclasses import dataclass

import numpy as np

from sync_gym.agent import CompiledAgent
from sync_gym.agents.constants import default_constant
from sync_gym.checks import real
from sync_gym.core.budget import report
from sync_gym.core.law import Control, frame, law, relative
from sync_gym.core.simd import Pointer, splat, store
from sync_gym.problem import Problem


@law
def _geometric(
    pack: Pointer, point: Pointer, out: Pointer, params: Pointer, rows: int, group: int, n: int, decide: int
) -> None:
    cos, sin, _ = frame(pack)
    rho = params[0]
    total = squares = splat(0.0)
    for row in range(rows):
        x, y = relative(point, row, cos, sin)
        # |1 + rho z|^2 stays positive where an RK stage lies just off the unit circle.
        real, imaginary = 1.0 + rho * x, rho * y
        value = -y / (real * real + imaginary * imaginary)
        store(out, row, value)
        total += value
        squares += value * value
    report(pack, total, squares)


@dataclass
class Geometric(CompiledAgent):
    """u_i ~ -sin(phi_i) / (1 + rho^2 + 2 rho cos(phi_i)) = -sin(phi_i) + rho sin(2 phi_i) - rho^2 sin(3 phi_i) + ...

    `rho = 0` is greedy; left out, it takes its tuned value.
    """

    rho: float | None = None
    control_dt: float | None = None

    def __post_init__(self) -> None:
        if self.rho is not None and abs(real("rho", self.rho, signed=True)) >= 1:
            raise ValueError(f"rho must be between -1 and 1, got {self.rho}")

    def control(self, problem: Problem) -> Control:
        rho = default_constant("rho", problem) if self.rho is None else self.rho
        return Control(_geometric, np.array([rho], float))
