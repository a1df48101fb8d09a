"""Planning for a system's own cost. A plan of a given length pays its cost, and a penalty if it ends off the goal."""

import math
from collections.abc import Sequence

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.planning._dwell import SAFETY, DwellSearch
from sync_gym.agents.planning.general_planner import _SystemPlanner

_PENALTY = 30.0
"""For ending short by the margin's usual size, in costs of the best plan so far."""
_STRIDES = 1.6, 1.25, 1.1
"""The factors by which the search stretches a plan, from coarse to fine."""


class CostSearch(DwellSearch):
    """For a goal and a cost. A cheaper way may take longer, so the plan's length is searched too."""

    planner: _SystemPlanner

    def _outcome(self, plan: Array) -> tuple[bool, float]:
        """Whether it misses. Then its cost until the goal is met, or by how much it ends short."""
        if (entry := self.entry(plan)) == math.inf:
            return True, -float(self.planner._margins(plan)[-1])
        return False, float(self.planner._prices(plan)[: math.ceil(entry + self.length)].sum())

    def _with_rows(self, plan: Array, rows: int, iterations: int) -> Array:
        """`plan`, stretched to so many rows and improved."""
        rows = min(max(rows, int((self.length - self.done) / self.substeps) + 1), self.planner.intervals)
        plan, window = plan[np.arange(rows) * len(plan) // rows], min(self.length + 1, rows * self.substeps)
        weight = _PENALTY * max(float(self.planner._prices(plan).sum()), 1e-9) / (2 * window * self.planner.task.dt)
        first = rows * self.substeps + 1 - window
        task = self.planner.task._replace(first=first, spare=SAFETY, softness=self.softness, miss_weight=weight)
        self.planner._under(task)._improve(plan, iterations)
        return plan

    def search(self, plans: Sequence[Array], iterations: int, rounds: int = 0) -> Array:
        best = min([*plans, *(self._with_rows(plan, len(plan), iterations // 3) for plan in plans)], key=self._outcome)
        for factor in (factor for stride in _STRIDES for factor in (stride, 1 / stride)):
            while (rows := min(round(len(best) * factor), self.planner.intervals)) != len(best):
                trial = self._with_rows(best, rows, iterations // 3)
                if self._outcome(trial) >= self._outcome(best):
                    break
                best = trial
        return min(best, self._with_rows(best, len(best), iterations), key=self._outcome)

    def again(self, plan: Array, iterations: int) -> Array:
        """The noise may have put the goal out of reach of the rows that are left."""
        lengths = len(plan), math.ceil(len(plan) * _STRIDES[1]) + 2
        return min((self._with_rows(plan, rows, iterations) for rows in lengths), key=self._outcome)
