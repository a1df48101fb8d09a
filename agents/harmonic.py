"""Constant coefficients on circular harmonics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sync_gym._support.checks import finite, real, whole
from sync_gym.agents.constants import _fitted_track, default_constant
from sync_gym.laws import LANES, MAX_ORDER, CompiledAgent, Control, Pointer, View, after, frame, law, write_harmonics
from sync_gym.problem import Problem


@law
def _harmonic(view: View, params: Pointer) -> None:
    cos, sin, _ = frame(view)
    write_harmonics(view, after(params, 1), int(params[0]), cos, sin)


@dataclass
class Harmonic(CompiledAgent):
    """The paper's law, u_i ~ -sin(phi_i) + a2 sin(2 phi_i) + a3 sin(3 phi_i).

    A constant left out takes its tuned value. Or give the whole series, from k = 1 on:
    u_i ~ sum_k sin[k-1] sin(k phi_i) + cos[k-1] cos(k phi_i), where `sin` defaults to greedy's (-1,).
    """

    a2: float | None = None
    a3: float | None = None
    sin: Sequence[float] | None = None
    cos: Sequence[float] | None = None
    control_dt: float | None = None

    def __post_init__(self) -> None:
        constants = {name: value for name in ("a2", "a3") if (value := getattr(self, name)) is not None}
        series = {name: value for name in ("sin", "cos") if (value := getattr(self, name)) is not None}
        if constants and series:
            raise ValueError("give either a2 and a3, or sin and cos")
        for name, value in constants.items():
            real(name, value, signed=True)
        for name, value in series.items():
            whole(f"the length of {name}", len(finite(name, value, (None,))), 0, MAX_ORDER)

    def series(self, problem: Problem) -> np.ndarray:
        """The sine and the cosine coefficients, shape (2, H)."""
        sin, cos = self.sin, self.cos
        if sin is None and cos is None:
            a2 = default_constant("a2", problem) if self.a2 is None else self.a2
            sin = (-1.0, a2, default_constant("a3", problem) if self.a3 is None else self.a3)
        sin, cos = (-1.0,) if sin is None else sin, () if cos is None else cos
        series = np.zeros((2, max(len(sin), len(cos), 1)))
        series[0, : len(sin)], series[1, : len(cos)] = sin, cos
        return series

    def _tuned_on(self, problem: Problem) -> str | None:
        has_defaults = self.sin is None and self.cos is None and None in (self.a2, self.a3)
        return _fitted_track(problem) if has_defaults else None

    def control(self, problem: Problem) -> Control:
        problem.require_sync("harmonic")
        series = self.series(problem)
        return Control(_harmonic, np.repeat(np.append(series.shape[1], series), LANES))
