"""An agent's optional attributes, read in one place."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields

from sync_gym.family import Family
from sync_gym.problem import Problem
from sync_gym.sensors import Sensor, sensor_of
from sync_gym.state import State


def _nothing(problem: Problem) -> None:
    return None


@dataclass(frozen=True)
class Profile:
    """With the defaults of those that the agent lacks. `Agent` says what the first eight mean."""

    control_dt: float | None = None
    saturate: bool = True
    reset: Callable[[State], object] | None = None
    prepare: Callable[[Problem], object] = _nothing
    episodes_per_batch: int | None = None
    pure: bool = False
    open_loop: bool = False
    sees: Sensor | None = None
    """None for the state."""

    # Only our own agents have the rest, each with an underscore before its name.
    posed_as: Callable[[Problem | Family], AbstractContextManager[object]] = nullcontext
    """Around all its episodes. A family's problems are plain, but a policy may need the family's interface."""
    tuned_on: Callable[[Problem], str | None] = _nothing
    """The track whose constants or weights it uses."""
    interpreted: Callable[[], object] | None = None
    """Gives a compiled agent again in plain Python, where an exception has a file and a line."""
    takes_any_shape: bool = False
    """JAX does not compile it again for another number of rows."""

    @classmethod
    def of(cls, agent: object, problem: Problem | None = None) -> "Profile":
        """With a `problem` the agent is first prepared for it, which may set its other attributes."""
        if problem is not None:
            getattr(agent, "prepare", _nothing)(problem)
        given = {}
        for name in OPTIONAL:
            key = name.lstrip("_")
            try:
                given[key] = sensor_of(agent) if name == "sees" else getattr(agent, name, getattr(cls, key))
            except Exception:
                if problem is not None:  # until then, a property may need `prepare`
                    raise
        return cls(**given)  # type: ignore[arg-type]

    def hold(self, problem: Problem) -> int | None:
        """The steps between its decisions, if it does not decide at every instant."""
        return None if self.control_dt is None else problem.steps_in(self.control_dt)


_OURS = "posed_as", "tuned_on", "interpreted", "takes_any_shape"
OPTIONAL = tuple("_" * (one.name in _OURS) + one.name for one in fields(Profile))
"""The attributes' names on an agent."""
