"""PPO from scratch on the bare environment: one action for each oscillator, and time as the only reward."""

from dataclasses import dataclass, field
from pathlib import Path

import gymnasium as gym

from sync_gym import ENV_ID
from sync_gym._command.options import ProblemOptions
from sync_gym._support.checks import Array, whole
from sync_gym.agents.mlp import MAX_WIDTH
from sync_gym.agents.ppo_shared import CONTROL_DT, SharedPPO
from sync_gym.baselines.ppo import check_schedule, learn
from sync_gym.baselines.run import Run, RunConfig, weights_of
from sync_gym.baselines.shared_policy import SharedPolicy
from sync_gym.envs.sb3 import SB3VecEnv


@dataclass
class Config(RunConfig):
    """Train Stable-Baselines3's PPO with SharedPolicy, by default at N = 100."""

    out: Path = Path("runs/ppo-shared.safetensors")
    """The agent's file."""
    problem: ProblemOptions = field(default_factory=ProblemOptions)
    steps: int = 1_000_000
    """Environment steps."""
    num_envs: int = 256
    """Environments."""
    rollout: int = 16
    """Steps of each environment between updates."""
    minibatch: int = 512
    """Samples in a gradient step."""
    epochs: int = 2
    """Passes over each rollout."""
    learning_rate: float = 5e-3
    """Adam's rate; it falls linearly to 0."""
    gae_lambda: float = 0.8
    """Bias against variance of the advantages."""
    width: int = 8
    """Hidden units."""
    control_dt: float = CONTROL_DT
    """Time between decisions."""
    validate_every: int = 250_000
    """Environment steps between scores on the select seeds."""


def main(config: Config) -> None:
    from stable_baselines3 import PPO

    check_schedule(config)
    problems, theta0 = config.problem.resolve(default_sizes=(100,))
    if theta0 is not None or len(problems) > 1:
        raise ValueError("this recipe trains at a single -N, on starts that it draws itself")
    if problems[0].inputs is not None:
        raise ValueError("this recipe needs one action for each oscillator; for --inputs, use train ppo")
    batch = whole("num_envs", config.num_envs, 1) * config.rollout
    whole("num_envs * rollout * N", batch * problems[0].N, 4, 200_000_000)
    run = Run(config, "ppo-shared", problems)
    envs = SB3VecEnv(
        gym.make_vec(
            ENV_ID, config.num_envs, problem=problems[0], control_dt=config.control_dt, autoreset_mode="SameStep"
        )
    )
    envs.seed(int(run.stream(run.notes["step"]).integers(2**40, 2**62)))  # far above every block
    model = PPO(
        SharedPolicy,
        envs,
        n_steps=config.rollout,
        batch_size=min(config.minibatch, batch),
        n_epochs=config.epochs,
        gamma=1.0,
        gae_lambda=config.gae_lambda,
        policy_kwargs={"width": whole("width", config.width, 1, MAX_WIDTH)},
        device=run.device,
    )

    def weights() -> dict[str, Array]:
        return {name: value for name, value in weights_of(model.policy.mlp_extractor).items() if "critic" not in name}

    learn(run, config, model, weights, lambda: SharedPPO(weights(), config.control_dt), problems)
