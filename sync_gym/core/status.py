"""How far each episode of a batch has come, on any engine."""

from typing import NamedTuple

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.problem import Problem


class Status(NamedTuple):
    """Each array has a row for each episode. It may be the batch's own, and then moves on with it."""

    problem: Problem
    steps: Array
    held: Array
    """As in `Goal`."""
    power: Array
    """||v||^2 of the latest command."""
    keys: Array
    """For an agent's own randomness."""
    sums: Array
    """(B, 1 + k): the cost and each measure, summed over the steps. A cost of 1 sums to exactly `steps`."""

    @property
    def t(self) -> Array:
        return self.steps * self.problem.dt

    @property
    def means(self) -> Array:
        """Of the cost and of each measure, over the time so far. They are 0 at the start."""
        return self.sums / np.maximum(self.steps, 1)[:, None]

    @property
    def reached(self) -> Array:
        return self.problem.objective.is_done(self.held)

    @property
    def dwell_done(self) -> Array:
        return self.problem.objective.share_done(self.held)

    @property
    def running(self) -> Array:
        return ~self.reached & (self.steps < self.problem.max_steps)
