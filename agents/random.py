"""A random direction at full power."""

import math
from dataclasses import dataclass

import numpy as np

from sync_gym._support.checks import whole
from sync_gym.laws import CompiledAgent, Control, Pointer, View, command_cells, finish, law, write_normals
from sync_gym.problem import Problem

_HOLD = 0.05


@law
def _random(view: View, params: Pointer) -> None:
    write_normals(view, int(params[2]), params[0], params[1])
    finish(view)


@dataclass
class Random(CompiledAgent):
    """An isotropic direction, drawn anew every `control_dt`. The draws are fixed by the start and `seed`.

    Where 0.05 is no multiple of a problem's `dt`, the nearest one takes its place.
    """

    seed: int = 0
    control_dt: float = _HOLD

    def __post_init__(self) -> None:
        whole("seed", self.seed, 0, 2**52)
        self._nearest = _HOLD

    def prepare(self, problem: Problem) -> None:
        if self.control_dt in (_HOLD, self._nearest):
            nearest = max(1, round(_HOLD / problem.dt)) * problem.dt
            self.control_dt = self._nearest = _HOLD if math.isclose(nearest, _HOLD) else round(nearest, 14)
        super().prepare(problem)

    def control(self, problem: Problem) -> Control:
        cells = command_cells(problem.actuation).max() + 1  # the inputs pick theirs from among these
        params = np.array([self.seed, problem.steps_in(self.control_dt), cells], float)
        return Control(_random, params, writes_command=True)
