"""What the PPO recipes share: their first settings, and how those reach Stable-Baselines3."""

from dataclasses import dataclass, field
from typing import Any

from sync_gym._command.options import ProblemOptions
from sync_gym.baselines.run import Run, RunConfig


@dataclass
class PPOConfig(RunConfig):
    problem: ProblemOptions = field(default_factory=ProblemOptions)
    steps: int | None = None
    """Environment steps."""
    num_envs: int | None = None
    """Environments, shared among the values of N if there are several."""
    rollout: int | None = None
    """Steps of each environment between updates."""
    minibatch: int | None = None
    """Samples in a gradient step."""
    epochs: int | None = None
    """Passes over each rollout."""
    learning_rate: float | None = None
    """Adam's rate; it falls linearly to 0."""


def new_model(run: Run, config: Any, policy: Any, envs: Any, **policy_options: object) -> Any:
    from stable_baselines3 import PPO

    return PPO(
        policy,
        envs,
        n_steps=config.rollout,
        batch_size=min(config.minibatch, envs.num_envs * config.rollout),
        n_epochs=config.epochs,
        gamma=config.gamma,
        gae_lambda=config.gae_lambda,
        policy_kwargs={"log_std_init": config.log_std, **policy_options},
        device=run.device,
    )
