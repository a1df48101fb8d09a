"""What a policy can observe."""

from typing import Any, TypeVar

import numpy as np
from gymnasium.spaces import Box

from sync_gym._portable.examination import examined
from sync_gym._support.arrays import UNBOUNDED
from sync_gym._support.checks import Array, whole
from sync_gym.core.harmonics import moment_features
from sync_gym.core.layout import MAX_ORDER
from sync_gym.family import Family
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems._traits import overrides

_Space = TypeVar("_Space")


def stamped(space: _Space, **meaning: Any) -> _Space:
    """`space` with a note of plain values. Libraries save a model's spaces with it, and so the note too."""
    vars(space)["sync_gym"] = meaning
    return space


def stamp_of(space: Any) -> dict[str, Any]:
    return dict(vars(space).get("sync_gym", {}))


def phase_space(problem: Problem | Family) -> Box:
    # Neither a system's observation nor a family's later frequencies have a known range.
    is_drawn, problem = isinstance(problem, Family), problem._sample
    if problem.system is not None:
        return Box(-UNBOUNDED, UNBOUNDED, (examined(problem).observation_size,), np.float32)
    bound = np.ones(2 * problem.N, np.float32)
    if problem.has_frequencies:
        # Finite, as the checkers ask; ten standard deviations are never drawn.
        widest = 10 * problem.omega_std if problem.omega is None else 2 * np.ptp(problem.omega)
        bound = np.append(bound, np.full(problem.N, UNBOUNDED if is_drawn else max(1.0, widest), np.float32))
    bound = np.append(bound, np.ones(problem.extra_observations, np.float32))
    return Box(-bound, bound, dtype=np.float32)


def phase_observations(state: State) -> Array:
    """The environment's observation of `state`."""
    return state._observations()


class Moments:
    """r, N^(-1/2), then <cos k phi>, <sin k phi> for k = 2 .. order. Order 4 gives the paper's eight.

    `extras` counts the observation's last entries, for psi and the dwell, which follow as they are.
    """

    def __init__(self, order: int = 4) -> None:
        self.order = whole("order", order, 1, MAX_ORDER)

    def space(self, extras: int = 0) -> Box:
        low = np.array([0, 0] + [-1] * (2 * self.order - 2 + extras), np.float32)
        return Box(low, np.ones_like(low), dtype=np.float32)

    def __call__(self, observations: Array, N: int, extras: int = 0) -> Array:
        """The moments of a batch of the environment's observations."""
        moments = moment_features(np.ascontiguousarray(observations, np.float32), N, self.order)
        return np.concatenate([moments, observations[:, -extras:]], axis=1, dtype=np.float32) if extras else moments

    def of(self, observations: Array, problem: Problem) -> Array:
        usual = (2 + problem.has_frequencies) * problem.N + problem.extra_observations  # a system's variables follow
        return self(observations[:, :usual], problem.N, problem.extra_observations)

    def _space_for(self, problem: Problem) -> Box:
        if overrides(problem._system, "observe"):
            raise UnsupportedProblem("moments are taken of the usual observation, but this system has its own observe")
        return self.space(problem.extra_observations)
