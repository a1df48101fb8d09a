"""Train Stable-Baselines3's stock MlpPolicy on one track, for `sync-gym suite`. Put your own learner in its place.

    python train_suite.py TRACK [SEED] [SECONDS]

It writes runs/mlp/TRACK/SEED.zip, and the learning curve beside it.
"""

import sys
import time
from pathlib import Path

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from sync_gym import evaluate, get_track, set_num_threads
from sync_gym.agents import make_agent
from sync_gym.agents.sb3 import SB3Agent
from sync_gym.envs.sb3 import SB3VecEnv
from sync_gym.wrappers import PotentialShaping

track, seed, budget = (*sys.argv[1:], *("paper", "0", "120")[len(sys.argv) - 1 :])
out = Path("runs/mlp", track, f"{seed}.zip")
out.parent.mkdir(parents=True, exist_ok=True)
torch.set_num_threads(1)
set_num_threads(1)

problem = get_track(track).problem()
control_dt = {"grid": 0.05, "desync": 0.1}.get(track, 0.2)
envs = gym.make_vec("KuramotoSync-v0", 128, problem=problem, control_dt=control_dt, autoreset_mode="SameStep")
envs = SB3VecEnv(PotentialShaping(envs, scale=10, gamma=0.99))
settings = {"n_steps": 32, "batch_size": 512, "n_epochs": 4, "gamma": 0.99, "gae_lambda": 0.9, "learning_rate": 1e-3}
model = PPO("MlpPolicy", envs, policy_kwargs={"log_std_init": -1.5}, seed=int(seed), device="cpu", **settings)
envs.seed(2**40 + 1000 * int(seed))  # far from the seeds that are scored

greedy = evaluate(make_agent("greedy"), problem, "select:48").mean
seconds, curve = 0.0, ["N,steps,seconds,time,greedy"]
for point in range(7):
    while seconds < float(budget) * point / 6:
        began = time.process_time()
        model.learn(128 * 32, reset_num_timesteps=False)
        seconds += time.process_time() - began
    mean = evaluate(SB3Agent(model), problem, "select:48").mean
    curve.append(f"{problem.N},{model.num_timesteps},{seconds:.1f},{mean:.4f},{greedy:.4f}")
    print(curve[-1], flush=True)
model.save(out)
out.with_suffix(".csv").write_text("\n".join(curve) + "\n")
