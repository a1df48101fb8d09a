"""One name for a wrapper's single and vector forms."""

from abc import ABCMeta
from collections.abc import Callable
from typing import Any, TypeVar

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from sync_gym.envs.simulation import Simulation

_Single = TypeVar("_Single", bound="type[EitherWrapper]")


def simulation_of(env: Any) -> Simulation:
    simulation = getattr(getattr(env, "unwrapped", None), "simulation", None)
    if not isinstance(simulation, Simulation):
        raise TypeError(
            "sync-gym's wrappers need KuramotoSync-v0 from gym.make or gym.make_vec; "
            "for a SyncVectorEnv or AsyncVectorEnv, wrap each single environment instead"
        )
    return simulation


class VectorForm(VectorWrapper):
    """A vector wrapper that passes on what clients ask of the environment inside it."""

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return AutoresetMode(self.metadata["autoreset_mode"])

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        if name in ("observation_space", "action_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        inner: Any = self.unwrapped
        return tuple(inner.call(name, *args, **kwargs))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)


class EitherWrapper(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs, metaclass=ABCMeta):
    """Given a vector environment, the constructor returns `vectorized(...)` instead.

    That class is registered as a virtual subclass. So the result is an instance of the class that was called, yet no
    `gym.Env`, by which clients tell single environments from vector ones.
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        return cls.vectorized(env, *args, **kwargs) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any, **arguments: Any) -> None:
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        self.simulation = simulation_of(env)
        gym.Wrapper.__init__(self, env)

    vectorized: Any


def with_vector_form(vector_class: type) -> Callable[[_Single], _Single]:
    def decorate(single: _Single) -> _Single:
        single.vectorized = vector_class
        single.register(vector_class)
        return single

    return decorate
