"""A compiled law on the portable engine. The core is shown the phases, and answers with the law's command."""

from functools import lru_cache

import numpy as np

from sync_gym._portable.steps import command
from sync_gym._portable.traced import stand_in
from sync_gym._support.checks import Array
from sync_gym.core.episodes import Episodes
from sync_gym.core.law import Control
from sync_gym.core.layout import HELD, KEY, STEP
from sync_gym.problem import Problem
from sync_gym.seeds import Starts
from sync_gym.systems._traits import KURAMOTO

_AMPLE = 1e100


@lru_cache(maxsize=4)
def _as_kuramoto(problem: Problem) -> Problem:
    """With an input on each oscillator, the core leaves a command's mean in, as a system needs."""
    if problem._has_only(KURAMOTO):
        return problem
    inputs = tuple(range(problem.N)) if problem.inputs is None else problem.inputs
    goal = "desync" if problem.goal == "desync" else "sync"
    changes = {"system": None, "inputs": inputs, "goal": goal, "burn_in": 0.0}
    if problem.limits is not None:  # they come before the budget, so both are applied afterwards
        changes |= {"limits": None, "P": _AMPLE}
    return stand_in(problem, changes)


class LawOnHost:
    """`control` for a batch, whose episodes have the `keys`. It keeps its memory from one decision to the next."""

    def __init__(self, problem: Problem, control: Control, keys: Array) -> None:
        self._control, self._keys, self._actuation = control, keys, problem.actuation
        self._episodes = Episodes(_as_kuramoto(problem), len(keys))
        self._memory = self._episodes.law_memory(control)

    def command(self, rows: Array, theta: Array, omega: Array, steps: Array, held: Array, decide: bool) -> Array:
        episodes = self._episodes
        episodes.start(rows, Starts(theta, omega, np.zeros(len(rows))))
        episodes.ledger[rows, STEP], episodes.ledger[rows, HELD], episodes.ledger[:, KEY] = steps, held, self._keys
        v = episodes.control(self._control, self._memory, decide)[rows]
        return v if self._actuation.limits is None else command(self._actuation, v, self._control.saturate)
