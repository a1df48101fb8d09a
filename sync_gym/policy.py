"""Scoring a policy that was trained in the environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sync_gym import actions
from sync_gym.checks import Array, floats
from sync_gym.core.episodes import Episodes
from sync_gym.core.law import Control
from sync_gym.observations import Moments, phase_observations
from sync_gym.state import State


class PolicyAgent:
    """An agent made of `policy`, a function from the environment's observations to its actions.

    Args:
        policy: maps observations (B, size) to actions (B, size); with `batched=False`, one to one.
        env: the environment that the policy was trained in, single or vector. Its `control_dt` and its
            sync-gym wrappers set the three arguments below. Other wrappers that change observations or
            actions are the policy's own business.
        observation: "phases", "moments", or a `Moments` of another order.
        action: "raw", "saturated", "harmonic", or a kind from `sync_gym.actions`.
        control_dt: time between decisions.
    """

    def __init__(
        self,
        policy: Callable[[Array], Any],
        env: Any = None,
        *,
        observation: str | Moments = "phases",
        action: str | actions.ActionKind = "raw",
        control_dt: float = 0.05,
        batched: bool = True,
    ) -> None:
        self.policy, self.batched, self.control_dt = policy, batched, control_dt
        self.moments = _named("observation", observation, {"phases": None, "moments": Moments()})
        kinds = {"raw": actions.Raw(), "saturated": actions.Saturated(), "harmonic": actions.Harmonic()}
        self.action_kind = _named("action", action, kinds)
        while env is not None:
            found = vars(env)
            self.moments = found.get("moments", self.moments)
            self.action_kind = found.get("action_kind", self.action_kind)
            self.control_dt = found.get("control_dt", self.control_dt)
            env = next((found[name] for name in ("env", "venv", "vector_env") if name in found), None)

    def decide(self, state: State) -> Control:
        """The control for the next `control_dt`."""
        observations = phase_observations(state)
        if self.moments is not None:
            observations = self.moments(observations, state.problem.N)
        chosen = self.policy(observations) if self.batched else [self.policy(row) for row in observations]
        shape = len(observations), self.action_kind.size(state.problem)
        return self.action_kind.control(floats("the policy's actions", chosen, shape), state.problem, lambda: state)

    def act(self, state: State) -> np.ndarray:
        return Episodes.from_state(state).control(self.decide(state))

    saturate = False


def _named(what: str, value: Any, choices: dict[str, Any]) -> Any:
    if isinstance(value, str) and value not in choices:
        raise ValueError(f"{what} must be one of {', '.join(choices)}; got {value!r}")
    return choices[value] if isinstance(value, str) else value
