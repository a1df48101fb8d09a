"""What the controller can do."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Actuation:
    """The actuation of a `Problem`, as `problem.actuation` gives it: sum u = 0 and ||u||^2 <= P."""

    N: int
    P: float

    @property
    def size(self) -> int:
        """The entries of an action or a direction."""
        return self.N

    @property
    def amplitude(self) -> float:
        """The largest norm of a control."""
        return float(self.P**0.5)
