"""A system and an agent as a user would write them, and a Numba loop for that system alone."""

from dataclasses import dataclass

import numba
import numpy as np
from array_api_compat import array_namespace

from sync_gym import Problem, State, System
from sync_gym._support.checks import Array
from sync_gym.systems._instant import Tensor, Variables

SECOND = 0.3


@dataclass(frozen=True)
class Harmonics(System):
    """theta_i' = mean_j [K sin(theta_j - theta_i) + SECOND sin 2 (theta_j - theta_i)] + u_i"""

    __module__ = "a_user"  # so that it pays for every check that a user's system does

    def rate(self, problem: Problem, state: Variables, u: Tensor) -> dict[str, Tensor]:
        xp, rate = array_namespace(u), u
        for order, gain in (1, problem.K), (2, SECOND):
            cos, sin = xp.cos(order * state["theta"]), xp.sin(order * state["theta"])
            rate = rate + gain * (xp.mean(sin, axis=-1)[:, None] * cos - xp.mean(cos, axis=-1)[:, None] * sin)
        return {"theta": rate}


@dataclass
class ReadmeAgent:
    pure: bool

    def act(self, state: State) -> Array:
        return -np.sin(state.phi) + 0.45 * np.sin(2 * state.phi)


@numba.njit(fastmath=True)
def greedy_steps(starts: Array, K: float, dt: float, target: float, most: int) -> Array:
    """For each start, under the budget 1. Each stage takes one cosine and one sine of each phase."""
    N, steps = starts.shape[1], np.zeros(len(starts))
    cos, sin, total = np.empty(N), np.empty(N), np.empty(N)
    for episode, start in enumerate(starts):
        theta, point = start.copy(), start.copy()
        for tick in range(4 * most + 1):
            stage, x, y, x2, y2 = tick % 4, 0.0, 0.0, 0.0, 0.0
            for i in range(N):
                cos[i], sin[i] = np.cos(point[i]), np.sin(point[i])
                x, y, x2, y2 = x + cos[i], y + sin[i], x2 + 2 * cos[i] ** 2 - 1, y2 + 2 * sin[i] * cos[i]
            if stage == 0 and (np.hypot(x, y) >= target * N or tick == 4 * most):
                steps[episode] = tick // 4
                break
            gain = K / N + 1 / np.sqrt((y * y * (N + x2) + x * x * (N - x2)) / 2 - x * y * y2)
            for i in range(N):
                rate = gain * (y * cos[i] - x * sin[i]) + SECOND / N * (
                    y2 * (2 * cos[i] ** 2 - 1) - 2 * x2 * sin[i] * cos[i]
                )
                total[i] = (total[i] if stage else theta[i]) + dt / (3 if stage in (1, 2) else 6) * rate
                point[i] = total[i] if stage == 3 else theta[i] + dt / (1 if stage == 2 else 2) * rate
            if stage == 3:
                theta[:] = total
    return steps
