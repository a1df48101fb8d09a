"""An info with the same keys at every step, for recorders that stack it into arrays."""

import math
from typing import Any

import numpy as np

from sync_gym.wrappers.base import EitherWrapper, VectorForm, with_vector_form

_BEFORE_THE_END = {"is_success": False, "t_sync": math.nan}


class VectorConstantInfo(VectorForm):
    def _filled(self, info: dict[str, Any]) -> dict[str, Any]:
        filled = dict(info)
        for key, blank in _BEFORE_THE_END.items():
            given = info.get(f"_{key}", np.zeros(self.num_envs, bool))
            filled[key], filled[f"_{key}"] = np.where(given, info.get(key, blank), blank), info["_t"].copy()
            filled[key][~info["_t"]] = 0  # as Gymnasium leaves the rows that hold nothing
        if "final_info" in info:
            filled["final_info"] = self._filled(info["final_info"])
        return filled

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._filled(info)

    def step(self, actions: Any) -> Any:
        *rest, info = self.env.step(actions)
        return *rest, self._filled(info)


@with_vector_form(VectorConstantInfo)
class ConstantInfo(EitherWrapper):
    """Every info has `is_success` and `t_sync`. They are False and NaN until the target is reached.

    It takes a `parallel_env` too.
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if not hasattr(env, "possible_agents"):
            return super().__new__(cls, env, *args, **kwargs)
        from sync_gym.wrappers._parallel_info import ParallelConstantInfo

        return ParallelConstantInfo(env, _BEFORE_THE_END)

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, _BEFORE_THE_END | info

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, _BEFORE_THE_END | info
