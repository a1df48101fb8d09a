"""Swarmalators on a ring (O'Keeffe, Ceron and Petersen, 2022): oscillators that move as well as turn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from array_api_compat import array_namespace

from sync_gym._support.checks import Array
from sync_gym.systems._instant import Tensor, Variables
from sync_gym.systems._traits import OF_ANY_SYSTEM
from sync_gym.systems.base import MeanField, System, per_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sync_gym.problem import Problem


@per_state
def waves(state: Variables) -> tuple[MeanField, MeanField]:
    """The mean fields of x + theta and of x - theta. Their lengths are S+ and S-."""
    return MeanField(state["x"] + state["theta"]), MeanField(state["x"] - state["theta"])


@dataclass(frozen=True)
class Swarmalators(System):
    """Each oscillator also has a position x on a ring. Like phases attract, and neighbours synchronize.

        x_i'     = (J / N) sum_j sin(x_j - x_i) cos(theta_j - theta_i)
        theta_i' = (K / N) sum_j sin(theta_j - theta_i) cos(x_j - x_i) + omega_i + u_i
        goal       (S+ + S-) / 2 >= r_target,    S+- = |mean_j exp(i (x_j +- theta_j))|

    The observation is the usual one, then the cosines and sines of x + theta and of x - theta, each from its mean.
    """

    J: float = 1.0

    _odd_features = ("sin_plus", "sin_minus")

    def start(self, problem: Problem, rng: np.random.Generator) -> dict[str, Tensor]:
        theta, x = rng.uniform(0, 2 * np.pi, (2, problem.N))
        return {"theta": theta, "x": x}

    def rate(self, problem: Problem, state: Variables, u: Tensor) -> dict[str, Tensor]:
        # sin a cos b = (sin(a + b) + sin(a - b)) / 2, so each sum is half of two Kuramoto pulls.
        plus, minus = (-wave.r / 2 * wave.sin_phi for wave in waves(state))
        return {"x": self.J * (plus + minus), "theta": problem.K * (plus - minus) + state["omega"] + u}

    def margin(self, problem: Problem, state: Variables) -> Tensor:
        plus, minus = waves(state)
        return (plus.r + minus.r)[:, 0] / 2 - problem.r_target

    def ascent(self, problem: Problem, state: Variables) -> Tensor:
        plus, minus = waves(state)
        return minus.sin_phi - plus.sin_phi

    def observe(self, problem: Problem, state: Variables) -> Tensor:
        usual = super().observe(problem, {name: value for name, value in state.items() if name != "x"})
        own = [part for wave in waves(state) for part in (wave.cos_phi, wave.sin_phi)]
        return array_namespace(usual).concat([usual, *own], axis=-1)

    def node_features(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        plus, minus = waves(state)
        own = {
            "cos_plus": plus.cos_phi,
            "sin_plus": plus.sin_phi,
            "cos_minus": minus.cos_phi,
            "sin_minus": minus.sin_phi,
        }
        return super().node_features(problem, {name: value for name, value in state.items() if name != "x"}) | own

    def check(self, problem: Problem) -> None:
        problem.require_only("Swarmalators", (*OF_ANY_SYSTEM, "omega", "noise", "inputs", "response", "dwell"))
        problem._check_kuramoto_step()
        if problem.normalization != "size":
            raise ValueError("Swarmalators divides K by N, and takes no other normalization")

    def draw(self, problem: Problem, t: Array, run: Variables, axes: Axes) -> None:
        axes.plot(run["x"][-1] % (2 * np.pi), run["theta"][-1] % (2 * np.pi), "o", markersize=4, alpha=0.8)
        axes.set(xlabel="position x", ylabel="phase", xlim=(0, 2 * np.pi), ylim=(0, 2 * np.pi))
