"""Steepest ascent of r."""

from dataclasses import dataclass

from sync_gym.laws import (
    CompiledAgent,
    Control,
    Pointer,
    View,
    finish_with,
    law,
    mean_direction,
    phases,
    splat,
    write,
)
from sync_gym.problem import Problem


@law
def _greedy(view: View, params: Pointer) -> None:
    x, y = mean_direction(view)
    total = squares = splat(0.0)
    for row in range(view.rows):
        cos, sin = phases(view, row)
        value = y * cos - x * sin  # -r sin(phi); the scale is free
        write(view, row, value)
        total += value
        squares += value * value
    finish_with(view, total, squares)


@dataclass
class Greedy(CompiledAgent):
    """u_i ~ -sin(phi_i), which maximizes dr/dt at each instant."""

    control_dt: float | None = None

    def control(self, problem: Problem) -> Control:
        return Control(_greedy, greedy=True)
