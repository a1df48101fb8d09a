"""What counts as done."""

import math
from dataclasses import dataclass
from typing import Any

SIGNS = {"sync": 1, "desync": -1, "none": 0}


@dataclass(frozen=True)
class Goal:
    """The goal of a `Problem`, as `problem.objective` gives it. Its methods take numbers, or arrays of any library.

    An episode keeps a count, `held`, of the steps in a row at which the goal has held, the present one included.
    """

    r_target: float
    sign: int = 1
    """1 where r must rise to the target, -1 where it must fall, and 0 where there is no goal."""
    dwell_steps: int = 0
    """The steps before the last at which the goal must have held too."""
    held_at_start: float = 1.0
    """`held` for a start inside the target. It is less than 1 where the dwell ends between two steps."""

    @classmethod
    def of(cls, goal: str, r_target: float, dwell: float, dt: float) -> "Goal":
        steps = math.floor(dwell / dt + 1e-9)
        return cls(r_target, SIGNS[goal], steps, 1.0 if dwell / dt - steps < 1e-9 else 0.25)

    def margin(self, r: Any) -> Any:
        """How far r is past the target; negative while it falls short."""
        return self.sign * (r - self.r_target)

    def holds(self, r: Any) -> Any:
        return self._is_met(self.margin(r))

    def _is_met(self, margin: Any) -> Any:
        return margin >= (0 if self.sign else math.inf)

    def is_done(self, held: Any) -> Any:
        return held > self.dwell_steps + 0.5

    def share_done(self, held: Any) -> Any:
        """Of the dwell, from 0 to 1."""
        return (held - 1) * (held > 1) / max(self.dwell_steps, 1)

    def __str__(self) -> str:
        return f"r {'>=' if self.sign > 0 else '<='} {self.r_target:g}" if self.sign else "none"
