"""A rhythm that one electrode must keep down, in a patient of whom nothing is known."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sync_gym._support.arrays import namespace
from sync_gym._support.checks import fraction, real
from sync_gym.systems._instant import Tensor, Variables, phases_of
from sync_gym.systems.base import System

if TYPE_CHECKING:
    from sync_gym.problem import Problem


@dataclass(frozen=True)
class Rhythm(System):
    """Oscillators whose common frequency and response to a stimulus are drawn anew for each episode.

        theta_i' = centre + omega_i + (K / N) sum_j sin(theta_j - theta_i) - sin(theta_i - shift) u_i
        cost       r^2 + price mean(u^2)
        start      the phases in a bunch, as for the goal "desync"; then centre = 2 pi uniform(1 - drift, 1 + drift)
                   and shift = uniform(0, 2 pi)

    It is an idealized model, not a clinical one. The measures are `r`, and `energy`, which is mean(u^2). The
    observation of the whole state is the usual one, then the cosine and sine of psi - shift, and centre / 2 pi - 1.
    """

    price: float = 0.05
    drift: float = 0.2

    def __post_init__(self) -> None:
        object.__setattr__(self, "price", real("price", self.price))
        object.__setattr__(self, "drift", fraction("drift", self.drift))

    def start(self, problem: Problem, rng: np.random.Generator) -> dict[str, Tensor]:
        theta = rng.uniform(0, math.tau) + 0.3 * rng.standard_normal(problem.N)
        centre = math.tau * rng.uniform(1 - self.drift, 1 + self.drift)
        return {"theta": theta, "centre": centre, "shift": rng.uniform(0, math.tau)}

    def _sensitivity(self, state: Variables) -> Tensor:
        """-sin(theta - shift), from the sines that the coupling needs anyway."""
        xp, phases, shift = namespace(state["theta"]), phases_of(state), state["shift"][:, None]
        return phases.cos * xp.sin(shift) - phases.sin * xp.cos(shift)

    def rate(self, problem: Problem, state: Variables, u: Tensor) -> dict[str, Tensor]:
        return super().rate(problem, state, state["centre"][:, None] + self._sensitivity(state) * u)

    def cost(self, problem: Problem, state: Variables, u: Tensor) -> Tensor:
        return phases_of(state).r[:, 0] ** 2 + self.price * namespace(u).mean(u * u, axis=-1)

    def measures(self, problem: Problem, state: Variables, u: Tensor) -> dict[str, Tensor]:
        return {"r": phases_of(state).r[:, 0], "energy": namespace(u).mean(u * u, axis=-1)}

    def observe(self, problem: Problem, state: Variables) -> Tensor:
        xp, phases, shift = namespace(state["theta"]), phases_of(state), state["shift"][:, None]
        usual = super().observe(problem, {name: x for name, x in state.items() if name not in ("centre", "shift")})
        cos = phases.cos_psi * xp.cos(shift) + phases.sin_psi * xp.sin(shift)
        sin = phases.sin_psi * xp.cos(shift) - phases.cos_psi * xp.sin(shift)
        return xp.concat([usual, cos, sin, state["centre"][:, None] / math.tau - 1], axis=-1)

    def node_features(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        return super().node_features(problem, state) | {"sensitivity": self._sensitivity(state)}

    def check(self, problem: Problem) -> None:
        problem._check_kuramoto_step()
        if problem.response is not None:
            raise ValueError("Rhythm has a phase response of its own, and takes no other")
