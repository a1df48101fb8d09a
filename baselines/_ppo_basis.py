"""Our learner for the challenge. PPO chooses how to mix a few controls, and keeps each mix for some steps."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector.utils import batch_space

from sync_gym import get_task, get_track
from sync_gym._support.checks import Array, whole
from sync_gym.agents._bases import basis_for
from sync_gym.agents._ppo_basis import WIDTH, BasisPPO
from sync_gym.agents.checkpoint import save_agent
from sync_gym.baselines._ppo_common import new_model
from sync_gym.baselines.ppo import check_schedule, learn
from sync_gym.baselines.run import Run, RunConfig, torch, weights_of
from sync_gym.envs.sb3 import SB3VecEnv
from sync_gym.tracks import BUDGET, ChallengeTask
from sync_gym.wrappers import GraphObservation

_ENVS, _TOLD = 100, 3


@dataclass
class Config(RunConfig):
    """Train on one task of the challenge. All tasks share the settings, which were chosen on training seeds."""

    task: str = "marginal"
    """marginal, locking, grid, pinned, rhythm or transfer."""
    out: Path = Path("runs/ppo-basis.safetensors")
    """The agent's file. The learning curve goes beside it, as .csv."""
    early: Path | None = None
    """Also write the agent to this file at the first point of the learning curve."""
    select_seeds: str = "select:24"
    """Seeds for the learning curve. Frozen seeds are refused."""
    steps: int = BUDGET
    """Environment steps; a multiple of 100 rollouts."""
    validate_every: int = BUDGET // 10
    """Environment steps between the points of the learning curve."""
    rollout: int = 50
    """Steps of each of the 100 environments between updates; a multiple of 5."""
    minibatch: int = 1000
    """Environment steps in a gradient step."""
    epochs: int = 6
    """Passes over each rollout."""
    learning_rate: float = 2e-3
    """Adam's rate; it falls linearly to 0."""
    gamma: float = 0.97
    """Discount, for each choice of a mix."""
    gae_lambda: float = 0.9
    """Bias against variance of the advantages."""
    log_std: float = -1.2
    """Initial exploration."""
    cut: int = 100
    """The steps after which a training episode ends."""


class _Mixing(gym.vector.VectorWrapper):
    """An action is a mix, which is kept for `basis.hold` steps. An observation is the senses, then `_TOLD` more.

    The reward gains each rise in the best progress so far. Falling back costs only time, so a detour can pay.
    """

    def __init__(self, task: ChallengeTask, cut: int) -> None:
        envs: Any = gym.make_vec(task.env_id, _ENVS, autoreset_mode="SameStep", max_episode_steps=cut)
        self._problem, self._length = envs.unwrapped.problem._sample, cut * task.control_dt
        self.basis = basis_for(task)
        if self.basis.view:
            envs = GraphObservation(envs, 0, self.basis.view.hops)
        super().__init__(envs)
        self.single_observation_space = Box(-np.inf, np.inf, self.reset(seed=2**40)[0].shape[1:])
        self.single_action_space = Box(-50, 50, self._controls.shape[1:2])
        self.observation_space = batch_space(self.single_observation_space, _ENVS)
        self.action_space = batch_space(self.single_action_space, _ENVS)

    def _progress(self, info: dict[str, Array]) -> Array:
        if self._problem.goal == "none":
            return np.zeros(_ENVS)
        margin = info["margin"] if "margin" in info else self._problem.objective.margin(info["r"])
        return self._problem.dwell * info.get("dwell_done", 0) - 3 * np.log1p(np.maximum(-margin, 0) / 0.05)

    def _shown(self, senses: Array, info: dict[str, Array]) -> Array:
        """The critic is also told the time, and the best and the present progress."""
        told = 2 * info["t"] / self._length - 1, self._best / 5 + 1, self._progress(info) / 5 + 1
        return np.column_stack([senses, *told]).astype(np.float32)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        seen, info = self.env.reset(seed=seed)
        self._memory, self._best = np.zeros((_ENVS, self.basis.memory_size)), self._progress(info)
        senses, self._controls = self.basis.look(seen, self._memory)
        return self._shown(senses, info), {}

    def step(self, actions: Array) -> Any:
        total, has_ended = np.zeros(_ENVS), np.zeros(_ENVS, bool)
        for _ in range(self.basis.hold):
            seen, rewards, terminated, truncated, info = self.env.step(self.basis.action(actions, self._controls))
            ends, now = terminated | truncated, self._progress(info)
            best = np.maximum(self._best, np.where(ends, self._progress(info.get("final_info", info)), now))
            total += ~has_ended * (rewards + best - self._best)
            self._best, self._memory[ends], has_ended = np.where(ends, now, best), 0, has_ended | ends
            senses, self._controls = self.basis.look(seen, self._memory)
        shown = self._shown(senses, info)
        # A cut counts as an end, since the reward already tells how near the goal came.
        return shown, total, has_ended, np.zeros(_ENVS, bool), {"final_obs": shown, "final_info": {}}


class _Untold(torch.nn.Module):
    def forward(self, shown: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.pad(shown[:, :-_TOLD], (0, _TOLD))


def _actor(policy: Any) -> dict[str, Array]:
    layers = [layer for layer in policy.mlp_extractor.policy_net if isinstance(layer, torch.nn.Linear)]
    weights = weights_of(torch.nn.Sequential(*layers, policy.action_net))
    return weights | {"0.weight": weights["0.weight"][:, :-_TOLD].copy()}


def main(config: Config) -> None:
    check_schedule(config)
    task, batch = get_task(config.task), _ENVS * whole("rollout", config.rollout, 5, 10_000)
    if config.rollout % 5 or config.steps % batch:  # a rollout is always finished, which could pass the budget
        raise ValueError(f"rollout must be a multiple of 5, and steps of {_ENVS} rollouts, here {batch:,}")
    envs, trained_on = _Mixing(task, whole("cut", config.cut, 1)), get_track(task.track).problem()
    run, hold = Run(config, "ppo-basis", [trained_on], accepts_systems=True), envs.basis.hold
    in_mixes = replace(config, rollout=config.rollout // hold, minibatch=max(2, config.minibatch // hold))
    adapter, adam = SB3VecEnv(envs), {"eps": 1e-5, "fused": str(run.device) == "cpu"}
    model = new_model(run, in_mixes, "MlpPolicy", adapter, net_arch=[WIDTH, WIDTH], optimizer_kwargs=adam)
    model.policy.mlp_extractor.policy_net.insert(0, _Untold())
    adapter.seed(int(run.stream(run.notes["step"]).integers(2**40, 2**62)))  # far above every block
    before = run.notes["step"] * batch
    run._record = lambda: {"task": task.name, "steps": before + model.num_timesteps * hold}

    def agent() -> BasisPPO:
        if config.early and run._record()["steps"] == batch * max(1, round(config.validate_every / batch)):
            config.early.parent.mkdir(parents=True, exist_ok=True)
            save_agent(config.early, "ppo-basis", _actor(model.policy), seed=config.seed, **run._record())
        return BasisPPO(_actor(model.policy), task.name)

    learn(run, config, model, lambda: _actor(model.policy), agent, [trained_on], hold)
