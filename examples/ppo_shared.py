"""PPO on the bare environment, with the network of `ppo-shared`, which all oscillators share. About three minutes."""

import gymnasium as gym
from stable_baselines3 import PPO

from sync_gym import Problem, evaluate
from sync_gym.agents.sb3 import SB3Agent
from sync_gym.baselines.shared_policy import SharedPolicy
from sync_gym.envs.sb3 import SB3VecEnv

envs = SB3VecEnv(gym.make_vec("KuramotoSync-v0", num_envs=256, N=100, control_dt=0.2))
settings = {"n_steps": 16, "batch_size": 512, "n_epochs": 2, "gamma": 1.0, "gae_lambda": 0.8, "seed": 0}
model = PPO(SharedPolicy, envs, learning_rate=lambda left: 5e-3 * max(left, 0), **settings).learn(1_000_000)
for N in (100, 30):  # it runs at any N
    print(evaluate(SB3Agent(model), Problem(N=N), "select"))
