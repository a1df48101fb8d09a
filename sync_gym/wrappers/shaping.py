"""Potential-based reward shaping, which leaves the best policy unchanged."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from sync_gym._support.checks import Array, finite, fraction, real
from sync_gym.wrappers.base import EitherWrapper, VectorForm, simulation_of, with_vector_form

Potential = Callable[[Array], Any]
_Progress = dict[str, Array]
"""The entries of the info that a potential may depend on."""


class _Shaper:
    def __init__(self, env: Any, potential: Potential | None, scale: float, gamma: float) -> None:
        self.simulation, self.potential = simulation_of(env), potential
        self.scale, self.gamma = real("scale", scale), fraction("gamma", gamma)

    def now(self) -> _Progress:
        return {"r": self.simulation.episodes.r.copy()} | self.simulation.further_info()

    def _at(self, progress: _Progress) -> Array:
        r, problem = progress["r"], self.simulation.problem
        if self.potential is not None:
            return self.scale * finite("the potential", self.potential(r), r.shape)
        value = self.scale * (progress["margin"] if "margin" in progress else problem.objective.margin(r))
        return value - problem.dwell * (1 - progress["dwell_done"]) if problem.dwell else value

    def bonus(self, before: _Progress, after: _Progress, terminated: Any) -> Array:
        return self.gamma * np.where(terminated, 0.0, self._at(after)) - self._at(before)


class VectorShaping(VectorForm):
    def __init__(
        self, env: VectorEnv, potential: Potential | None = None, scale: float = 1.0, gamma: float = 1.0
    ) -> None:
        super().__init__(env)
        self._shaper = _Shaper(env, potential, scale, gamma)

    def step(self, actions: Any) -> Any:
        before = self._shaper.now()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        after = self._shaper.now()
        if "final_info" in info:
            after = {key: np.where(info["_final_info"], info["final_info"][key], now) for key, now in after.items()}
        bonus = self._shaper.bonus(before, after, terminated)
        if self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP:
            bonus[(info["t"] == 0) & ~terminated] = 0  # this step only restarted them
        return observations, rewards + bonus, terminated, truncated, info


@with_vector_form(VectorShaping)
class PotentialShaping(EitherWrapper):
    """Add `gamma * Phi(r') - Phi(r)` to the reward, where `Phi = scale * potential(r)` and is 0 at the target.

    `potential` maps an array of r to an array; the default is how far r is past the target, or a system's margin,
    or without a goal minus the cost at u = 0. With a dwell, the default Phi also loses the time that the dwell still
    needs. Use the learner's `gamma`.
    """

    def __init__(self, env: Any, potential: Potential | None = None, scale: float = 1.0, gamma: float = 1.0) -> None:
        super().__init__(env, potential=potential, scale=scale, gamma=gamma)
        self._shaper = _Shaper(env, potential, scale, gamma)

    def step(self, action: Any) -> Any:
        before = self._shaper.now()
        observation, reward, terminated, truncated, info = self.env.step(action)
        bonus = self._shaper.bonus(before, self._shaper.now(), terminated)
        return observation, float(reward) + float(bonus[0]), terminated, truncated, info
