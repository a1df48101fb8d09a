"""A second scheme for N = 3, to check the first:  T(x) = min_u [tau + T(x + tau (f(x) + B u))]."""

import math

import numpy as np

from dp_oracle.field import ValueField
from dp_oracle.scheme import velocities
from dp_oracle.solver import TOLERANCE, NotConvergedError, checked_grid
from sync_gym._lanes.jit import kernel
from sync_gym._support.checks import Array, whole
from sync_gym.problem import Problem


@kernel
def _sweep(values: Array, order: Array, drift: Array, pushes: Array, tau: float) -> float:
    """One Gauss-Seidel pass over the nodes in `order`. `drift` and `pushes` are moves in grid spacings."""
    M, largest = len(values), 0.0
    for row in range(len(order)):
        i, j = order[row]
        best = values[i, j]
        for push in range(len(pushes)):
            x, y = i + drift[row, 0] + pushes[push, 0], j + drift[row, 1] + pushes[push, 1]
            left, down = math.floor(x), math.floor(y)
            a, b = x - left, y - down
            right, up = (
                left + 1 - M if left + 1 >= M else left + 1,
                down + 1 - M if down + 1 >= M else down + 1,
            )
            left, down = right - 1, up - 1  # a negative index wraps
            lower = (1 - a) * values[left, down] + a * values[right, down]
            upper = (1 - a) * values[left, up] + a * values[right, up]
            best = min(best, tau + (1 - b) * lower + b * upper)
        largest = max(largest, values[i, j] - best)
        values[i, j] = best
    return largest


def solve_semi_lagrangian(
    problem: Problem, M: int | None = None, directions: int = 96, max_sweeps: int = 1000
) -> ValueField:
    """T* at N = 3, with the control chosen among `directions` points of the budget's circle."""
    if problem.N != 3:
        raise ValueError(f"the semi-Lagrangian solver is for N = 3, got N = {problem.N}")
    grid = checked_grid(problem, M)
    whole("M", grid.M, 8, 4096)
    nodes = np.indices((grid.M, grid.M)).reshape(2, -1).T
    r = np.abs(grid.mean_field(nodes))
    values = np.where(problem.objective.holds(r), 0.0, 1e3 * problem.t_max).reshape(grid.M, grid.M)
    # Falling r is close to the order in which values become known.
    order = np.ascontiguousarray(nodes[np.argsort(-r, kind="stable")][problem.objective.holds(r).sum() :])
    tau = grid.h / math.sqrt(2 * problem.P + problem.K**2)
    angles = np.linspace(0, 2 * np.pi, whole("directions", directions, 6, 10_000), endpoint=False)
    u = math.sqrt(2 * problem.P / 3) * np.cos(angles[:, None] + 2 * np.pi / 3 * np.arange(3))
    drift, pushes = velocities(problem, grid, order)[0] * tau / grid.h, (u[:, 1:] - u[:, :1]) * tau / grid.h
    for sweeps in range(1, max_sweeps + 1):
        if _sweep(values, order, drift, pushes, tau) <= TOLERANCE * tau:
            wedge = values[tuple(grid.nodes().T)]
            return ValueField(problem, grid.M, wedge, "optimal", {"method": "semi-Lagrangian", "sweeps": sweeps})
    raise NotConvergedError(f"the semi-Lagrangian solve did not converge in {max_sweeps} sweeps")
