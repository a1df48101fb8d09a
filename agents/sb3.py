"""A user's own Stable-Baselines3 model. SB3's files hold pickle, and loading one can run any code."""

import json
import os
import pickle
import zipfile
from pathlib import Path
from typing import Any

from sync_gym.actions import Harmonic
from sync_gym.checks import Array, require
from sync_gym.files import PathLike
from sync_gym.observations import Moments, phase_space
from sync_gym.policy import PolicyAgent
from sync_gym.problem import Problem, UnsupportedProblem


def _load_model(path: PathLike) -> Any:
    require("train", "stable_baselines3")
    import stable_baselines3 as sb3

    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"]["__module__"]
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, json.JSONDecodeError) as error:
        raise ValueError(f"{path} is not a Stable-Baselines3 model: {error}") from None
    off_policy = (
        sb3.SAC if "target_entropy" in data else sb3.TD3 if "policy_delay" in data or ".td3" in module else None
    )
    return (off_policy or (sb3.PPO if "clip_range" in data else sb3.A2C)).load(Path(path), device="cpu")


class _Policy:
    def __init__(self, model: Any, normalizer: Any) -> None:
        self.network = model.policy
        self.normalizer = normalizer

    def __call__(self, observations: Array) -> Array:
        if self.normalizer is not None:
            observations = self.normalizer.normalize_obs(observations)
        return self.network.predict(observations, deterministic=True)[0]


class SB3Agent(PolicyAgent):
    """The deterministic policy of a PPO, A2C, SAC or TD3 model, or of its `.zip`.

    `vec_normalize` is the `VecNormalize` used in training, or its file. Give the training `env`, or else
    `action` and `control_dt` as for `PolicyAgent`. Without either, the model's spaces tell phases from
    moments and raw actions from harmonic ones; a saturated action and `control_dt` cannot be told.
    """

    def __init__(
        self,
        model: Any,
        env: Any = None,
        *,
        vec_normalize: Any = None,
        action: Any = None,
        control_dt: float = 0.05,
    ) -> None:
        model = _load_model(model) if isinstance(model, str | os.PathLike) else model
        if isinstance(vec_normalize, str | os.PathLike):
            vec_normalize = pickle.loads(Path(vec_normalize).read_bytes())
        vec_normalize = vec_normalize or model.get_vec_normalize_env()
        (self._inputs,), (self._outputs,) = model.observation_space.shape, model.action_space.shape
        on_moments = model.observation_space.low[0] == 0
        if action is None and env is None:
            N = None if on_moments else self._inputs // 2, self._inputs / 3
            if self._outputs in N and self._outputs == 6:
                raise ValueError("six actions at N = 6 may be raw or harmonic: pass action=raw or action=harmonic")
            action = "raw" if self._outputs in N or self._outputs % 2 else "harmonic"
        super().__init__(
            _Policy(model, vec_normalize),
            env,
            observation=Moments(self._inputs // 2) if on_moments else "phases",
            action=Harmonic(self._outputs // 2) if action == "harmonic" else action or "raw",
            control_dt=control_dt,
        )

    def prepare(self, problem: Problem) -> None:
        space = self.moments.space() if self.moments else phase_space(problem)
        needed = space.shape[0], self.action_kind.size(problem)
        if needed != (self._inputs, self._outputs):
            raise UnsupportedProblem(
                f"the model maps {self._inputs} observations to {self._outputs} actions, "
                f"but N = {problem.N} needs {needed[0]} and {needed[1]}"
            )
