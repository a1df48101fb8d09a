"""What an action can mean. Each kind turns a batch of actions into a `Control` for the engine.

The environment, its wrappers and `PolicyAgent` all go through these, so a policy is scored exactly as it
was trained.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sync_gym._engines import library_of
from sync_gym._profile import Profile
from sync_gym._support.checks import Array, finite, real, whole
from sync_gym._support.imports import old_names
from sync_gym.agent import agent_name, agent_recipe, resolve_agent
from sync_gym.core.harmonics import held_coefficients
from sync_gym.core.law import Control
from sync_gym.core.layout import MAX_ORDER
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State

LazyState = Callable[[], State]


class ActionKind(Protocol):
    def size(self, problem: Problem) -> int: ...

    def control(self, actions: Array, problem: Problem, state: LazyState) -> Control: ...


class Raw:
    """v = sqrt(P) * action, shrunk into the power ball. With limits, each input's widest takes the place of sqrt(P)."""

    def size(self, problem: Problem) -> int:
        return problem.actuation.size

    def control(self, actions: Array, problem: Problem, state: LazyState) -> Control:
        is_unit = problem.P == 1 and problem.limits is None
        return Control(direction=actions if is_unit else actions * problem.actuation.scale, saturate=False)


class Saturated(Raw):
    """The action is a direction, scaled to the full budget."""

    def control(self, actions: Array, problem: Problem, state: LazyState) -> Control:
        return Control(direction=actions)


@dataclass(frozen=True)
class HarmonicSeries:
    """u_i ~ -sin(phi_i) + scale * sum_k a_k sin(k phi_i) + b_k cos(k phi_i), for action (a_1..a_H, b_1..b_H)."""

    order: int = 3
    scale: float = 1.0

    def __post_init__(self) -> None:
        whole("order", self.order, 1, MAX_ORDER)
        real("scale", self.scale, positive=True)

    def size(self, problem: Problem) -> int:
        if not problem._aims_at_r:
            lack = "problem has no goal" if problem.goal == "none" else "system has a margin of its own"
            raise UnsupportedProblem(f"harmonic actions steer by r, but this {lack}")
        return 2 * int(self.order)

    def control(self, actions: Array, problem: Problem, state: LazyState) -> Control:
        coefficients = self.scale * actions
        coefficients[:, 0] -= 1
        return Control(held_coefficients, np.array([float(self.order)]), coefficients=coefficients, towards_goal=True)


class Residual(Raw):
    """u = the agent's control + scale * sqrt(P) * action, held, and shrunk into the power ball."""

    def __init__(self, agent: Any, scale: float = 1.0) -> None:
        self.agent, self.scale = resolve_agent(agent), real("scale", scale, positive=True)
        self._profile = Profile.of(self.agent)
        if self._profile.sees:
            raise UnsupportedProblem("a residual action shows its agent the state, but this one sees only a signal")

    def size(self, problem: Problem) -> int:
        self._profile = Profile.of(self.agent, problem)
        return problem.actuation.size

    def control(self, actions: Array, problem: Problem, state: LazyState) -> Control:
        now, profile = state(), self._profile
        with library_of(episodes := now._episodes()).asking():
            if profile.reset and (now._time == 0).any():
                profile.reset(now.take(now._time == 0))
            direction = finite("the base agent's answer", self.agent.act(now), actions.shape)
        base = episodes.control(Control(direction=direction, saturate=profile.saturate))
        return Control(direction=base + self.scale * problem.actuation.scale * actions, saturate=False)


def describe_action(kind: ActionKind) -> dict[str, Any]:
    """`kind` as plain values."""
    if isinstance(kind, Residual):
        try:
            recipe = agent_recipe(kind.agent)
        except TypeError:
            recipe = None
        return {"action": "residual", "agent": recipe, "name": agent_name(kind.agent), "scale": kind.scale}
    if isinstance(kind, HarmonicSeries):
        return {"action": "harmonic", "order": int(kind.order), "scale": float(kind.scale)}
    return {"action": type(kind).__name__.lower()}


__getattr__ = old_names(__name__)
