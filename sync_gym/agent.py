"""What an agent is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from sync_gym.checks import Array
from sync_gym.core.episodes import Episodes
from sync_gym.core.law import Control
from sync_gym.problem import Problem
from sync_gym.state import State


@runtime_checkable
class Agent(Protocol):
    """Anything with `act`. `evaluate` removes the mean of its answer and scales it to `||u|| = sqrt(P)`.

    Optional attributes:
        control_dt: ask this often and hold the answer, instead of asking at every RK stage.
        saturate = False: `act` returns u itself, which is only shrunk into the power ball.
        reset(state): called with the starts before each batch of episodes, for agents with memory.
        prepare(problem): called before scoring; may raise `UnsupportedProblem`.
        episodes_per_batch: the most episodes to show the agent at once.
    """

    def act(self, state: State) -> Any:
        """A direction of shape (B, N)."""


class CompiledAgent(ABC):
    """An agent whose law runs inside the core, so that a rollout never returns to Python."""

    control_dt: float | None = None

    @abstractmethod
    def control(self, problem: Problem) -> Control:
        """The law and its parameters for `problem`."""

    def prepare(self, problem: Problem) -> None:
        self.control(problem)

    def act(self, state: State) -> Array:
        return Episodes.from_state(state).control(self.control(state.problem))


def runs_compiled(agent: Any) -> bool:
    """False for a `CompiledAgent` with its own `act` or `reset`, which the compiled path would skip."""
    inherited = getattr(agent.act, "__func__", None) is CompiledAgent.act
    return isinstance(agent, CompiledAgent) and inherited and not hasattr(agent, "reset")


class FunctionAgent:
    """A plain function of the state, as an agent. The optional attributes are read from the function."""

    def __init__(self, function: Callable[[State], Any]) -> None:
        self.act = function
        self.name = getattr(function, "__name__", type(function).__name__)
        for attribute in ("control_dt", "saturate", "reset", "prepare"):
            if hasattr(function, attribute):
                setattr(self, attribute, getattr(function, attribute))


def as_agent(candidate: Any) -> Any:
    if isinstance(candidate, type):
        raise TypeError(f"{candidate.__name__} is a class; pass an instance, {candidate.__name__}()")
    if callable(getattr(candidate, "act", None)):
        return candidate
    if callable(candidate):
        return FunctionAgent(candidate)
    hint = f"; use make_agent({candidate!r})" if isinstance(candidate, str) else ""
    raise TypeError(f"an agent has act(state) or is a function of the state, got {type(candidate).__name__}{hint}")


def agent_name(agent: Any) -> str:
    return str(getattr(agent, "name", type(agent).__name__))


class AgentError(ValueError):
    """An agent raised, or answered with NaN or a wrong shape."""

    def __init__(self, agent: str, seed: int, cause: str) -> None:
        super().__init__(agent, seed, cause)
        self.agent, self.seed, self.cause = agent, seed, cause

    def __str__(self) -> str:
        return f"agent {self.agent} failed on seed {self.seed}: {self.cause}"
