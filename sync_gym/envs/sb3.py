"""Stable-Baselines3's `VecEnv` over the native vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from sync_gym._support.arrays import indexed
from sync_gym._support.checks import Array, require

require("train", "stable_baselines3")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402


class SB3VecEnv(VecEnv):
    """Wraps `gym.make_vec("KuramotoSync-v0", ...)`, with or without wrappers, in any autoreset mode.

    As SB3 expects, a finished environment restarts within the step, and its info holds
    `terminal_observation` and `TimeLimit.truncated`.
    """

    def __init__(self, envs: VectorEnv) -> None:
        if not isinstance(envs, VectorEnv):
            raise TypeError("SB3VecEnv wraps the result of gym.make_vec; SB3 takes a single environment as it is")
        self.vector_env: Any = envs
        self._same_step = envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Array:
        options = None
        if any(self._options):
            keys = set().union(*self._options)
            if any(one.keys() != keys for one in self._options):
                raise ValueError("give every environment the same reset options, or none")
            options = {key: [one[key] for one in self._options] for key in keys}
        observations, info = self.vector_env.reset(seed=self._seeds, options=options)
        self.reset_infos = self._rows(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.vector_env.step(self._actions)
        done = terminated | truncated
        infos = self._rows(info)
        if done.any():
            if self._same_step:
                final, final_infos, first_infos = info["final_obs"], self._rows(info["final_info"]), infos
            else:
                final, final_infos = {row: indexed(observations, row) for row in np.flatnonzero(done).tolist()}, infos
                observations, first_info = self.vector_env.reset(options={"reset_mask": done})
                first_infos = self._rows(first_info)
            for row in np.flatnonzero(done).tolist():
                self.reset_infos[row] = first_infos[row]
                # With same-step autoreset, a wrapper adds its keys beside `final_info`, not inside it.
                infos[row] = infos[row] | final_infos[row] | {"terminal_observation": final[row]}
                infos[row]["is_success"] = bool(terminated[row] or final_infos[row].get("is_success"))
        for entry, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            entry["TimeLimit.truncated"] = cut_short
        return observations, rewards.astype(np.float32), done, infos

    def _rows(self, info: Any) -> list[dict[str, Any]]:
        """Gymnasium's dict of columns, as a dict for each environment."""
        if isinstance(info, list):
            raise TypeError("SB3VecEnv makes a list of the infos itself; leave out DictInfoToList")
        rows: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, column in info.items():
            if key in ("final_obs", "final_info") or (str(key).startswith("_") and key[1:] in info):
                continue
            if isinstance(column, dict):
                column = self._rows(column)
            elif not (isinstance(column, list) or getattr(column, "ndim", False)) or len(column) != self.num_envs:
                column = [column] * self.num_envs
            elif isinstance(column, np.ndarray) and column.ndim == 1:
                column = column.tolist()
            given = info.get(f"_{key}")
            for row in range(self.num_envs) if given is None else np.flatnonzero(given).tolist():
                rows[row][key] = column[row]
        return rows

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> list[Any]:
        return list(self.vector_env.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        value = getattr(self.vector_env.unwrapped, attr_name)
        by_row = attr_name in ("theta", "omega", "episode_problem")
        return [value[row] if by_row else value for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._require_all(indices)
        setattr(self.vector_env.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        self._require_all(indices)
        result = getattr(self.vector_env.unwrapped, method_name)(*args, **kwargs)
        return list(result) if method_name == "render" and result else [result] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: Any) -> None:
        if sorted(self._get_indices(indices)) != list(range(self.num_envs)):
            raise ValueError("the environments are one object, so this applies to all of them or to none")
