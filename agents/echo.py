"""A law for networks with delays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sync_gym._support.arrays import namespace, safe_sqrt
from sync_gym._support.checks import finite
from sync_gym.agents.constants import _track_constant
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems import Delayed
from sync_gym.systems._instant import Tensor, phases_of

_WEIGHTS = 14


@dataclass
class Echo:
    """The geometric law, corrected by what each node feels from the past:

        u_i ~ g(phi_i) + k1 m + k2 (p_i - m) + k3 a_i + k4 m (cos(phi_i) - r) + k5 a_i sin(phi_i) + k6 p_i cos(phi_i)

    g is the geometric law at rho = 0.95 tanh(k0), scaled to a root mean square of 1. p_i is the pull that node i feels,
    and m its mean. a_i is what it feels along its own phase, less the mean of that. Each k is linear in r.

    Args:
        weights: for k0 to k6, the value at r = 0 and the slope. All 0 is greedy, and the default is the `delays`
            track's.
    """

    weights: Sequence[float] | None = None
    control_dt: float | None = None

    pure = True

    def __post_init__(self) -> None:
        if self.weights is not None:
            self.weights = finite("weights", self.weights, (_WEIGHTS,)).tolist()

    def prepare(self, problem: Problem) -> None:
        _delayed(problem)

    def _tuned_on(self, problem: Problem) -> str | None:
        return "delays" if self.weights is None else None

    def act(self, state: State) -> Tensor:
        problem, phases = state.problem, phases_of(state.variables)
        xp, r, cos, sin = namespace(phases.r), phases.r, phases.cos_phi, phases.sin_phi
        weights = self.weights or [_track_constant("delays", f"echo.{index}") for index in range(_WEIGHTS)]
        k = [first + slope * r for first, slope in zip(weights[::2], weights[1::2], strict=True)]
        rho, unit = 0.95 * xp.tanh(k[0]), _unit(problem)
        g = -sin / (1 + rho**2 + 2 * rho * cos)
        along, pull = (part / unit for part in _delayed(problem).felt(problem, state.variables))
        along, mean = along - xp.mean(along, axis=-1, keepdims=True), xp.mean(pull, axis=-1, keepdims=True)
        felt = mean * (k[1] - k[2] + k[4] * (cos - r)) + pull * (k[2] + k[6] * cos) + along * (k[3] + k[5] * sin)
        return g / safe_sqrt(xp.mean(g * g, axis=-1, keepdims=True))[0] + felt


def _delayed(problem: Problem) -> Delayed:
    if not isinstance(problem.system, Delayed):
        raise UnsupportedProblem("echo is made for the system Delayed")
    problem.require_only("echo", ("system", "omega", "noise", "coupling", "normalization", "phase_lag", "dwell"))
    return problem.system


@lru_cache(maxsize=8)
def _unit(problem: Problem) -> float:
    """A node's total pull, or where the control is stronger, four times its share of that. Both are 1 on the track."""
    strength = np.abs(problem.coupling.weights).sum() / problem.N if problem.coupling else problem.N
    return float(max(problem.edge_gain * strength, 4 * (problem.P / problem.N) ** 0.5, 1e-12))
