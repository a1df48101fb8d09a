"""What an agent is."""

import importlib
import inspect
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, is_dataclass, replace
from functools import partial
from os import fspath
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sync_gym._profile import OPTIONAL, Profile
from sync_gym._support.checks import Array
from sync_gym._support.user_code import parse_call
from sync_gym.core.law import Control
from sync_gym.problem import Problem
from sync_gym.state import State


@runtime_checkable
class Agent(Protocol):
    """Anything with `act`. `evaluate` scales its answer to the budget, after removing its mean where u = v.

    Optional attributes:
        control_dt: ask this often and hold the answer, instead of asking at every RK stage.
        saturate = False: `act` returns u itself, which is only shrunk into the power ball.
        reset(state): called with the starts before each batch of episodes, for agents with memory.
        prepare(problem): called before scoring; may raise `UnsupportedProblem`.
        episodes_per_batch: the most episodes to show the agent at once.
        pure = True: `act` depends on the state alone, changes nothing, and works on the engine's arrays. Numba or
            JAX then compiles it into the loop, unless it has a `control_dt`.
        open_loop = True: it plans from the start alone. The board says so.
        sees = "signal", or a `Sensor`: `act` and `reset` get a `Signal` and no `State`. This needs a `control_dt`.
    """

    def act(self, state: State) -> Any:
        """A direction of shape (B, m), where m = N unless the problem has `inputs`."""


class CompiledAgent(ABC):
    """An agent whose law runs inside the core, so that a rollout never returns to Python."""

    control_dt: float | None = None

    @abstractmethod
    def control(self, problem: Problem) -> Control:
        """The law and its parameters for `problem`."""

    def prepare(self, problem: Problem) -> None:
        self.control(problem)

    def act(self, state: State) -> Array:
        return state._episodes().control(compiled_control(self, state.problem))


def compiled_control(agent: CompiledAgent, problem: Problem) -> Control:
    """The agent's law, under its optional `saturate`."""
    control = agent.control(problem)
    return control if Profile.of(agent).saturate else replace(control, saturate=False, greedy=False)


def runs_compiled(agent: object) -> bool:
    """False for a `CompiledAgent` with its own `act` or `reset`, which the compiled path would skip."""
    inherited = isinstance(agent, CompiledAgent) and getattr(agent.act, "__func__", None) is CompiledAgent.act
    return inherited and Profile.of(agent).reset is None


class FunctionAgent:
    """A function of the state, as an agent. The optional attributes are read from it, or from what it stands for."""

    def __init__(self, function: Callable[[State], Any]) -> None:
        self.act = function
        holders = list(_holders(function))
        self.name = next((one.__name__ for one in holders if hasattr(one, "__name__")), type(holders[-1]).__name__)

    def __getattr__(self, name: str) -> Any:
        for holder in _holders(self.act) if name in OPTIONAL else ():
            if hasattr(holder, name):
                return getattr(holder, name)
        raise AttributeError(name)


def _holders(function: object) -> Iterator[object]:
    """`function`, then whatever it passes its call on to: a partial's function, or the object of an `act` method."""
    yield function
    if isinstance(function, partial):
        yield from _holders(function.func)
    elif inspect.ismethod(function) and function.__name__ in ("act", "__call__"):
        yield function.__self__


def as_agent(candidate: object) -> Any:
    if isinstance(candidate, type):
        raise TypeError(f"{candidate.__name__} is a class; pass an instance, {candidate.__name__}()")
    if callable(getattr(candidate, "act", None)):
        return candidate
    if callable(candidate):
        return FunctionAgent(candidate)
    hint = f"; use make_agent({candidate!r})" if isinstance(candidate, str) else ""
    raise TypeError(f"an agent has act(state) or is a function of the state, got {type(candidate).__name__}{hint}")


def resolve_agent(candidate: object) -> Any:
    """An agent from an agent, from a name such as "geometric(rho=0.7)", or from what `agent_recipe` returns."""
    if not isinstance(candidate, str | Mapping):
        return as_agent(candidate)
    name, arguments = parse_call(candidate) if isinstance(candidate, str) else _unpacked(**candidate)
    # Against the order of the layers: the registry knows every agent, and they build on this module.
    return importlib.import_module("sync_gym.agents.registry").make_agent(name, **arguments)


def _unpacked(name: str, arguments: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    return name, arguments


def agent_recipe(agent: object) -> Any:
    """JSON values from which `resolve_agent` makes the agent again."""
    if isinstance(agent, str | Mapping):
        return agent
    recipe = getattr(agent, "_recipe", None)
    if type(agent).__module__.startswith("sync_gym.agents.") and is_dataclass(agent) and not isinstance(agent, type):
        recipe = {"name": f"{type(agent).__module__}:{type(agent).__name__}", "arguments": asdict(agent)}
    if recipe is None:
        raise TypeError(f"the agent {agent_name(agent)} has no name to be saved under; give one, as in my.py:Mine")
    return json.loads(
        json.dumps(recipe, default=lambda value: np.asarray(value).tolist() if np.ndim(value) else fspath(value))
    )


def agent_name(agent: object) -> str:
    return str(getattr(agent, "name", type(agent).__name__))


class AgentError(ValueError):
    """An agent raised, or answered with NaN or a wrong shape."""

    def __init__(self, agent: str, seed: int, cause: str) -> None:
        super().__init__(agent, seed, cause)
        self.agent, self.seed, self.cause = agent, seed, cause

    def __str__(self) -> str:
        return f"agent {self.agent} failed on seed {self.seed}: {self.cause}"
