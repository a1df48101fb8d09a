"""The recipe `ppo`: the paper's network starts as greedy, and PPO improves it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from sync_gym import ENV_ID, Problem
from sync_gym._support.checks import Array, fraction, real, whole
from sync_gym.agents import ppo as shipped
from sync_gym.agents.learned import WIDTH
from sync_gym.agents.ppo_signal import SignalPPO
from sync_gym.baselines._ppo_common import PPOConfig, new_model
from sync_gym.baselines.run import Run, torch, weights_of
from sync_gym.envs.sb3 import SB3VecEnv
from sync_gym.wrappers import HarmonicAction, MomentObservation, PotentialShaping, SignalObservation

MIX = (4, 10, 30, 100)


@dataclass
class Config(PPOConfig):
    """Train Stable-Baselines3's PPO on moments and harmonics. By default, one policy for N = 4, 10, 30 and 100."""

    out: Path = Path("runs/ppo.safetensors")
    """The agent's file."""
    steps: int = 12_000_000
    num_envs: int = 512
    rollout: int = 32
    minibatch: int = 2048
    epochs: int = 4
    learning_rate: float = 2e-3
    gamma: float = 1.0
    """Discount. At 1 the return is the time itself."""
    gae_lambda: float = 0.9
    """Bias against variance of the advantages."""
    log_std: float = -1.2
    """Initial exploration."""
    order: int = 3
    """H, the number of harmonics."""
    control_dt: float = shipped.CONTROL_DT
    """Time between decisions."""
    shaping: float = 3.0
    """Scale of the potential r - r_target."""
    validate_every: int = 500_000
    """Environment steps between scores on the select seeds."""
    sees: Literal["moments", "signal"] = "moments"
    """With signal, the policy sees only the recent mean of cos(theta), and its actions are the commands."""
    history: int = 20
    """Samples of the signal."""
    sensor_noise: float = 0.0
    """Of each sample."""


def make_env(config: Config, problem: Problem, count: int, seed: int) -> SB3VecEnv:
    envs: Any = gym.make_vec(ENV_ID, count, problem=problem, control_dt=config.control_dt, autoreset_mode="SameStep")
    envs = PotentialShaping(envs, scale=config.shaping, gamma=config.gamma)
    if config.sees == "signal":
        envs = SignalObservation(envs, config.history, noise=config.sensor_noise)
    else:
        envs = MomentObservation(HarmonicAction(envs, config.order))
    adapter = SB3VecEnv(envs)
    adapter.seed(seed)
    return adapter


def actor_weights(policy: torch.nn.Module) -> dict[str, Array]:
    """SB3's actor, under the names of the paper's network. A zero gate head gives g = 1/2."""
    found = weights_of(policy)
    names = {
        "first": "mlp_extractor.policy_net.0",
        "second": "mlp_extractor.policy_net.2",
        "amplitudes": "action_net",
    }
    weights = {
        f"{ours}.{part}": found[f"{theirs}.{part}"] for ours, theirs in names.items() for part in ("weight", "bias")
    }
    return weights | {"gate.weight": np.zeros((1, WIDTH), np.float32), "gate.bias": np.zeros(1, np.float32)}


def _agent(config: Config, weights: dict[str, Array]) -> Any:
    if config.sees == "moments":
        return shipped.PPO(weights, config.control_dt)
    agent = SignalPPO(weights, config.control_dt)
    agent.sees = replace(agent.sees, noise=config.sensor_noise)
    return agent


def check_schedule(config: Any) -> None:
    """The settings that both PPO recipes have."""
    for name in ("steps", "rollout", "epochs", "validate_every"):
        whole(name, getattr(config, name), 1)
    whole("minibatch", config.minibatch, 2)
    real("learning_rate", config.learning_rate, positive=True)
    fraction("gae_lambda", config.gae_lambda)
    fraction("gamma", config.gamma)
    if abs(real("log_std", config.log_std, signed=True)) > 20:
        raise ValueError(f"log_std must be between -20 and 20, got {config.log_std}")


def learn(
    run: Run,
    config: Any,
    model: Any,
    weights: Callable[[], dict[str, Array]],
    agent: Callable[[], Any],
    problems: Any,
    hold: int = 1,
) -> None:
    """`model.learn` one rollout at a time, with a falling rate, checkpoints, and scores of `agent()` on `problems`.

    Each of the model's steps takes `hold` steps of the environment.
    """
    from stable_baselines3.common.logger import Logger

    model.set_logger(Logger(None, []))
    batch = model.n_steps * model.n_envs * hold
    updates, every = math.ceil(config.steps / batch), max(1, round(config.validate_every / batch))
    if not run.notes["step"]:
        run.validate(agent(), problems, 0, env_steps=0)
    for update in run.steps(updates, model.policy, model.policy.optimizer, weights):
        rate = config.learning_rate * (1 - update / updates)
        model.lr_schedule = lambda _, rate=rate: rate
        np.random.seed(run.stream(update, 1).integers(2**32))  # SB3 shuffles with the global generator
        model.learn(batch // hold, reset_num_timesteps=False)
        for name, value in model.logger.name_to_value.items():
            run.logs.add_scalar(name, value, update + 1)
        if (update + 1) % every == 0 or update + 1 == updates:
            run.validate(agent(), problems, update + 1, env_steps=(update + 1) * batch)


def main(config: Config) -> None:
    from sync_gym.baselines.mixed_env import MixedVecEnv

    check_schedule(config)
    problems, theta0 = config.problem.resolve(default_sizes=MIX)
    if theta0 is not None:
        raise ValueError("PPO draws its own starts; --theta0 does not apply")
    if config.sees == "signal" and len({problem._sample.actuation.size for problem in problems}) > 1:
        raise ValueError("a policy on the signal has one action for each input, so give a single -N")
    share = whole("num_envs", config.num_envs, len(problems)) // len(problems)
    whole("num_envs * rollout", share * len(problems) * config.rollout, 2, 10_000_000)
    run = Run(config, "ppo-signal" if config.sees == "signal" else "ppo", problems)
    # Seeds far above every block, and new ones after a resume.
    seeds = run.stream(run.notes["step"]).integers(2**40, 2**62, len(problems)).tolist()
    envs = MixedVecEnv([make_env(config, problem, share, seed) for problem, seed in zip(problems, seeds, strict=True)])
    model = new_model(run, config, "MlpPolicy", envs, net_arch=[WIDTH, WIDTH])
    torch.nn.init.zeros_(model.policy.action_net.weight)
    weights = partial(actor_weights, model.policy)
    learn(run, config, model, weights, lambda: _agent(config, weights()), problems)
