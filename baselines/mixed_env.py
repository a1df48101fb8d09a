"""Several SB3 vector environments as one, so that a policy trains on several N at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from sync_gym._support.checks import Array


class MixedVecEnv(VecEnv):
    """The parts must share their spaces and their number of environments."""

    def __init__(self, parts: Sequence[VecEnv]) -> None:
        self.parts = parts
        super().__init__(sum(part.num_envs for part in parts), parts[0].observation_space, parts[0].action_space)

    def reset(self) -> Array:
        return np.concatenate([np.asarray(part.reset()) for part in self.parts])

    def step_async(self, actions: Array) -> None:
        for part, share in zip(self.parts, np.split(actions, len(self.parts)), strict=True):
            part.step_async(share)

    def step_wait(self) -> Any:
        *arrays, infos = zip(*(part.step_wait() for part in self.parts), strict=True)
        return *map(np.concatenate, arrays), [info for share in infos for info in share]

    def close(self) -> None:
        for part in self.parts:
            part.close()

    def _pick(self, shares: list[list[Any]], indices: Any) -> list[Any]:
        joined = [value for share in shares for value in share]
        return [joined[index] for index in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return self._pick([part.get_attr(attr_name) for part in self.parts], indices)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        for part in self.parts:
            part.set_attr(attr_name, value, indices)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        return [one for part in self.parts for one in part.env_method(method_name, *args, indices=indices, **kwargs)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return self._pick([part.env_is_wrapped(wrapper_class) for part in self.parts], indices)
