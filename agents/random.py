"""A random direction at full power."""

from dataclasses import dataclass

import numpy as np

from sync_gym.agent import CompiledAgent
from sync_gym.checks import whole
from sync_gym.core.budget import tally
from sync_gym.core.law import Control, law
from sync_gym.core.layout import KEY, LIVE, STEP
from sync_gym.core.rk4 import fill_normal
from sync_gym.core.simd import LANES, Pointer, shifted
from sync_gym.problem import Problem


@law
def _random(
    pack: Pointer, point: Pointer, out: Pointer, params: Pointer, rows: int, group: int, n: int, decide: int
) -> None:
    for lane in range(0, LANES, group):
        if pack[LIVE * LANES + lane] > 0:
            decision = pack[STEP * LANES + lane] // params[1]
            fill_normal(shifted(out, lane), pack[KEY * LANES + lane] + params[0], decision, n, group)
    tally(pack, out, rows)


@dataclass
class Random(CompiledAgent):
    """An isotropic direction, drawn anew every `control_dt`. The draws are fixed by the start and `seed`."""

    seed: int = 0
    control_dt: float = 0.05

    def __post_init__(self) -> None:
        whole("seed", self.seed, 0, 2**52)

    def control(self, problem: Problem) -> Control:
        return Control(_random, np.array([self.seed, problem.steps_in(self.control_dt)], float))
