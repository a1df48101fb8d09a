"""Steepest ascent of r."""

from dataclasses import dataclass

from sync_gym.laws import CompiledAgent, Control, Pointer, View, finish_with, law, mean_direction, phases, splat, write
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
    """The command that moves r fastest towards the goal at each instant. On the paper's task, u_i ~ -sin(phi_i)."""

    control_dt: float | None = None

    def control(self, problem: Problem) -> Control:
        # Finding the gain is much of greedy's work, and more episodes in a pack share that.
        return Control(_greedy, greedy=True, towards_goal=True, max_rows=64 if problem.coupling is None else 32)
