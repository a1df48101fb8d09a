"""One episode's plans: the first, and under noise each later one, which starts from the one before."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.planning._dwell import ROUNDS, DwellSearch
from sync_gym.agents.planning.general_planner import Planner
from sync_gym.problem import Problem

SLACK = 3
"""Rows beyond those that a guess needs."""
_NOISY_SOFTNESS = 0.01
_BLUR = 0.45


class Plan(NamedTuple):
    first: int
    """The interval at which it was made."""
    rows: Array
    commands: Array
    """Divided by sqrt(P)."""

    def command(self, interval: int) -> Array:
        """After its end, the last one."""
        return self.commands[min(max(interval - self.first, 0), len(self.commands) - 1)]

    def rest(self, interval: int) -> Array:
        """Its rows from `interval` on."""
        rows = self.rows[min(interval - self.first, len(self.rows) - 1) :]
        return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def first_rows(
    planner: Planner, problem: Problem, done: float, guesses: Sequence[Array], starts: int, iterations: int
) -> Array:
    """`done` is the share of the dwell that lies behind."""
    if not problem.dwell:
        return planner.optimize(guesses, starts, iterations)
    plans = [planner.from_commands(guess, min(len(guess) + SLACK, planner.intervals)) for guess in guesses]
    plans += planner._gatherings(starts, min(map(len, plans)))
    # Noise soon undoes the gains of the last rounds.
    return DwellSearch(planner, problem.dwell, done).search(plans, iterations, ROUNDS // (1 + bool(problem.noise)))


def later_rows(
    planner: Planner, problem: Problem, done: float, rest: Array, guesses: Sequence[Array], iterations: int
) -> Array:
    """A short search from the `rest` of the last plan. The noise may have made one of the `guesses` better."""
    if problem.dwell:
        return DwellSearch(planner, problem.dwell, done, _NOISY_SOFTNESS).again(rest, iterations // 15)
    rows = min(len(rest) + SLACK, planner.intervals)
    plans = [rest[np.minimum(np.arange(rows), len(rest) - 1)], *(planner.from_commands(one, rows) for one in guesses)]
    return planner.race(plans, iterations // 32, 1)[0][1]


def blurred(command: Array, theta: Array, noise: float, time_left: float) -> Array:
    """The command averaged over nearby phases, for identical oscillators.

    A plan tells close neighbours apart, but the noise will mix them before that pays.
    """
    weights = np.exp((np.cos(theta[:, None] - theta) - 1) / max((_BLUR * noise) ** 2 * time_left, 1e-12))
    return weights @ command / weights.sum(axis=1)
