"""All harmonics, with geometrically decaying coefficients."""

from dataclasses import dataclass

import numpy as np

from sync_gym._support.checks import real
from sync_gym.agents.constants import _fitted_track, default_constant
from sync_gym.laws import (
    CompiledAgent,
    Control,
    Pointer,
    View,
    finish_with,
    frame,
    inline,
    law,
    phases,
    relative,
    splat,
    write,
)
from sync_gym.problem import Problem


@inline
def _write(view: View, rho: float, turned: bool) -> None:
    cos, sin, _ = frame(view)
    total = squares = splat(0.0)
    for row in range(view.rows):
        # The denominator |e^{i psi} + rho z|^2 stays positive where an RK stage lies just off the unit circle.
        if turned:
            x, y = relative(view, row, cos, sin)
            pull, real, imaginary = -y, 1.0 + rho * x, rho * y
        else:
            x, y = phases(view, row)
            pull, real, imaginary = sin * x - cos * y, cos + rho * x, sin + rho * y
        value = pull / (real * real + imaginary * imaginary)
        write(view, row, value)
        total += value
        squares += value * value
    finish_with(view, total, squares)


@law
def _geometric(view: View, params: Pointer) -> None:
    _write(view, params[0], False)


@law
def _turned(view: View, params: Pointer) -> None:
    """The slower form, for few inputs. They amplify rounding, and stored results must still verify."""
    _write(view, params[0], True)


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
        form = _geometric if problem.inputs is None else _turned
        max_rows = 112 if problem.coupling is None and problem.inputs is None else 32  # more episodes share each root
        return Control(form, np.array([rho], float), max_rows=max_rows)
