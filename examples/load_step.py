"""Hold a grid's frequency after a step of load, with a limited battery at each machine. After Cui and Zhang (2022).

python examples/load_step.py [SEEDS] [AGENT ...]. The expert needs JAX.
"""

import math
import sys

import numpy as np
from array_api_compat import array_namespace

import sync_gym
from sync_gym.agents import make_agent
from sync_gym.systems import Grid


class LoadStep(Grid):
    """The IEEE 39-bus grid at rest, until the load at one machine changes by up to 2, in units of 100 MW."""

    def start(self, problem, rng):
        load = rng.uniform(-2, 2) * (np.arange(problem.N) == rng.integers(problem.N))
        return {"theta": np.angle(self.E), "w": np.zeros(problem.N), "load": load}

    def rate(self, problem, state, u):
        return super().rate(problem, state, u - state["load"])

    def cost(self, problem, state, u):
        """The machines' offsets in units of 0.1 Hz, and the batteries' power, both squared."""
        xp = array_namespace(u)
        return xp.mean((state["w"] / math.tau / 0.1) ** 2, axis=1) + 0.1 * xp.sum(u**2, axis=1)


class LocalDroop:
    """Each battery opposes its own machine's offset, and is at its limit from `full` hertz on."""

    pure, saturate = True, False

    def __init__(self, full):
        self.full = full

    def act(self, state):
        return -state.problem.actuation.scale * state.variables["w"] / math.tau / self.full


def main(seeds="frozen:20", *names):
    grid = LoadStep()
    most = (0.05 * grid.Pm).round(2)  # a twentieth of each machine's output
    problem = sync_gym.Problem(system=grid, goal="none", t_max=4, dt=0.01, limits=(-most, most), P=math.inf)
    laws = [LocalDroop(full) for full in (0.05, 0.1, 0.2)]
    agents = {"local droop": min(laws, key=lambda law: sync_gym.evaluate(law, problem, "train:20").mean)}
    for name, agent in (agents | {name: make_agent(name) for name in names or ("none", "greedy", "expert")}).items():
        result = sync_gym.evaluate(agent, problem, seeds)
        print(f"{name:12} cost {result.mean:.3f}, mean offset {result.measures['offset_hz'].mean():.3f} Hz")


if __name__ == "__main__":
    main(*sys.argv[1:])
