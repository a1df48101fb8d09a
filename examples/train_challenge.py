"""Train a learner of Stable-Baselines3 on one task of the challenge, within the budget, and score it.

    python train_challenge.py TASK [--learner PPO] [--seed 0]

It writes runs/sb3-LEARNER/TASK/SEED.zip with the learning curve beside it, and the model at a tenth of the steps to
runs/sb3-LEARNER-early. Put your own learner in `make_model`, and your own wrappers in `make_env`.
"""

import argparse
import importlib
import os
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import stable_baselines3
import torch
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from sync_gym import get_task, set_num_threads
from sync_gym.envs.sb3 import SB3VecEnv
from sync_gym.seeds import parse_seeds
from sync_gym.tracks import BUDGET, TASKS
from sync_gym.wrappers import GraphObservation, PotentialShaping

ENVS, ROLLOUT, GAMMA = 100, 50, 0.99
POINTS, EPISODES = 10, 24  # of the learning curve, and for each of its points
TUNED = {  # on training seeds, where the common settings failed
    ("PPO", "grid"): {"policy_kwargs": {"log_std_init": -2.3}},
    ("SAC", "grid"): {"learning_rate": 3e-4, "buffer_size": BUDGET},
    ("SAC", "pinned"): {"ent_coef": 0.002},
}


def make_env(task, learner="PPO", count=ENVS, training=False):
    """The task's environment, in wrappers that use only what it shows. Training may shape and scale the reward."""
    envs = gym.make_vec(get_task(task).env_id, count, autoreset_mode="SameStep")
    if training:
        envs = PotentialShaping(envs, scale=10, gamma=GAMMA)
    if task == "transfer":  # a plain network cannot read a list of edges, so show averages over the neighbours
        envs = GraphObservation(envs, max_edges=0, hops=(1, 4))
    envs = SB3VecEnv(envs)
    if task == "rhythm" and learner != "RecurrentPPO":  # it needs a memory
        envs = VecFrameStack(envs, 20)
    return VecNormalize(envs, norm_obs=False, norm_reward=training, gamma=GAMMA)


def make_model(task, learner, envs, seed):
    library = stable_baselines3 if hasattr(stable_baselines3, learner) else importlib.import_module("sb3_contrib")
    kind = getattr(library, learner)
    policy = "MultiInput" if isinstance(envs.observation_space, gym.spaces.Dict) else "Mlp"
    settings = {"gamma": GAMMA, "learning_rate": 1e-3, "seed": seed, "device": "cpu"}
    if issubclass(kind, OffPolicyAlgorithm):
        settings |= {"buffer_size": 200_000, "learning_starts": 5000, "train_freq": 1, "gradient_steps": 2}
        settings |= {"policy_kwargs": {"net_arch": [128, 128]}}
    else:
        settings |= {"n_steps": ROLLOUT, "gae_lambda": 0.9, "policy_kwargs": {"log_std_init": -1.5}}
    if learner.endswith("PPO"):
        settings |= {"batch_size": 500, "n_epochs": 4}
    if learner == "RecurrentPPO":
        policy += "Lstm"
        settings["policy_kwargs"]["lstm_hidden_size"] = 64
    return kind(f"{policy}Policy", envs, **settings | TUNED.get((learner, task), {}))


def mean_cost(model, task, learner):
    """On the first select seeds, which are there for watching a learner."""
    envs = make_env(task, learner, EPISODES)
    envs.seed(int(parse_seeds("select")[0]))
    return -evaluate_policy(model, envs, EPISODES, warn=False)[0]


def save(model, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    model.save(path)


def train(task, learner, seed, steps):
    envs = make_env(task, learner, training=True)
    model = make_model(task, learner, envs, seed)
    envs.seed(2**40 + ENVS * seed)  # far from the seeds that are scored
    out = Path("runs", f"sb3-{learner.lower()}", task, f"{seed}.zip")
    seconds, curve = 0.0, ["steps,seconds,time"]
    for point in range(1, POINTS + 1):
        model.lr_schedule = lambda _, rate=model.learning_rate * (1 - (point - 1) / POINTS): rate
        began = time.process_time()
        model.learn(steps // POINTS, reset_num_timesteps=False)
        seconds += time.process_time() - began
        if point == 1:
            save(model, Path("runs", f"sb3-{learner.lower()}-early", task, out.name))
        cost = mean_cost(model, task, learner)
        curve.append(f"{model.num_timesteps},{seconds:.1f},{cost:.4f}")
        print(f"{model.num_timesteps:>9,} steps, {seconds:.0f} s: mean cost {cost:.2f}", flush=True)
    save(model, out)
    out.with_suffix(".csv").write_text("\n".join(curve) + "\n")
    return out


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("--learner", default="PPO", help="a class of stable_baselines3 or sb3_contrib")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=BUDGET, help=f"a multiple of {POINTS * ENVS * ROLLOUT:,}")
    parser.add_argument("--no-score", action="store_true", help="only train")
    given = parser.parse_args()
    if given.steps < 1 or given.steps % (POINTS * ENVS * ROLLOUT):  # a learner always finishes its rollout
        parser.error(f"--steps must be a multiple of {POINTS * ENVS * ROLLOUT:,}")
    torch.set_num_threads(1)
    set_num_threads(1)
    model = train(given.task, given.learner, given.seed, given.steps)
    if given.no_score:
        sys.exit()

    env = f"{os.path.relpath(__file__)}:make_env(task={given.task}, learner={given.learner})"
    command = ["suite", "--challenge", "--track", given.task, "--seeds", "select"]
    command += ["--agent", f"sb3-{given.learner.lower()}={model}(env={env!r})"]
    sys.exit(subprocess.call([sys.executable, "-m", "sync_gym", *command]))
