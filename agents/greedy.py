"""Steepest ascent of r."""

from dataclasses import dataclass

from sync_gym.agent import CompiledAgent
from sync_gym.core.ascent import mean_direction
from sync_gym.core.budget import report
from sync_gym.core.law import Control, law
from sync_gym.core.simd import Pointer, load, splat, store
from sync_gym.problem import Problem


@law
def _greedy(
    pack: Pointer, point: Pointer, out: Pointer, params: Pointer, rows: int, group: int, n: int, decide: int
) -> None:
    x, y = mean_direction(pack)
    total = squares = splat(0.0)
    for row in range(rows):
        value = y * load(point, 2 * row) - x * load(point, 2 * row + 1)  # -r sin(phi); the scale is free
        store(out, row, value)
        total += value
        squares += value * value
    report(pack, total, squares)


@dataclass
class Greedy(CompiledAgent):
    """u_i ~ -sin(phi_i), which maximizes dr/dt at each instant."""

    control_dt: float | None = None

    def control(self, problem: Problem) -> Control:
        return Control(_greedy, greedy=True)
