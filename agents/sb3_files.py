"""Loading Stable-Baselines3 models and RL Zoo runs. Both hold pickle, and loading one can run any code."""

import importlib
import importlib.util
import json
import pickle
import re
import zipfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from sync_gym._support.checks import MissingExtraError, require
from sync_gym._support.files import PathLike
from sync_gym._support.user_code import find_object

WIDTH = 32
"""Environments that run side by side where we build them."""
# A key that only this algorithm saves, or a part of its policy's module. The first that matches counts.
_MARKS = {
    "_last_lstm_states": "sb3_contrib.RecurrentPPO",
    "top_quantiles_to_drop_per_net": "sb3_contrib.TQC",
    ".crossq": "sb3_contrib.CrossQ",
    ".qrdqn": "sb3_contrib.QRDQN",
    "n_delta": "sb3_contrib.ARS",
    "cg_max_steps": "sb3_contrib.TRPO",
    "exploration_rate": "stable_baselines3.DQN",
    "target_entropy": "stable_baselines3.SAC",
    "policy_delay": "stable_baselines3.TD3",
    ".td3": "stable_baselines3.TD3",
    "clip_range": "stable_baselines3.PPO",
    "": "stable_baselines3.A2C",
}


def load_model(path: PathLike) -> Any:
    require("train", "stable_baselines3")
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"]["__module__"]
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, json.JSONDecodeError) as error:
        raise ValueError(f"{path} is not a Stable-Baselines3 model: {error}") from None
    marked = (name for mark, name in _MARKS.items() if mark in data or (mark[:1] in ("", ".") and mark in module))
    package, algorithm = next(marked).split(".")
    if importlib.util.find_spec(package) is None:
        raise MissingExtraError(f"{path} is a {algorithm} model, which needs: pip install sb3-contrib")
    # What only training needs may be large, or come from code that is not here.
    unused: dict[str, Any] = {
        "learning_rate": 0.0,
        "lr_schedule": None,
        "clip_range": 0.0,
        "clip_range_vf": None,
        "buffer_size": 1,
    }
    unused |= {"replay_buffer_class": None, "replay_buffer_kwargs": {}, "optimize_memory_usage": False}
    return getattr(importlib.import_module(package), algorithm).load(Path(path), device="cpu", custom_objects=unused)


def load_normalizer(path: PathLike) -> Any:
    try:
        normalizer = pickle.loads(Path(path).read_bytes())
    except Exception as error:
        raise ValueError(f"cannot read the VecNormalize in {path}: {error}") from None
    if "obs_rms" not in vars(normalizer) and "norm_obs" not in vars(normalizer):
        raise ValueError(f"{path} holds a {type(normalizer).__name__}, not a VecNormalize")
    return normalizer


def vectorize(make_env: Any, wrappers: Any = (), normalizer: Any = None, frame_stack: int | None = None) -> Any:
    """`WIDTH` environments, in RL Zoo's order: vector wrappers, the normalizer, the frame stack."""
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

    venv: Any = DummyVecEnv([make_env] * WIDTH)
    for wrap in wrappers:
        venv = wrap(venv)
    stack_first = frame_stack and normalizer and normalizer.observation_space.shape != venv.observation_space.shape
    if stack_first:
        venv = VecFrameStack(venv, frame_stack or 1)
    if normalizer is not None:
        own = VecNormalize.__new__(VecNormalize)
        own.__setstate__({key: value for key, value in vars(normalizer).items() if key != "venv"})
        own.set_venv(venv)
        own.training = False
        venv = own
    return VecFrameStack(venv, frame_stack) if frame_stack and not stack_first else venv


class ZooRun(NamedTuple):
    model: Path
    env: Any
    assumptions: list[str]


def is_zoo_run(folder: Path) -> bool:
    return any(path.with_name("config.yml").is_file() for path in folder.glob("*/args.yml"))


def read_zoo_run(path: Path) -> ZooRun:
    """The model at `path`, or the final one if `path` is the run's folder, and the environment it was trained in."""
    require("train", "stable_baselines3", "yaml")
    import yaml

    folder = path if path.is_dir() else path.parent
    if not is_zoo_run(folder):
        runs = sorted(str(one.parents[1]) for depth in ("*/*", "*/*/*") for one in folder.glob(f"{depth}/args.yml"))
        hint = f"; the runs below it are {', '.join(runs[:5])}" if runs else ""
        raise ValueError(f"{folder} is not the folder of an RL Zoo run, which holds ENV/args.yml and config.yml{hint}")
    settings = min(folder.glob("*/args.yml")).parent
    arguments, config = (yaml.unsafe_load((settings / f"{name}.yml").read_text()) for name in ("args", "config"))
    model = folder / f"{settings.name}.zip" if path.is_dir() else path
    if not model.is_file():
        others = ", ".join(sorted(str(one) for one in folder.glob("*.zip"))) or "none"
        raise ValueError(f"{model} is missing, so the run did not finish; the models to name instead: {others}")

    for package in arguments.get("gym_packages") or ():
        find_object(f"{package}:__name__")
    keywords = dict(config.get("env_kwargs") or arguments.get("env_kwargs") or {})
    wrappers = _wrappers(config.get("env_wrapper"))

    def make_env() -> Any:
        env = gym.make(str(arguments["env"]), **keywords | {"render_mode": None})
        for wrap in wrappers:
            env = wrap(env)
        return env

    normalizer, assumptions = None, []
    if config.get("normalize") or (settings / "vecnormalize.pkl").exists():
        statistics = model.with_name(re.sub(r"^rl_model_(\d+_steps)\.zip", r"rl_model_vecnormalize_\1.pkl", model.name))
        if statistics == model or not statistics.exists():
            statistics = settings / "vecnormalize.pkl"
            if model.stem != settings.name:
                assumptions.append(f"{model.name} has no normalizer of its own, so the run's last one was used")
        normalizer = load_normalizer(statistics)
    env = vectorize(make_env, _wrappers(config.get("vec_env_wrapper")), normalizer, config.get("frame_stack"))
    return ZooRun(model, env, assumptions)


def _wrappers(listed: Any) -> list[Any]:
    """RL Zoo lists a wrapper as a class or its dotted name, alone or as the one key above its arguments."""
    found = []
    for entry in listed if isinstance(listed, list) else [listed] if listed else []:
        wrapper, keywords = next(iter(entry.items())) if isinstance(entry, dict) else (entry, None)
        if isinstance(wrapper, str):
            wrapper = find_object(":".join(wrapper.rsplit(".", 1)))
        found.append(partial(wrapper, **(keywords or {})))
    return found
