"""Scoring a policy: a function from an environment's observations to its actions."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from sync_gym._engines import AnyEpisodes, Engine
from sync_gym._scoring.adapter import Adapter, NewLoop
from sync_gym._scoring.adapter import InterfaceWarning as InterfaceWarning
from sync_gym._scoring.rehearsal import Alone, PlainLoop, rehearse, reset_of, restarted
from sync_gym._scoring.stacks import Interface, Stack, in_gymnasium, names
from sync_gym._scoring.tapes import Decider
from sync_gym._support.arrays import indexed
from sync_gym._support.checks import Array, floats
from sync_gym.core.law import Control
from sync_gym.envs import _layers as layers
from sync_gym.envs import actions
from sync_gym.envs._copies import Blueprint, snapshot
from sync_gym.envs.observations import Moments, phase_observations
from sync_gym.family import Family
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State


class _PolicyBase(Adapter):
    """An agent that answers with a whole `Control`, and can say how it connects its policy to the task."""

    saturate = False
    control_dt: float
    sight = "state"
    """What the policy sees, for the board."""
    _keeps_its_rate = True

    @property
    def interface(self) -> str:
        """What the policy sees, what its actions mean and how often it decides, in words."""
        raise NotImplementedError

    def _for_the_board(self) -> tuple[str, str]:
        return self.interface, self.sight

    def _warn_of_blank(self, wrappers: list[Any]) -> None:
        if blank := list(filter(layers.lacks_statistics, wrappers)):
            self._assume(
                f"the statistics of {names(blank)} were never updated, so the policy does not see what it saw in "
                "training. Pass the environment that it was trained in, or load the saved statistics (obs_rms) into it"
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.interface})"


class EnvAgent(_PolicyBase):
    """Scores `policy` by running it in its own environment, through whatever wrappers that has.

    The work is done on copies. Each starts from the scored problem and seed, with running statistics frozen and
    without a `TimeLimit`. Each episode gets a fresh copy of the policy, whose `reset()` is called if it has one.
    `evaluate` replays a few episodes in a plain loop, and scores all that way if they differ.

    Args:
        policy: maps one observation to one action. With `batched`, it maps a batch to a batch; a row keeps its place
            for the whole episode.
        env: the wrapped environment (single, or a vector one of Gymnasium or Stable-Baselines3), or a function
            that makes it. If that function has a parameter `problem`, it is given the scored problem or family.
    """

    def __init__(self, policy: Callable[[Any], Any], env: Any, *, batched: bool = False) -> None:
        super().__init__()
        if not callable(policy):
            raise TypeError(f"policy must be a function of the observation, got {type(policy).__name__}")
        self.policy, self.batched = policy, batched
        self._make_env = None
        if callable(env):
            self._make_env = env if "problem" in inspect.signature(env).parameters else None
            env = env(problem=Problem()) if self._make_env and not _has_default(env, "problem") else env()
        self._use(env)

    def _use(self, env: Any) -> None:
        stack = Stack(env := in_gymnasium(env))
        self.env, self._described, self._own_problem = env, str(stack), stack.problem
        self._inner, self._width = stack.interface, stack.width or 1
        self._foreign, self._posed = stack.foreign, stack.bases[0].simulation.posed
        self.control_dt = self._inner.control_dt
        self.sight = self._inner.sight + " and wrappers" * (self._inner.sight != "state" and not stack.is_blind)
        self.episodes_per_batch = self._width * max(1, 128 // self._width)

    @property
    def interface(self) -> str:
        return f"{self._described}; run in its own environment"

    def _connection(self) -> Interface:
        return self._inner

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"policy": Blueprint((self.policy, self.env), share=False), "env": None, "_foreign": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.policy, self.env = state["policy"].copy()

    def _pose(self, posed: Problem | Family) -> None:
        if self._make_env and posed != self._posed:
            self._use(self._make_env(problem=posed))

    @contextmanager
    def _posed_as(self, posed: Problem | Family) -> Iterator[None]:
        """A family's environment serves all its problems, as it did in training."""
        self._pose(posed)
        make_env, self._make_env = self._make_env, None
        try:
            yield
        finally:
            self._make_env = make_env

    def prepare(self, problem: Problem) -> None:
        self._pose(problem)
        own, needed = self._inner.sizes(self._own_problem), self._inner.sizes(problem)
        if own != needed:
            raise UnsupportedProblem(
                f"its environment (N = {self._own_problem.N}) has {own[0]} observations and {own[1]} actions "
                f"inside the wrappers, but this problem has {needed[0]} and {needed[1]}"
            )
        self._inner.require_same_phases(problem)
        self._warn_of_blank(self._foreign)

    def _fast(self, episodes: AnyEpisodes, seeds: Array, on_copy: bool = False) -> Decider:
        return rehearse(Blueprint((self.policy, self.env)).forked(int(seeds[0])), self.batched, episodes, seeds)

    def _plain_loops(self, problem: Problem, engine: Engine) -> NewLoop:
        self.prepare(problem)
        blueprint, ask = Blueprint((self.policy, self.env)), Alone(self.batched, self._width)
        return lambda fresh: PlainLoop(blueprint.forked().copy(), problem, engine, ask, fresh)

    def act(self, state: State) -> Array:
        raise TypeError("an agent that runs its own environment cannot answer for one state; pass it to evaluate")


class PolicyAgent(_PolicyBase):
    """An agent made of `policy`, asked about many episodes at once. It is faster than `EnvAgent`.

    `evaluate` replays a few episodes in a plain loop, and scores all that way if they differ.

    Args:
        policy: maps observations (B, size) to actions (B, size); with `batched=False`, one to one. Its `reset()`,
            if it has one, is called before each episode.
        env: the environment that the policy was trained in: single, vector or JAX. Its `control_dt` and its
            sync-gym wrappers set the three arguments below, and a warning names any that contradicts it.
        observation: "phases" (the default), "moments", or a `Moments` of another order.
        action: "raw" (the default), "saturated", "harmonic", or a kind from `sync_gym.envs.actions`.
        control_dt: time between decisions; by default 0.05.
        skip_wrappers: the policy itself does what `env`'s other wrappers do. Without it, those that only map an
            observation or an action are still left to the policy, and the rest are run as by `EnvAgent`.
            A warning says which.
    """

    _is_stateless = False
    """Known to answer each row by itself, and to remember nothing."""

    def __init__(
        self,
        policy: Callable[[Array], Any],
        env: Any = None,
        *,
        observation: str | Moments | None = None,
        action: str | actions.ActionKind | None = None,
        control_dt: float | None = None,
        batched: bool = True,
        skip_wrappers: bool = False,
    ) -> None:
        super().__init__()
        self.policy, self.batched, self.control_dt = policy, batched, 0.05 if control_dt is None else control_dt
        self.moments = _named("observation", observation or "phases", {"phases": None, "moments": Moments()})
        kinds = {"raw": actions.Raw(), "saturated": actions.Saturated(), "harmonic": actions.HarmonicSeries()}
        self.action_kind = _named("action", action or "raw", kinds)
        self._runner: EnvAgent | None = None
        self._copies: dict[int, Any] = {}
        self._rows = 1
        self._known = Interface(self.moments, self.action_kind, self.control_dt)
        if env is not None:
            arguments = {"observation": observation, "action": action, "control_dt": control_dt}
            stack, given = Stack(in_gymnasium(env)), [name for name, value in arguments.items() if value is not None]
            if is_flattened := stack.foreign and stack.layers[0] is not env:
                self._run_with(EnvAgent(policy, env, batched=batched))
            self._read(stack, skip_wrappers or bool(is_flattened), given)

    def _read(self, stack: Stack, skip_wrappers: bool, given: list[str]) -> None:
        found, foreign, asked = stack.interface, stack.foreign, self._interface
        used = found.completed_by(asked)
        self.moments, self.action_kind, self.control_dt = used.moments, used.action_kind, used.control_dt
        self._rows, self._known = stack.width or 1, replace(found, N=None, sensor=None)
        if found.sensor and skip_wrappers and foreign:  # a signal has a history, which only its wrapper keeps
            raise ValueError("skip_wrappers does not apply around SignalObservation; give the env without the others")
        if skip_wrappers or _calls_normalize_obs(self.policy, self.batched, stack):
            foreign = [layer for layer in foreign if not skip_wrappers and not layers.is_a(layer, "VecNormalize")]
        if found.sensor or not all(map(layers.is_plain_mapping, foreign)):
            found.require(used)
            self._run_with(EnvAgent(self.policy, stack.layers[0], batched=self.batched))
        if foreign and self._runner:
            self._assume(
                f"{names(stack.foreign)} was run, as EnvAgent(policy, env) does without this warning; "
                "if the policy does that work itself, pass skip_wrappers=True"
            )
        elif foreign:
            self._assume(
                f"{names(foreign)} was NOT run: PolicyAgent leaves it to the policy. To run it, use "
                "EnvAgent(policy, env); if the policy does its work, pass skip_wrappers=True"
            )
        for text in used.overruled({name: asked.words[name] for name in given}):
            self._assume(text)

    def _run_with(self, runner: EnvAgent) -> None:
        self._runner, self.sight, runner.assumptions = runner, runner.sight, self.assumptions

    @property
    def _interface(self) -> Interface:
        return replace(self._known, moments=self.moments, action_kind=self.action_kind, control_dt=self.control_dt)

    @property
    def interface(self) -> str:
        return self._runner.interface if self._runner else str(self._interface)

    def _connection(self) -> Interface:
        return self._runner._inner if self._runner else self._interface

    @property
    def episodes_per_batch(self) -> int | None:
        if "episodes_per_batch" in vars(self):
            return vars(self)["episodes_per_batch"]
        if self._runner:
            return self._runner.episodes_per_batch
        return 1 if reset_of(self.policy) else getattr(self.policy, "episodes_per_batch", None)

    @episodes_per_batch.setter
    def episodes_per_batch(self, count: int | None) -> None:
        vars(self)["episodes_per_batch"] = count

    @property
    def _is_checked(self) -> bool:
        """A subclass with its own `decide` has no plain loop to be compared with."""
        return type(self).decide is PolicyAgent.decide

    @property
    def _uses_original(self) -> bool:  # type: ignore[override]
        return self._runner is None

    def _posed_as(self, posed: Problem | Family) -> AbstractContextManager[None]:
        return self._runner._posed_as(posed) if self._runner else nullcontext()

    def prepare(self, problem: Problem) -> None:
        if self._runner:
            self._runner.prepare(problem)
        else:
            self._interface.require_same_phases(problem)
            if self._known.graph_view:
                self._known.graph_view.of_a_start(problem)  # declines a graph that does not fit

    def _fast(self, episodes: AnyEpisodes, seeds: Array, on_copy: bool = False) -> Decider:
        if self._runner:
            return self._runner._fast(episodes, seeds)
        if not self._is_checked:
            return self
        policy = snapshot(self.policy).forked(int(seeds[0])).copy() if on_copy else self.policy
        return SimpleNamespace(decide=partial(self._decide_together, policy))

    def _plain_loops(self, problem: Problem, engine: Engine) -> NewLoop | None:
        if not self._is_checked:
            return None
        self.prepare(problem)
        if self._runner:
            return self._runner._plain_loops(problem, engine)
        blueprint, ask = snapshot(self.policy).forked(), Alone(self.batched, self._rows)
        make_env = partial(self._interface.environment, problem)
        return lambda fresh: PlainLoop((blueprint.forked().copy(), make_env()), problem, engine, ask, fresh)

    def _observe(self, state: State) -> Any:
        if self._known.graph_view:
            return self._known.graph_view.of(state._episodes())[0]
        observations = phase_observations(state)
        return observations if self.moments is None else self.moments.of(observations, state.problem)

    def _control(self, chosen: Any, state: State) -> Control:
        shape = len(state.episode), self.action_kind.size(state.problem)
        return self.action_kind.control(floats("the policy's actions", chosen, shape), state.problem, lambda: state)

    def _decide_together(self, policy: Any, state: State) -> Control:
        if state._time[0] == 0:
            restarted(policy)
        observations = self._observe(state)
        each = (policy(indexed(observations, row)) for row in range(len(state.episode)))
        return self._control(policy(observations) if self.batched else list(each), state)

    def decide(self, state: State) -> Control:
        """The control for the next `control_dt`. Each episode is asked about alone, on its own copy of the policy."""
        if self._runner:
            self._runner.act(state)
        if self._is_stateless:
            return self._decide_together(self.policy, state)
        episodes, blueprint, ask = state.episode.tolist(), None, Alone(self.batched, self._rows)
        for episode, t in zip(episodes, state._time.tolist(), strict=True):
            if t == 0 or episode not in self._copies:
                blueprint = blueprint or snapshot(self.policy)
                self._copies[episode] = restarted(blueprint.copy())
        observations = self._observe(state)
        return self._control(
            [ask(self._copies[at], indexed(observations, row)) for row, at in enumerate(episodes)], state
        )

    def act(self, state: State) -> np.ndarray:
        return state._episodes().control(self.decide(state))


def _calls_normalize_obs(policy: Any, batched: bool, stack: Stack) -> bool:
    """Whether the policy applies the environment's `VecNormalize` itself. No replay can tell: both readings run."""
    layer = next((layer for layer in stack.foreign if layers.is_a(layer, "VecNormalize")), None)
    if layer is None:
        return False
    from unittest.mock import patch

    copied = snapshot(policy).forked().copy()
    with patch.object(type(layer), "normalize_obs", side_effect=np.copy) as method, suppress(Exception):
        Alone(batched, 1)(copied, np.zeros(layer.observation_space.shape, np.float32))
    return method.called


def _has_default(function: Any, name: str) -> bool:
    return inspect.signature(function).parameters[name].default is not inspect.Parameter.empty


def _named(what: str, value: Any, choices: dict[str, Any]) -> Any:
    if isinstance(value, str) and value not in choices:
        raise ValueError(f"{what} must be one of {', '.join(choices)}; got {value!r}")
    return choices[value] if isinstance(value, str) else value
