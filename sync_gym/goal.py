"""What counts as done."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Goal:
    """The goal of a `Problem`, as `problem.objective` gives it. Its methods take numbers, or arrays of any library."""

    r_target: float
    sign: int = 1
    """1 where r must rise to the target."""
    dwell_steps: int = 0
    """The steps for which the goal must go on holding."""

    def margin(self, r: Any) -> Any:
        """How far r is past the target; negative while it falls short."""
        return self.sign * (r - self.r_target)

    def holds(self, r: Any) -> Any:
        return self.margin(r) >= 0

    def __str__(self) -> str:
        return f"r >= {self.r_target:g}"
