"""A law for swarmalators."""

from dataclasses import dataclass

from sync_gym._support.checks import real
from sync_gym.agents.constants import _track_constant
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems._instant import Tensor
from sync_gym.systems.swarmalators import Swarmalators, waves


@dataclass
class Rainbow:
    """The geometric law on x + theta, minus that on x - theta: u_i ~ g(phi+_i) - g(phi-_i), where

        g(phi) = -sin(phi) / (1 + rho^2 + 2 rho cos(phi))

    and each phi is measured from its own mean. `rho = 0` is greedy; left out, it takes its value for the `swarm` track.
    """

    rho: float | None = None
    control_dt: float | None = None

    pure = True

    def __post_init__(self) -> None:
        if self.rho is not None and abs(real("rho", self.rho, signed=True)) >= 1:
            raise ValueError(f"rho must be between -1 and 1, got {self.rho}")

    def prepare(self, problem: Problem) -> None:
        if not isinstance(problem.system, Swarmalators):
            raise UnsupportedProblem("rainbow is made for the system Swarmalators")
        problem.require_only("rainbow", ("system", "omega", "noise", "dwell"))

    def _tuned_on(self, problem: Problem) -> str | None:
        return "swarm" if self.rho is None else None

    def act(self, state: State) -> Tensor:
        rho = _track_constant("swarm", "rainbow.rho") if self.rho is None else self.rho
        plus, minus = (wave.sin_phi / (1 + rho**2 + 2 * rho * wave.cos_phi) for wave in waves(state.variables))
        return minus - plus
