"""All harmonics, with geometrically decaying coefficients."""

from dataclasses import dataclass

import numpy as np

from sync_gym._support.checks import real
from sync_gym.agents.constants import _fitted_track, default_constant
from sync_gym.laws import CompiledAgent, Control, Pointer, View, finish_with, frame, law, relative, splat, write
from sync_gym.problem import Problem


@law
def _geometric(view: View, params: Pointer) -> None:
    cos, sin, _ = frame(view)
    rho = params[0]
    total = squares = splat(0.0)
    for row in range(view.rows):
        x, y = relative(view, row, cos, sin)
        # |1 + rho z|^2 stays positive where an RK stage lies just off the unit circle.
        real, imaginary = 1.0 + rho * x, rho * y
        value = -y / (real * real + imaginary * imaginary)
        write(view, row, value)
        total += value
        squares += value * value
    finish_with(view, total, squares)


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

    def _tuned_on(self, problem: Problem) -> str | None:
        return _fitted_track(problem) if self.rho is None else None

    def control(self, problem: Problem) -> Control:
        problem.require_sync("geometric")
        rho = default_constant("rho", problem) if self.rho is None else self.rho
        return Control(_geometric, np.array([rho], float))
