"""What a policy can observe."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from sync_gym._support.checks import Array, whole
from sync_gym.core.harmonics import moment_features
from sync_gym.core.layout import MAX_ORDER
from sync_gym.problem import Problem
from sync_gym.state import State


def stamped(space: Box, **meaning: Any) -> Box:
    """`space` with a note of plain values. Libraries save a model's spaces with it, and so the note too."""
    vars(space)["sync_gym"] = meaning
    return space


def stamp_of(space: Any) -> dict[str, Any]:
    return dict(vars(space).get("sync_gym", {}))


def phase_space(problem: Problem) -> Box:
    bound = np.ones(2 * problem.N, np.float32)
    if problem.has_frequencies:
        # Finite, as the checkers ask; ten standard deviations are never drawn.
        widest = 10 * problem.omega_std if problem.omega is None else 2 * np.ptp(problem.omega)
        bound = np.append(bound, np.full(problem.N, max(1.0, widest), np.float32))
    return Box(-bound, bound, dtype=np.float32)


def phase_observations(state: State) -> Array:
    """The environment's observation of `state`."""
    parts = [np.cos(state.phi), np.sin(state.phi)]
    if state.problem.has_frequencies:
        parts.append(state.omega - state.omega.mean(axis=1, keepdims=True))
    return np.concatenate(parts, axis=1, dtype=np.float32)


class Moments:
    """r, N^(-1/2), then <cos k phi>, <sin k phi> for k = 2 .. order. Order 4 gives the paper's eight."""

    def __init__(self, order: int = 4) -> None:
        self.order = whole("order", order, 1, MAX_ORDER)

    def space(self) -> Box:
        low = np.array([0, 0] + [-1] * (2 * self.order - 2), np.float32)
        return Box(low, np.ones_like(low), dtype=np.float32)

    def __call__(self, observations: Array, N: int) -> Array:
        """The moments of a batch of the environment's observations."""
        return moment_features(np.ascontiguousarray(observations, np.float32), N, self.order)
