"""One name for a wrapper's single and vector forms."""

from typing import Any

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from sync_gym.envs.simulation import Simulation


def simulation_of(env: Any) -> Simulation:
    simulation = getattr(getattr(env, "unwrapped", None), "simulation", None)
    if not isinstance(simulation, Simulation):
        raise TypeError(
            "sync-gym's wrappers need KuramotoSync-v0 from gym.make or gym.make_vec; "
            "for a SyncVectorEnv or AsyncVectorEnv, wrap each single environment instead"
        )
    return simulation


class EitherWrapper(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Given a vector environment, the constructor returns `vectorized(...)` instead."""

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        return cls.vectorized(env, *args, **kwargs) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any, **arguments: Any) -> None:
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        self.simulation = simulation_of(env)
        gym.Wrapper.__init__(self, env)

    vectorized: Any
