"""What a new graph at each restart costs the vector environment, on one thread. Run it on a quiet machine."""

import time
from itertools import product

import gymnasium as gym
import numpy as np

from sync_gym import ENV_ID, get_track, set_num_threads

COUNTS, STEPS, ROUNDS = (16, 64, 256), 600, 5
POLICIES = {"random": lambda seen, noise: noise, "greedy": lambda seen, noise: -seen[:, 50:100]}


def microseconds(envs: gym.vector.VectorEnv, policy: str) -> float:
    """For one environment's step, restarts included."""
    seen, noise = envs.reset(seed=0)[0], np.random.default_rng(0).uniform(-1, 1, (16, envs.num_envs, 50))
    began = time.process_time()
    for step in range(STEPS):
        seen = envs.step(POLICIES[policy](seen, noise[step % 16]))[0]
    return 1e6 * (time.process_time() - began) / (STEPS * envs.num_envs)


if __name__ == "__main__":
    set_num_threads(1)
    family = get_track("graphs").problem()
    for count, policy in product(COUNTS, POLICIES):
        pairs = [
            [microseconds(gym.make_vec(ENV_ID, count, problem=one), policy) for one in (family.problem(seed), family)]
            for seed in range(ROUNDS + 1)
        ]
        fixed, drawn = np.array(pairs[1:]).T  # the first round compiles
        ratios = drawn / fixed
        print(f"{count} environments, {policy}: {np.median(fixed):.1f} and {np.median(drawn):.1f} us;", end=" ")
        print(f"ratio {np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})")
