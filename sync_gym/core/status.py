"""How far each episode of a batch has come, on any engine."""

from typing import NamedTuple

from sync_gym._support.checks import Array
from sync_gym.problem import Problem


class Status(NamedTuple):
    """Each array has shape (B,). It may be the batch's own, and then moves on with it."""

    problem: Problem
    steps: Array
    held: Array
    """As in `Goal`."""
    power: Array
    """||v||^2 of the latest command."""
    keys: Array
    """For an agent's own randomness."""

    @property
    def t(self) -> Array:
        return self.steps * self.problem.dt

    @property
    def reached(self) -> Array:
        return self.problem.objective.is_done(self.held)

    @property
    def dwell_done(self) -> Array:
        return self.problem.objective.share_done(self.held)

    @property
    def running(self) -> Array:
        return ~self.reached & (self.steps < self.problem.max_steps)
