"""The two forms of a wrapper that replaces the observations by what it reads from the simulation."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from sync_gym._support.arrays import indexed
from sync_gym.wrappers.base import EitherWrapper, VectorForm


class Shown:
    space: gym.Space[Any]
    at_step_end: Any
    """Kept inside the simulation's step, since a restart may follow an episode's end at once."""

    def expect(self, actions: object, batch: tuple[int, ...]) -> None:
        """Before a step. `batch` is the shape in front of that of one action."""

    def observations(self) -> Any:
        raise NotImplementedError


class VectorShowing(VectorForm):
    def _show(self, shown: Shown) -> None:
        self._shown, self.single_observation_space = shown, shown.space
        self.observation_space = batch_space(shown.space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        info = self.env.reset(seed=seed, options=options)[1]
        return self._shown.observations(), info

    def step(self, actions: Any) -> Any:
        self._shown.expect(actions, (self.num_envs,))
        _, rewards, terminated, truncated, info = self.env.step(actions)
        for row in np.flatnonzero(info.get("_final_obs", ())).tolist():
            info["final_obs"][row] = deepcopy(indexed(self._shown.at_step_end, row))
        return self._shown.observations(), rewards, terminated, truncated, info


class Showing(EitherWrapper):
    def _show(self, shown: Shown) -> None:
        self._shown, self.observation_space = shown, shown.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        info = self.env.reset(seed=seed, options=options)[1]
        return indexed(self._shown.observations(), 0), info

    def step(self, action: Any) -> Any:
        self._shown.expect(action, ())
        _, *rest = self.env.step(action)
        return indexed(self._shown.at_step_end, 0), *rest
