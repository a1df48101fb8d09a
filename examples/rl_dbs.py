"""The task of RL-DBS (Krylov and others, 2020): quieten 1,000 Bonhoeffer-van der Pol units with one input.

python examples/rl_dbs.py [T_MAX]. Their score is the mean field's deviation without control over that with it.
"""

import math
import sys
from itertools import product

import numpy as np

import sync_gym
from sync_gym.agents import make_agent

REST = -0.27  # about where the mean of x lies once the units are out of step


class Units(sync_gym.System):
    """x' = x - x^3 / 3 - y + current + 0.03 mean(x) + u,  y' = 0.1 (x - 0.8 y + 0.7). No variable is a phase."""

    def start(self, problem, rng):
        x, y = rng.uniform(-1, 1, (2, problem.N))
        return {"x": x, "y": y, "current": rng.normal(0.6, 0.1, problem.N), "clock": -problem.burn_in}

    def rate(self, problem, state, u):
        x, y = state["x"], state["y"]
        pull = 0.03 * x.mean(axis=1, keepdims=True)
        return {"x": x - x**3 / 3 - y + state["current"] + pull + u, "y": 0.1 * (x - 0.8 * y + 0.7), "clock": 1}

    def phases(self, problem, state):
        return np.arctan2(state["y"] - 0.55, state["x"] - REST)

    def signal(self, problem, state):
        return state["x"] - REST

    def cost(self, problem, state, u):
        # Their action is a kick of up to 1 in each step of 0.2, at the price 2. Here it is a rate, of up to 5.
        return (state["x"].mean(axis=1) - REST) ** 2 + 2 * 0.2 * abs(u).mean(axis=1)

    def measures(self, problem, state, u):
        # Over the second half alone, when the rhythm has had the time to die down.
        weight, field = 2.0 * (state["clock"] > problem.t_max / 2), state["x"].mean(axis=1) - REST
        return {"field": weight * field, "square": weight * field**2}


def deviation(agent, problem, seeds):
    measures = sync_gym.evaluate(agent, problem, seeds).measures
    return np.sqrt(measures["square"] - measures["field"] ** 2)


def main(t_max=2000.0):
    task = {"goal": "none", "t_max": t_max, "dt": 0.2, "burn_in": 50, "limits": (-5, 5), "P": math.inf}
    problem = sync_gym.Problem(N=1000, system=Units(), inputs=np.ones((1000, 1)), **task)
    laws = [
        make_agent("delayed", gain=gain, delay=delay, control_dt=0.2)
        for gain, delay in product((0.01, 0.02), (0.45, 0.5, 0.55))
    ]
    law = min(laws, key=lambda law: deviation(law, problem, "train:2").mean())
    scores = deviation(make_agent("none"), problem, "frozen:8") / deviation(law, problem, "frozen:8")
    print(f"delayed feedback with gain {law.gain} and delay {law.delay}")
    print(f"score {np.median(scores):.1f}, from {scores.min():.1f} to {scores.max():.1f}; their PPO has 27")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
