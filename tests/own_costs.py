"""Systems with a cost whose answers are known in closed form."""

import math
from dataclasses import dataclass

import numpy as np
from array_api_compat import array_namespace

from sync_gym import Problem, System


@dataclass(frozen=True)
class Point(System):
    """x' = u - leak x, from x = 0. It has no "theta". The goal is x >= 1 for all, and the cost 1 + mean(u^2)."""

    leak: float = 0.0

    def start(self, problem, rng):
        return {"x": np.zeros(problem.N)}

    def rate(self, problem, state, u):
        return {"x": u - self.leak * state["x"]}

    def phases(self, problem, state):
        return state["x"]

    def signal(self, problem, state):
        return 3 * state["x"]

    def diffusion(self, problem, state):
        return {"x": 1}

    def margin(self, problem, state):
        return array_namespace(state["x"]).min(state["x"], axis=1) - 1

    def cost(self, problem, state, u):
        return 1 + array_namespace(u).mean(u * u, axis=1)

    def measures(self, problem, state, u):
        return {"x": state["x"][:, 0], "u": u[:, 0]}


class Tracker(Point):
    """The cost is (x - 1)^2 + u^2. Without a leak, the least over a time T is tanh(T)."""

    def cost(self, problem, state, u):
        return array_namespace(u).mean((state["x"] - 1) ** 2 + u * u, axis=1)


def posed(system, **changes):
    return Problem(**{"N": 1, "system": system, "dt": 0.05, "t_max": 2, "limits": (-1, 2), "P": math.inf} | changes)


class Steady:
    saturate = False

    def __init__(self, command, **attributes):
        self.command = command
        vars(self).update(attributes)

    def act(self, state):
        return 0 * state.omega[:, : state.problem.actuation.size] + self.command
