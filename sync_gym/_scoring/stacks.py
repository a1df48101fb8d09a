"""Reading a wrapped environment: what its policy sees, what its actions mean, and how often it decides."""

from dataclasses import dataclass
from typing import Any

from sync_gym._scoring import layers
from sync_gym._scoring.copies import members
from sync_gym.envs.actions import ActionKind, Raw, describe_action
from sync_gym.envs.observations import Moments, phase_space
from sync_gym.envs.simulation import Simulation
from sync_gym.problem import Problem, UnsupportedProblem


@dataclass(frozen=True)
class Interface:
    """What sync-gym's own layers make of observations and actions."""

    moments: Moments | None
    action_kind: ActionKind
    control_dt: float
    N: int | None = None
    """In training, if that is known."""

    def require_same_phases(self, problem: Problem) -> None:
        """Sizes alone can mislead: 15 oscillators give as many observations as 10 with frequencies."""
        if self.moments is None and self.N not in (None, problem.N):
            raise UnsupportedProblem(f"the policy sees the phases of {self.N} oscillators, not {problem.N}")

    def sizes(self, problem: Problem) -> tuple[int, int]:
        """Of an observation and of an action."""
        space = self.moments.space() if self.moments else phase_space(problem)
        return space.shape[0], self.action_kind.size(problem)

    def __str__(self) -> str:
        action = describe_action(self.action_kind)
        details = ", ".join(f"{key} {action[key]}" for key in ("name", "order", "scale") if key in action)
        seen = f"moments to order {self.moments.order}" if self.moments else "phases"
        return f"sees {seen}; {action['action']} actions{f' ({details})' if details else ''} every {self.control_dt:g}"


class Stack:
    """The layers of `env`, outermost first. Below a pool of environments they are those of its first."""

    def __init__(self, env: Any) -> None:
        self.layers: list[Any] = []
        self.bases: list[Any] = []
        """The sync-gym environments at the bottom: one, or one for each member of a pool."""
        self.other_members: list[Any] = []
        """The layers of a pool's other members."""
        layer = env
        while hasattr(layer, "__dict__"):
            self.layers.append(layer)
            if layers.is_pool(layer):
                self._read_pool([Stack(member) for member in members(layer)])
                return
            layer = layers.inside(layer)
        base = self.layers[-1] if self.layers else env
        if not isinstance(getattr(base, "__dict__", {}).get("simulation"), Simulation):
            raise TypeError(f"env must be KuramotoSync-v0, in any wrappers; found {type(base).__name__} at its core")
        self.bases = [base]

    def _read_pool(self, stacks: list["Stack"]) -> None:
        if len(kinds := sorted({str(stack) for stack in stacks})) > 1:
            raise ValueError(f"the vector environment's members differ ({kinds[0]}, against {kinds[1]}); give one")
        self.layers += stacks[0].layers
        self.other_members = [layer for stack in stacks[1:] for layer in stack.layers]
        self.bases = [base for stack in stacks for base in stack.bases]

    @property
    def problem(self) -> Problem:
        return self.bases[0].simulation.problem

    @property
    def width(self) -> int | None:
        """The number of environments, or None for a single one."""
        return int(self.layers[0].num_envs) if layers.is_vector(self.layers[0]) else None

    @property
    def interface(self) -> Interface:
        found: dict[str, Any] = {"moments": None, "action_kind": Raw()}
        for layer in self.layers:
            if isinstance(vars(layer).get("simulation"), Simulation):
                found |= {name: vars(layer)[name] for name in found if name in vars(layer)}
        return Interface(**found, control_dt=self.bases[0].simulation.control_dt, N=self.problem.N)

    @property
    def foreign(self) -> list[Any]:
        """The layers that are not sync-gym's and may change what the policy sees or does."""
        known = layers.is_ours, layers.is_pool, layers.is_bookkeeping, layers.changes_rewards_only
        return [layer for layer in self.layers if not any(test(layer) for test in known)]

    def __str__(self) -> str:
        return str(self.interface) + (f"; through {names(self.foreign)}" if self.foreign else "")


def names(wrappers: list[Any]) -> str:
    return ", ".join(type(wrapper).__name__ for wrapper in reversed(wrappers))
