"""Scoring a policy: a function from an environment's observations to its actions."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from sync_gym._scoring import layers, memory
from sync_gym._scoring.copies import Blueprint
from sync_gym._scoring.memory import Memory
from sync_gym._scoring.rehearsal import rehearse
from sync_gym._scoring.stacks import Interface, Stack, names
from sync_gym._support.checks import Array, floats
from sync_gym.core.episodes import Episodes
from sync_gym.core.law import Control
from sync_gym.envs import actions
from sync_gym.envs.observations import Moments, phase_observations
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State

_MAX_PROBES = 1000
_NO_RESET = "the policy has a memory but no reset(), so each episode gets a copy of it as it is now"
_UNREPEATABLE = (
    "the policy answers the same observations differently. If it is random, its score will vary; "
    "if it remembers outside itself, give it a reset(), or episodes will share that memory"
)


class InterfaceWarning(UserWarning):
    """A part of a policy's interface could not be read, and was assumed."""


class _PolicyBase:
    """An agent that answers with a whole `Control`, and can say how it connects its policy to the task."""

    saturate = False
    control_dt: float
    sight = "state"
    """What the policy sees, for the board."""

    def __init__(self) -> None:
        self.assumptions: list[str] = []

    @property
    def interface(self) -> str:
        """What the policy sees, what its actions mean and how often it decides, in words."""
        raise NotImplementedError

    def _assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)
            warnings.warn(text, InterfaceWarning, stacklevel=3)

    def _begin(self, episodes: Episodes, seeds: Array) -> Any:
        """What will `decide` for this batch."""
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.interface})"


class EnvAgent(_PolicyBase):
    """Scores `policy` by running it in its own environment, through whatever wrappers that has.

    The work is done on copies. Each starts from the scored problem and seed, with running statistics frozen and
    without a `TimeLimit`. Each episode gets a fresh copy of the policy, whose `reset()` is called if it has one.

    Args:
        policy: maps one observation to one action. With `batched`, it maps a batch to a batch; a row keeps its place
            for the whole episode.
        env: the wrapped environment (single, or a vector one of Gymnasium or Stable-Baselines3), or a function
            that makes it. If that function has a parameter `problem`, it is given the scored one.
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
        self._probed = False

    def _use(self, env: Any) -> None:
        stack = Stack(env)
        self.env, self._described, self._own_problem = env, str(stack), stack.problem
        self._inner, self._width = stack.interface, stack.width or 1
        self.control_dt = self._inner.control_dt
        self.sight = self._inner.sight + " and wrappers" * (self._inner.sight != "state" and not stack.is_blind)
        self.episodes_per_batch = self._width * max(1, 128 // self._width)

    @property
    def interface(self) -> str:
        return f"{self._described}; run in its own environment"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"policy": Blueprint((self.policy, self.env), share=False), "env": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.policy, self.env = state["policy"].copy()

    def prepare(self, problem: Problem) -> None:
        if self._make_env and problem != self._own_problem:
            self._use(self._make_env(problem=problem))
        own, needed = self._inner.sizes(self._own_problem), self._inner.sizes(problem)
        if own != needed:
            raise UnsupportedProblem(
                f"its environment (N = {self._own_problem.N}) has {own[0]} observations and {own[1]} actions "
                f"inside the wrappers, but this problem has {needed[0]} and {needed[1]}"
            )
        self._inner.require_same_phases(problem)

    def _begin(self, episodes: Episodes, seeds: Array) -> Any:
        if not self._probed:
            self._probed = True
            self._check_memory()
        return rehearse(self.policy, self.env, self.batched, episodes, seeds)

    def _check_memory(self) -> None:
        """Copies keep episodes apart, unless the memory is where they all reach it."""
        one_at_a_time = self.batched or self._width == 1
        if memory.reset_of(self.policy) and one_at_a_time:
            return
        with suppress(Exception):  # a fault of the policy's shows in the run itself, with its seed
            space = Blueprint(getattr(self.env, "single_observation_space", self.env.observation_space), False).copy()
            space.seed(0)
            samples = [space.sample() for _ in range(50)]
            found = memory.find_memory(
                self.policy, [[one] * self._width for one in samples] if self.batched else samples
            )
            if found[0] is Memory.ELSEWHERE:
                self._assume(_UNREPEATABLE)
            elif found[0] is Memory.OWN and not memory.reset_of(self.policy):
                self._assume(_NO_RESET)

    def act(self, state: State) -> Array:
        raise TypeError("an agent that runs its own environment cannot answer for one state; pass it to evaluate")


class PolicyAgent(_PolicyBase):
    """An agent made of `policy`, asked about many episodes at once. It is faster than `EnvAgent`.

    Args:
        policy: maps observations (B, size) to actions (B, size); with `batched=False`, one to one. One that
            remembers is copied for each episode, and its `reset()` is called if it has one.
        env: the environment that the policy was trained in, single or vector. Its `control_dt` and its
            sync-gym wrappers set the three arguments below.
        observation: "phases", "moments", or a `Moments` of another order.
        action: "raw", "saturated", "harmonic", or a kind from `sync_gym.envs.actions`.
        control_dt: time between decisions.
        skip_wrappers: the policy itself does what `env`'s other wrappers do. Without it, those that only map an
            observation or an action are still left to the policy, and the rest are run as by `EnvAgent`.
            A warning says which.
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
        skip_wrappers: bool = False,
    ) -> None:
        super().__init__()
        self.policy, self.batched, self.control_dt = policy, batched, control_dt
        self.moments = _named("observation", observation, {"phases": None, "moments": Moments()})
        kinds = {"raw": actions.Raw(), "saturated": actions.Saturated(), "harmonic": actions.Harmonic()}
        self.action_kind = _named("action", action, kinds)
        self._runner: EnvAgent | None = None
        self._remembers: bool | None = None
        self._copies: dict[int, Any] = {}
        self._rows = 1
        self._extras_seen: int | None = None
        if env is not None:
            self._read(Stack(env), skip_wrappers)

    def _read(self, stack: Stack, skip_wrappers: bool) -> None:
        found, foreign = stack.interface, stack.foreign
        self.moments, self.control_dt = found.moments or self.moments, found.control_dt
        if type(found.action_kind) is not actions.Raw:
            self.action_kind = found.action_kind
        self._rows = stack.width or 1
        self._extras_seen = found.extras
        if found.sensor and (skip_wrappers or not foreign):  # a signal has a history, which only its wrapper keeps
            if foreign:
                raise ValueError(
                    "skip_wrappers does not apply around SignalObservation; give the env without the others"
                )
            self._run_with(EnvAgent(self.policy, stack.layers[0], batched=self.batched))
        if skip_wrappers or not foreign:
            return
        if any(layers.is_a(layer, "VecNormalize") for layer in foreign) and self._normalizes(stack.problem):
            foreign = [layer for layer in foreign if not layers.is_a(layer, "VecNormalize")]
        if all(map(layers.is_plain_mapping, foreign)) and not found.sensor:
            if foreign:
                self._assume(
                    f"{names(foreign)} was NOT run: PolicyAgent leaves it to the policy. To run it, use "
                    "EnvAgent(policy, env); if the policy does its work, pass skip_wrappers=True"
                )
            return
        self._run_with(EnvAgent(self.policy, stack.layers[0], batched=self.batched))
        self._assume(
            f"{names(stack.foreign)} was run, as EnvAgent(policy, env) does without this warning; "
            "if the policy does that work itself, pass skip_wrappers=True"
        )

    def _run_with(self, runner: EnvAgent) -> None:
        self._runner, self.sight, runner.assumptions = runner, runner.sight, self.assumptions

    def _normalizes(self, problem: Problem) -> bool:
        observations = self._probes(problem, 1)
        try:
            asked = Blueprint(self.policy).copy()
            return memory.calls("normalize_obs", asked, observations if self.batched else observations[0])
        except Exception:  # it expects what the wrappers make
            return False

    @property
    def _interface(self) -> Interface:
        return Interface(self.moments, self.action_kind, self.control_dt, extras=self._extras_seen)

    @property
    def interface(self) -> str:
        return self._runner.interface if self._runner else str(self._interface)

    @property
    def episodes_per_batch(self) -> int | None:
        if "episodes_per_batch" in vars(self):
            return vars(self)["episodes_per_batch"]
        if self._runner:
            return self._runner.episodes_per_batch
        # With one episode at a time, reset() also clears a memory that copies would share.
        return 1 if memory.reset_of(self.policy) else getattr(self.policy, "episodes_per_batch", None)

    @episodes_per_batch.setter
    def episodes_per_batch(self, count: int | None) -> None:
        vars(self)["episodes_per_batch"] = count

    def prepare(self, problem: Problem) -> None:
        if self._runner:
            self._runner.prepare(problem)
        else:
            self._interface.require_same_phases(problem)

    def _begin(self, episodes: Episodes, seeds: Array) -> Any:
        self._copies = {}
        return self._runner._begin(episodes, seeds) if self._runner else self

    def _observe(self, state: State) -> Array:
        observations = phase_observations(state)
        return observations if self.moments is None else self.moments.of(observations, state.problem)

    def _probes(self, problem: Problem, count: int) -> Array:
        theta = np.random.default_rng([0, 3, 3]).uniform(0, 2 * np.pi, (count, problem.N))
        return self._observe(State.from_phases(theta * np.linspace(1, 0.2, count)[:, None], problem))

    def _find_memory(self, problem: Problem) -> bool:
        """Whether each episode needs a policy of its own. Also settles how many rows such a one is shown."""
        count = min(int(problem.t_max / self.control_dt) + 2, _MAX_PROBES, 2 + 10**6 // problem.N)
        probes, size = self._probes(problem, count), self.action_kind.size(problem)
        if self.batched:
            with suppress(Exception):  # a memory may be allocated for just the environment's number of rows
                trial = memory.restarted(Blueprint(self.policy).copy())
                floats("", trial(probes[:1].copy()), (1, size))
                self._rows = 1
        if memory.reset_of(self.policy):
            return True
        try:
            rows = [np.broadcast_to(one, (self._rows, len(one))) for one in probes] if self.batched else list(probes)
            found, changed = memory.find_memory(self.policy, rows)
        except Exception:  # a fault of the policy's shows in the run itself, with its seed
            return False
        if found is not Memory.NONE:
            self._assume(_NO_RESET if found is Memory.OWN else _UNREPEATABLE)
        return found is Memory.OWN or changed

    def _ask_apart(self, observations: Array, state: State) -> list[Any]:
        episodes, blueprint = state.episode.tolist(), None
        for episode, t in zip(episodes, state.t.tolist(), strict=True):
            if t == 0 or episode not in self._copies:
                if len(episodes) == 1 and memory.reset_of(self.policy) and not self._copies:
                    self._copies[episode] = memory.restarted(self.policy)
                else:
                    blueprint = blueprint or Blueprint(self.policy)
                    self._copies[episode] = memory.restarted(blueprint.copy())
        pairs = zip((self._copies[episode] for episode in episodes), observations, strict=True)
        return [own(np.tile(one, (self._rows, 1)))[0] if self.batched else own(one) for own, one in pairs]

    def decide(self, state: State) -> Control:
        """The control for the next `control_dt`."""
        if self._runner:
            self._runner.act(state)
        if self._remembers is None:
            self._remembers = self._find_memory(state.problem)
        observations = self._observe(state)
        if self._remembers:
            chosen = self._ask_apart(observations, state)
        else:
            chosen = self.policy(observations) if self.batched else [self.policy(row) for row in observations]
        shape = len(observations), self.action_kind.size(state.problem)
        return self.action_kind.control(floats("the policy's actions", chosen, shape), state.problem, lambda: state)

    def act(self, state: State) -> np.ndarray:
        return state._episodes().control(self.decide(state))


def _has_default(function: Any, name: str) -> bool:
    return inspect.signature(function).parameters[name].default is not inspect.Parameter.empty


def _named(what: str, value: Any, choices: dict[str, Any]) -> Any:
    if isinstance(value, str) and value not in choices:
        raise ValueError(f"{what} must be one of {', '.join(choices)}; got {value!r}")
    return choices[value] if isinstance(value, str) else value
