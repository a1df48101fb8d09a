"""The recipe `ppo-shared`: PPO on any problem, with `SharedPolicy`. It starts with no control, and imitates nothing."""

import json
import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from sync_gym import ENV_ID, Family, Problem
from sync_gym._support.checks import Array, real, whole
from sync_gym.agents.mlp import MAX_WIDTH
from sync_gym.agents.ppo_shared import SharedPPO
from sync_gym.baselines._ppo_common import PPOConfig, new_model
from sync_gym.baselines._shared_settings import ON_PHASES, usual_settings
from sync_gym.baselines.ppo import check_schedule, learn
from sync_gym.baselines.run import Run, _stored_settings, weights_of
from sync_gym.baselines.shared_policy import SharedPolicy
from sync_gym.envs._graph import push_of
from sync_gym.envs.sb3 import SB3VecEnv
from sync_gym.systems._traits import KURAMOTO
from sync_gym.wrappers import GraphObservation, PotentialShaping

_CURVE_POINTS = 12


@dataclass
class Config(PPOConfig):
    """Train Stable-Baselines3's PPO with SharedPolicy. A setting that is left out is the track's."""

    out: Path = Path("runs/ppo-shared.safetensors")
    """The agent's file. The learning curve goes beside it, as .csv."""
    select_seeds: str | None = None  # type: ignore[assignment]
    """Seeds for the learning curve. Frozen seeds are refused."""
    gae_lambda: float | None = None
    """Bias against variance of the advantages."""
    width: int | None = None
    """Hidden units."""
    control_dt: float | None = None
    """Time between decisions in training."""
    validate_every: int | None = None
    """Environment steps between the points of the learning curve."""
    act_dt: float | None = None
    """Time between the trained agent's decisions. If only --control-dt is given, it is that."""
    gamma: float | None = None
    """Discount."""
    log_std: float | None = None
    """Initial exploration."""
    shaping: float | None = None
    """Scale of PotentialShaping."""
    hops: tuple[int, ...] | None = None
    """Those of GraphObservation."""
    train_N: int | None = None
    """Train on at most this many oscillators, with P scaled so that each gets the same push."""
    train_dt: float | None = None
    """Train with an RK4 step of up to this. Scores always use the problem's own."""
    cut: float | None = None
    """The time at which a training episode is cut short."""
    sees: Literal["graph", "phases"] | None = None
    """graph, or with phases the bare environment: its own observations, N and dt, and no shaping."""


def _completed(config: Config, posed: Problem | Family) -> Config:
    stored = _stored_settings(config.out)
    on_phases = config.sees == "phases" or (config.sees is None and stored and stored.get("sees", "phases") == "phases")
    usual = dict(ON_PHASES if on_phases else usual_settings(posed))
    usual["act_dt"] = config.control_dt or usual["act_dt"] or usual["control_dt"]
    steps = whole("steps", usual["steps"] if config.steps is None else config.steps, 1)
    usual["validate_every"] = 250_000 if on_phases else math.ceil(steps / _CURVE_POINTS)
    usual["select_seeds"] = "select" if on_phases else "select:48"
    return replace(config, **{name: value for name, value in usual.items() if getattr(config, name) is None})


def _for_training(config: Any, posed: Problem | Family) -> Problem | Family:
    """The smaller and coarser problem, made from the same options."""
    options, hold = config.problem, posed._sample.steps_in(config.control_dt)
    if config.train_N is not None and whole("train_N", config.train_N, 2) < posed.N:
        if options.problems:
            raise ValueError("a family has one N, so --train-N does not apply")
        (small,), _ = (options := replace(options, N=[config.train_N])).resolve()
        small, own = small._sample, posed._sample
        if own.limits is None:
            options = replace(options, P=small.P * (push_of(own) / push_of(small)) ** 2 if own.P else 0.0)
    if config.train_dt is not None:
        steps = math.ceil(config.control_dt / real("train_dt", config.train_dt, positive=True) - 1e-9)
        options = replace(options, dt=config.control_dt / min(steps, hold))
    return posed if options is config.problem else replace(options, N=options.N or [posed.N]).resolve()[0][0]


def _environments(config: Any, posed: Problem | Family) -> SB3VecEnv:
    cut = None if config.cut is None else math.ceil(real("cut", config.cut, positive=True) / config.control_dt - 1e-9)
    envs: Any = gym.make_vec(
        ENV_ID,
        config.num_envs,
        problem=posed,
        control_dt=config.control_dt,
        autoreset_mode="SameStep",
        max_episode_steps=cut,
    )
    if config.shaping:
        envs = PotentialShaping(envs, scale=config.shaping, gamma=config.gamma)
    if config.sees == "graph":
        envs = GraphObservation(envs, 0, config.hops)
    return SB3VecEnv(envs)


def _actor(policy: Any) -> dict[str, Array]:
    networks = policy.mlp_extractor
    actor = {name: value for name, value in weights_of(networks).items() if "critic" not in name}
    if hasattr(networks, "rule"):
        actor["rule"] = np.frombuffer(json.dumps(asdict(networks.rule)).encode(), np.uint8)
    return actor


def main(config: Config) -> None:
    problems, theta0 = config.problem.resolve(default_sizes=(100,))
    if theta0 is not None or (len(problems) > 1 and config.problem.N):
        raise ValueError("this recipe trains at a single -N, on starts that it draws itself")
    posed = problems[-1]
    chosen: Any = _completed(config, posed)
    check_schedule(chosen)
    posed._sample.steps_in(chosen.act_dt)
    if chosen.sees == "phases" and not posed._sample._has_only({*KURAMOTO} - {"inputs"}):
        raise ValueError("--sees phases needs the Kuramoto model, with one action for each oscillator")
    trained_on = _for_training(chosen, posed)
    batch, sample = whole("num_envs", chosen.num_envs, 1) * chosen.rollout, trained_on._sample
    numbers = (
        3
        if chosen.sees == "phases"
        else 10 + 2 * len(chosen.hops) + (sample.inputs is not None) * sample.actuation.size
    )
    whole("the numbers in a rollout, of num_envs * rollout observations,", batch * sample.N * numbers, 12, 600_000_000)
    envs = _environments(chosen, trained_on)
    run = Run(chosen, "ppo-shared", [posed], accepts_systems=True, defaults=_completed(Config(config.out), posed))
    envs.seed(int(run.stream(run.notes["step"]).integers(2**40, 2**62)))  # far above every block
    width, adam = whole("width", chosen.width, 1, MAX_WIDTH), {"eps": 1e-5, "fused": str(run.device) == "cpu"}
    model = new_model(run, chosen, SharedPolicy, envs, width=width, optimizer_kwargs=adam)
    weights = partial(_actor, model.policy)
    learn(run, chosen, model, weights, lambda: SharedPPO(weights(), chosen.act_dt), [posed])
