"""Observations whose size does not depend on N."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from sync_gym.envs.observations import Moments
from sync_gym.wrappers.base import EitherWrapper, VectorForm, simulation_of, with_vector_form


def _check_unchanged(wrapper: str, env: Any, space: Any) -> None:
    if space != simulation_of(env).observation_space:
        raise TypeError(
            f"{wrapper} needs the environment's own observations; apply it before other observation wrappers"
        )


class VectorMoments(VectorForm):
    def __init__(self, env: VectorEnv, order: int = 4) -> None:
        _check_unchanged("MomentObservation", env, env.single_observation_space)
        super().__init__(env)
        self.moments, self.simulation = Moments(order), simulation_of(env)
        self.single_observation_space = self.moments._space_for(self.simulation.problem)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self.moments.of(observations, self.simulation.problem), info

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            rows, final = np.flatnonzero(info["_final_obs"]), info["final_obs"]
            for row, features in zip(
                rows, self.moments.of(np.stack(final[rows]), self.simulation.problem), strict=True
            ):
                final[row] = features
        return self.moments.of(observations, self.simulation.problem), rewards, terminated, truncated, info


@with_vector_form(VectorMoments)
class MomentObservation(EitherWrapper):
    """Observe r, N^(-1/2), then <cos k phi>, <sin k phi> for k = 2 .. `order`: by default the paper's eight.

    Where the environment shows psi or the share of the dwell, those follow.
    """

    def __init__(self, env: Any, order: int = 4) -> None:
        _check_unchanged("MomentObservation", env, env.observation_space)
        super().__init__(env, order=order)
        self.moments = Moments(order)
        self.observation_space = self.moments._space_for(self.simulation.problem)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        return self.moments.of(observation[None], self.simulation.problem)[0], info

    def step(self, action: Any) -> Any:
        observation, *rest = self.env.step(action)
        return self.moments.of(observation[None], self.simulation.problem)[0], *rest
