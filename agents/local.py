"""A small network that each node runs by itself, on its neighbours alone."""

import numpy as np

from sync_gym._lanes.jit import kernel
from sync_gym._support.checks import Array
from sync_gym._support.files import PathLike
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.agents.mlp import MAX_WIDTH, dense_rows
from sync_gym.envs._neighbourhoods import NEIGHBOUR, OWN
from sync_gym.local import LocalAgent
from sync_gym.problem import Problem

CONTROL_DT = 0.1
ORDER = 4
SENSES = 2 * ORDER + 1
SCALE = 4.0
"""Neighbours soon differ by little, so what tells of the differences is magnified."""
GAIN = 8.0


@kernel
def _senses(observations: Array) -> Array:
    """Over the neighbours, the weighted means of cos(k d) - 1 and of sin(k d), for d = theta_j - theta_i.

    The last entry tells how many neighbours there are.
    """
    senses = np.zeros((len(observations), SENSES))
    for row, seen in enumerate(observations):
        total = count = 0.0
        for at in range(len(OWN), len(seen), len(NEIGHBOUR)):
            if seen[at] != 0:
                power, total, count = 1 + 0j, total + abs(seen[at]), count + 1
                for k in range(ORDER):
                    power *= complex(seen[at + 1], seen[at + 2])
                    senses[row, k] += seen[at] * (power.real - 1)
                    senses[row, ORDER + k] += seen[at] * power.imag
        if total:
            senses[row] *= SCALE / total
        senses[row, -1] = 14 / (1 + count) - 2
    return senses


class _Network:
    def __init__(self, found: Checked) -> None:
        hidden = found.get("hidden.weight", range(1, MAX_WIDTH + 1), SENSES)
        self._hidden = hidden, found.get("hidden.bias", len(hidden))
        self._out = np.hstack([found.get("out.weight", 1, len(hidden)), found.get("direct.weight", 1, SENSES)])

    def __call__(self, observations: Array) -> Array:
        senses = _senses(observations)
        hidden = np.tanh(dense_rows(senses, *self._hidden))
        return np.tanh(GAIN * dense_rows(np.hstack([hidden, senses]), self._out, np.zeros(1)))


class Local(LocalAgent):
    """`weights` is a checkpoint of `sync-gym train local`; left out, the one from the `network` track."""

    name = "local"

    def __init__(self, weights: PathLike | Weights | None = None, control_dt: float | None = None) -> None:
        found, self._is_shipped = Checked(weights, "local"), weights is None
        trained_with = found.header.get("settings", {}).get("control_dt", CONTROL_DT)
        super().__init__(_Network(found), trained_with if control_dt is None else control_dt)

    def _tuned_on(self, problem: Problem) -> str | None:
        return "network" if self._is_shipped else None

    def prepare(self, problem: Problem) -> None:
        problem.require_only(self.name, ("omega", "noise", "coupling", "normalization", "inputs", "dwell", "limits"))
        super().prepare(problem)
