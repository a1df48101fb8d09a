"""One episode's plans: the first, and under noise each later one, which starts from the one before."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.planning._dwell import ROUNDS, DwellSearch
from sync_gym.agents.planning._priced import CostSearch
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
        return self.rows[min(interval - self.first, len(self.rows) - 1) :]


def _search_for(problem: Problem) -> type[DwellSearch]:
    return CostSearch if problem._has_cost else DwellSearch


def first_rows(
    planner: Planner, problem: Problem, done: float, guesses: Sequence[Array], starts: int, iterations: int
) -> Array:
    """`done` is the share of the dwell that lies behind."""
    if problem.goal == "none":
        weaker = (share * guess for guess in guesses for share in (1, 0.3, 0))  # a cost may fall on the command
        return planner._winner([planner.from_commands(guess, planner.intervals) for guess in weaker], iterations)
    if not problem.dwell and not problem._has_cost:
        return planner.optimize(guesses, starts, iterations)
    plans = [planner.from_commands(guess, min(len(guess) + SLACK, planner.intervals)) for guess in guesses]
    plans += planner._gatherings(starts, min(map(len, plans)))
    # Noise soon undoes the gains of the last rounds.
    return _search_for(problem)(planner, problem.dwell, done).search(
        plans, iterations, ROUNDS // (1 + bool(problem.noise))
    )


def later_rows(
    planner: Planner, problem: Problem, done: float, rest: Array, guesses: Sequence[Array], iterations: int
) -> Array:
    """A short search from the `rest` of the last plan. The noise may have made one of the `guesses` better."""
    rest = planner._tidied(rest)
    if problem.goal == "none":
        idle = planner.from_commands(np.zeros((1, problem.actuation.size)), planner.intervals)
        return planner.race(
            [np.concatenate([rest, idle])[: planner.intervals]], iterations // (32 if problem.noise else 10), 1
        )[0][1]
    if problem.dwell or problem._has_cost:
        return _search_for(problem)(planner, problem.dwell, done, _NOISY_SOFTNESS).again(rest, iterations // 15)
    rows = min(len(rest) + SLACK, planner.intervals)
    plans = [rest[np.minimum(np.arange(rows), len(rest) - 1)], *(planner.from_commands(one, rows) for one in guesses)]
    return planner.race(plans, iterations // 32, 1)[0][1]


def blurred(command: Array, theta: Array, noise: float, time_left: float) -> Array:
    """The command averaged over nearby phases, for identical oscillators.

    A plan tells close neighbours apart, but the noise will mix them before that pays.
    """
    weights = np.exp((np.cos(theta[:, None] - theta) - 1) / max((_BLUR * noise) ** 2 * time_left, 1e-12))
    return weights @ command / weights.sum(axis=1)
