"""The problems of results-v2-late.json. Their constants act only late, or on few seeds."""

import numpy as np

from sync_gym import Problem, System

LATER = 1.0
SHOWN = 4
RARE = 1.0


class Late(System):
    def start(self, problem, rng):
        return super().start(problem, rng) | {"t": 0.0}

    def rate(self, problem, state, u):
        return super().rate(problem, state, np.where(state["t"][:, None] > 0.5, LATER, 1) * u) | {"t": 1}

    def observe(self, problem, state):
        return state["theta"][:, :SHOWN]


def draw(rng):
    return Problem(N=4, dt=0.05, t_max=6, system=Late(), P=RARE if rng.random() < 0.05 else 1.0)
