"""A law for breaking synchrony that uses the natural frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sync_gym._support.checks import finite
from sync_gym.agents.constants import _track_constant
from sync_gym.agents.scales import scales_of
from sync_gym.laws import (
    CompiledAgent,
    Control,
    Pointer,
    View,
    episode_sum,
    finish,
    frame,
    frequencies,
    law,
    occupied,
    relative,
    splat,
    write,
)
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.systems._traits import KURAMOTO

_WEIGHTS = 4


@law
def _unlock(view: View, params: Pointer) -> None:
    cos, sin, r = frame(view)
    mean = splat(0.0)
    for row in range(view.rows):
        mean += frequencies(view, row)
    mean = episode_sum(view, mean) * (1.0 / view.n)
    level, tilt = params[0] + params[1] * r, params[2] + params[3] * r
    for row in range(view.rows):
        x, y = relative(view, row, cos, sin)
        write(view, row, y + (frequencies(view, row) - mean * occupied(view, row)) * (level + tilt * x))
    finish(view)


@dataclass
class Unlock(CompiledAgent):
    """Greedy, and a push on each oscillator the way that it would drift by itself:

        u_i ~ sin(phi_i) + w_i (k0 + k1 r + (k2 + k3 r) cos(phi_i))

    w are the centred frequencies, divided by `scales_of(problem).rate`.

    Args:
        weights: k0 to k3. All 0 is greedy, and the default is the `desync` track's.
    """

    weights: Sequence[float] | None = None
    control_dt: float | None = None

    def __post_init__(self) -> None:
        if self.weights is not None:
            self.weights = finite("weights", self.weights, (_WEIGHTS,)).tolist()

    def _tuned_on(self, problem: Problem) -> str | None:
        return "desync" if self.weights is None else None

    def control(self, problem: Problem) -> Control:
        problem.require_only("unlock", KURAMOTO)
        if problem.goal != "desync":
            raise UnsupportedProblem("unlock is made for the goal desync")
        weights = self.weights or [_track_constant("desync", f"unlock.{index}") for index in range(_WEIGHTS)]
        return Control(_unlock, np.array(weights) / scales_of(problem).rate)
