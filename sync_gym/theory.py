"""The paper's closed forms."""

from typing import Any

import numpy as np

from sync_gym._support.checks import Array, finite
from sync_gym.problem import Problem


def order_parameter(theta: Any) -> Array:
    """r of phases of shape (..., N)."""
    return np.abs(np.exp(1j * finite("theta", theta)).mean(axis=-1))


def lower_bound(problem: Problem, r0: Any) -> Array:
    """A time that no control can beat from order parameter `r0`. At N = 2 it is the minimum time itself.

        T_lb = int_{r0}^{r_target} dr / (K r (1 - r^2) + c sqrt(1 - r^2)),   c = sqrt(P / N)

    With s = r / sqrt(1 - r^2) this is int ds / (c s^2 + K s + c). It is infinite where nothing can move r.
    """
    problem.require_identical("the lower bound")
    K, c = problem.K, np.sqrt(problem.P / problem.N)
    start, end = (np.tan(np.arcsin(np.clip(r, 0, problem.r_target))) for r in (finite("r0", r0), problem.r_target))
    discriminant = K * K - 4 * c * c
    root = np.sqrt(abs(discriminant))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (end - start) / (2 * c * (start * end + 1) + K * (start + end))
        if discriminant > 0:
            ratio = np.arctanh(np.minimum(root * ratio, 1)) / root
        elif discriminant < 0:
            ratio = np.arctan(root * ratio) / root
    return np.where(start < end, 2 * ratio, 0.0)
