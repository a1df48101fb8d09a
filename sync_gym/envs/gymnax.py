"""The JAX environment in the form of gymnax 1. The package does not depend on gymnax, so install that yourself."""

from typing import Any

import gymnasium as gym
import numpy as np

from sync_gym._support.checks import MissingExtraError
from sync_gym.envs.jax import Env, EnvParams, EnvState, jnp
from sync_gym.systems._instant import Tensor

try:
    from gymnax.environments.spaces import Box
except ImportError as error:
    raise MissingExtraError(f"sync_gym.envs.gymnax needs: pip install 'gymnax>=1' ({error})") from None

__all__ = ["GymnaxEnv"]


def _flat(observation: Tensor | dict[str, Tensor]) -> Tensor:
    if not isinstance(observation, dict):
        return observation
    return jnp.concatenate([jnp.ravel(part).astype("float32") for _, part in sorted(observation.items())])


class GymnaxEnv:
    """`env`, from `sync_gym.envs.jax.make`, for gymnax's wrappers and the learners that use them.

    Its spaces are gymnax's, and its `step` has gymnax's six results. Those wrappers take only a `Box`, so a graph is
    shown as one vector, in the order of Gymnasium's `FlattenObservation`.
    """

    def __init__(self, env: Env) -> None:
        if not isinstance(env, Env):
            raise TypeError(f"env must be the first result of sync_gym.envs.jax.make, got {type(env).__name__}")
        self.env, self.default_params = env, env.default_params

    def action_space(self, params: EnvParams | None = None) -> Box:
        space = self.env.action_space()
        return Box(space.low, space.high, space.shape, np.float32)

    def observation_space(self, params: EnvParams | None = None) -> Box:
        space: Any = gym.spaces.flatten_space(self.env._observation_space)
        return Box(space.low.astype(np.float32), space.high.astype(np.float32), space.shape, np.float32)

    def reset(self, key: Tensor, params: EnvParams | None = None) -> tuple[Tensor, EnvState]:
        observation, state = self.env.reset(key, params)
        return _flat(observation), state

    def step(
        self, key: Tensor, state: EnvState, action: Tensor, params: EnvParams | None = None
    ) -> tuple[Tensor, EnvState, Tensor, Tensor, Tensor, dict[str, Tensor]]:
        """The observation, the state, the reward, `terminated`, `truncated` and the info, with `final_observation`."""
        observation, state, reward, done, info = self.env.step(key, state, action, params)
        info |= {"terminated": done & ~info["truncated"], "final_observation": _flat(info.pop("final_obs"))}
        return _flat(observation), state, reward, info["terminated"], info["truncated"], info
