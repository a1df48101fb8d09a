"""Measure the environments' steps in a second, on one core, for the README. Run it on an idle machine."""

import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym

from sync_gym import ENV_ID, Problem, set_num_threads
from sync_gym.benchmarks.speed.peers._harmonics import Harmonics
from sync_gym.benchmarks.speed.timing import best_seconds

PAPER, MANY = Problem(N=100), 256
OWN = replace(PAPER, system=Harmonics())
ROWS = {
    "the Kuramoto model": {"problem": PAPER},
    "your own equations in NumPy, compiled for you": {"problem": OWN},
    "the same, not compiled": {"problem": OWN, "engine": "numpy"},
}
STEPS = 600  # the time limit, so that every environment restarts at least once


def rate(count: int, **settings) -> int:
    env = gym.make_vec(ENV_ID, count, **settings) if count > 1 else gym.make(ENV_ID, **settings)
    env.reset(seed=100_000)
    env.action_space.seed(0)
    action = env.action_space.sample()

    def run() -> None:
        for _ in range(STEPS):
            _, _, terminated, truncated, _ = env.step(action)
            if count == 1 and (terminated or truncated):
                env.reset()

    return round(STEPS * count / best_seconds([run], 3)[0])


if __name__ == "__main__":
    set_num_threads(1)
    rates = {name: [rate(count, **settings) for count in (1, MANY)] for name, settings in ROWS.items()}
    Path(__file__).with_suffix(".json").write_text(json.dumps(rates, indent=1) + "\n")
    print(rates)
