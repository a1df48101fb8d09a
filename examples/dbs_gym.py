"""DBS-Gym's env0 (Kuzmina and others, 2025): lower the beta power of 512 phases on a lattice, with pulses.

python examples/dbs_gym.py [T_MAX] [SIDE]. A unit of time is 0.01 s.
"""

import math
import sys
from dataclasses import dataclass

import numpy as np
from scipy import signal, spatial

import sync_gym
from sync_gym.agents import make_agent

# Their spectrum of natural frequencies: a polynomial through these points, up to 30 Hz.
HERTZ = 0, 1.8, 2.5, 3.3, 4.5, 5.5, 8, 12.5, 18, 20, 22, 25, 30, 35, 40, 45, 50, 55, 60
DENSITY = 6, 7.7, 6, 7.7, 4, 3.5, 4, 5, 5.7, 10, 5.7, 4.9, 2.3, 1.2, 0.8, 0.75, 0.7, 0.7, 0.68
CHOICES = np.linspace(0, 30, 1000)
CHANCES = np.polynomial.Polynomial.fit(HERTZ, DENSITY, 10)(CHOICES).clip(0)
# A filter that passes the beta band, 12.5 to 21 Hz: f' = A f + B x, with the output C f.
A, B, C, _ = signal.tf2ss(*signal.butter(2, 0.01 * math.tau * np.array([12.5, 21]), "bandpass", analog=True))


@dataclass(frozen=True)
class Tissue(sync_gym.System):
    """The Kuramoto model on a network, and the filter, which listens to the mean of cos(theta)."""

    in_locus: tuple[bool, ...]
    """These oscillate within the beta band."""

    def start(self, problem, rng):
        usual = rng.choice(CHOICES, problem.N, p=CHANCES / CHANCES.sum())
        hertz = np.where(self.in_locus, rng.uniform(16, 18, problem.N), usual)
        return {"theta": rng.normal(math.pi, 0.6, problem.N), "own": 0.065 * hertz, "filter": np.zeros(len(A))}

    def rate(self, problem, state, u):
        field = np.cos(state["theta"]).mean(axis=1, keepdims=True)
        return super().rate(problem, state, state["own"] + u) | {"filter": state["filter"] @ A.T + field * B.T}

    def cost(self, problem, state, u):
        return (state["filter"] @ C[0]) ** 2


def main(t_max=1000.0, side=8):
    points = np.indices((int(side),) * 3).reshape(3, -1).T
    from_electrode, from_locus = (np.linalg.norm(points - side / 2 + shift, axis=1) for shift in ([0, 1, 0], 0))
    problem = sync_gym.Problem(
        system=Tissue(tuple((from_locus < 1 / 0.55).tolist())),
        coupling=np.cos(0.1 * spatial.distance_matrix(points, points)),
        inputs=(1 - 0.1 * from_electrode).clip(0)[:, None],
        **{"K": 0.52, "goal": "none", "t_max": t_max, "dt": 0.15, "limits": (-5, 5), "P": math.inf},
        burn_in=0.15 * round(t_max / 5 / 0.15),
    )
    pulses = make_agent("pulses", rate=1, period=0.9, control_dt=0.15)  # on for 0.15, then off for 0.75
    off, on = (sync_gym.evaluate(agent, problem, "frozen:32").costs for agent in (make_agent("none"), pulses))
    shares = on / off
    print(f"beta power under high-frequency pulses: {on.mean() / off.mean():.1%} of that without them", end=" ")
    print(f"({shares.min():.1%} to {shares.max():.1%} by seed); they report 19.8%")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
