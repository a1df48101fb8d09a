"""Stock PPO on the bare environment: 2N observations, N actions, and no help from symmetry."""

import gymnasium as gym
from stable_baselines3 import PPO

from sync_gym import Problem, evaluate
from sync_gym.agents.sb3 import SB3Agent
from sync_gym.envs.sb3 import SB3VecEnv

envs = SB3VecEnv(gym.make_vec("KuramotoSync-v0", num_envs=256, N=10))
settings = {"n_steps": 32, "batch_size": 1024, "gamma": 1.0, "learning_rate": 1e-3, "seed": 0}
model = PPO("MlpPolicy", envs, policy_kwargs={"log_std_init": -1.2}, **settings).learn(1_000_000)
print(evaluate(SB3Agent(model, envs), Problem(N=10), "select"))
