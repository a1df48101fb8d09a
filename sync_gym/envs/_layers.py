"""Telling the layers of a wrapped environment apart, without importing the libraries they come from."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper, VectorRewardWrapper

# These change nothing that a policy sees or does. A time limit is among them, since the problem's t_max replaces it.
_BOOKKEEPING = {
    "gymnasium": {
        *("Autoreset", "DictInfoToList", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
        *("HumanRendering", "RecordVideo", "RenderCollection", "TimeLimit"),
    },
    "stable_baselines3": {"Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder"},
}
_LIBRARIES = {*_BOOKKEEPING, "torch", "jaxlib"}
_MAPPING_STEPS = [
    kind.step for kind in (gym.ObservationWrapper, gym.ActionWrapper, VectorObservationWrapper, VectorActionWrapper)
]
_REWARD_STEPS = [gym.RewardWrapper.step, VectorRewardWrapper.step]


def _library(kind: type) -> str:
    return str(kind.__module__).partition(".")[0]


def is_a(thing: Any, *names: str) -> bool:
    """`isinstance`, for classes of Gymnasium, Stable-Baselines3, torch and JAX."""
    return any(kind.__name__ in names and _library(kind) in _LIBRARIES for kind in type(thing).__mro__)


def is_ours(layer: Any) -> bool:
    return _library(type(layer)) == "sync_gym"


def is_bookkeeping(layer: Any) -> bool:
    return type(layer).__name__ in _BOOKKEEPING.get(_library(type(layer)), ())


def is_harmless_in_gymnax(layer: Any) -> bool:
    """Around a `GymnaxEnv`, whose observations are flat already."""
    names = "LogWrapper", "FlattenObservationWrapper", "LegacyStepAPIWrapper"
    return _library(type(layer)) == "gymnax" and type(layer).__name__ in names


def is_pool(layer: Any) -> bool:
    """True for a vector environment that is a list of single ones."""
    return is_a(layer, "DummyVecEnv", "SubprocVecEnv", "SyncVectorEnv", "AsyncVectorEnv")


def is_vector(layer: Any) -> bool:
    return is_a(layer, "VecEnv", "VectorEnv")


def changes_rewards_only(layer: Any) -> bool:
    if is_a(layer, "VecNormalize"):
        return not layer.norm_obs
    known = _library(type(layer)) == "gymnasium" and type(layer).__name__ == "NormalizeReward"
    return known or (type(layer).step in _REWARD_STEPS and "reset" not in vars(type(layer)))


def is_plain_mapping(layer: Any) -> bool:
    """True for a wrapper that only maps each observation or action, as a policy could do by itself."""
    return type(layer).step in _MAPPING_STEPS


def lacks_statistics(layer: Any) -> bool:
    """True for a normalizer of observations that was never given statistics, and has seen at most one reset."""
    found: Any = vars(layer).get("obs_rms") if vars(layer).get("norm_obs", True) else None
    return any(
        round(one.count) == vars(layer).get("num_envs", 1)
        or (one.count < 0.5 and not one.mean.any() and (one.var == 1).all())
        for one in (found.values() if isinstance(found, dict) else [found])
        if is_a(one, "RunningMeanStd")
    )


def inside(layer: Any) -> Any:
    """What `layer` wraps, or None."""
    return next((vars(layer)[name] for name in ("venv", "vector_env", "env") if name in vars(layer)), None)
