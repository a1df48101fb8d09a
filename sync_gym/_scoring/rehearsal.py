"""Running a policy in a copy of its own environment, and keeping the controls that reach the simulator.

The score comes from replaying those controls on the benchmark's own episodes. So it is a crossing of the true
dynamics from the seed's start, whatever the wrappers do to rewards, infos and resets.
"""

import inspect
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from sync_gym._engines import AnyEpisodes, Engine
from sync_gym._scoring.stacks import Stack
from sync_gym._scoring.tapes import Recorder, Tape
from sync_gym._support.arrays import indexed
from sync_gym._support.checks import Array
from sync_gym.envs import _layers as layers
from sync_gym.envs._copies import Blueprint, parts_of, snapshot
from sync_gym.envs.simulation import Simulation
from sync_gym.problem import Problem
from sync_gym.systems import FaultySystem

_IDLE_STEPS = 10_000
_REBUILT = (
    "a wrapper builds its inner environment anew, and not as the scored episode. Build it once; or only in reset(), "
    "with the scored problem and engine and the same control_dt, and pass the seed on"
)


class EpisodeError(Exception):
    """The episode in row `args[0]` raised the exception that caused this one."""


def reset_of(policy: Any) -> Callable[[], Any] | None:
    """The `reset()` of the policy, or of the object whose method it is."""
    if isinstance(policy, partial) and not hasattr(policy, "reset"):
        return reset_of(policy.func)
    reset: Any = getattr(policy, "reset", None) or getattr(getattr(policy, "__self__", None), "reset", None)
    try:
        inspect.signature(reset).bind()
    except (TypeError, ValueError):
        return None
    return reset


def restarted(policy: Any) -> Any:
    if reset := reset_of(policy):
        reset()
    return policy


def rehearse(blueprint: Blueprint, batched: bool, episodes: AnyEpisodes, seeds: Array) -> Tape:
    """Play as many of `episodes` at a time as the environment holds, each time on a new copy of (policy, env)."""
    tape, first = Tape(episodes), 0
    while first < len(episodes):
        policy, env = blueprint.copy()
        ask = None if batched and layers.is_vector(env) else Alone(batched, 1)
        player = _Player(env, episodes.problem, episodes.engine, ask)
        rows = np.arange(first, min(first + (player.width or 1), len(episodes)))
        policies = [policy]
        if len(rows) > 1 and not batched:
            each = Blueprint(policy)
            policies += [each.copy() for _ in rows[1:]]
        player.play(policies, episodes, seeds, rows, tape)
        first += len(rows)
    return tape


class PlainLoop:
    """The loop that a user would write: one environment, and one episode after another.

    It uses up its `own` policy and environment. With `fresh`, a policy without `reset()` is copied for each episode.
    """

    def __init__(self, own: tuple[Any, Any], problem: Problem, engine: Engine, ask: "Alone", fresh: bool) -> None:
        self.policy, env = own
        self._copies = snapshot(self.policy, parts_of(env)) if fresh and not reset_of(self.policy) else None
        self._echoed: dict[str, Any] = {}
        for pool in filter(layers.is_pool, Stack(env).layers):
            pool.envs = [_Echo(pool.envs[0], self._echoed, row == 0) for row in range(pool.num_envs)]
        self._player = _Player(env, problem, engine, ask)

    def play(
        self, episodes: AnyEpisodes, seeds: Array, guide: Sequence[Array] | None = None, tape: Tape | None = None
    ) -> Tape:
        tape = tape or Tape(episodes, guide)
        for row in np.arange(len(episodes))[:, None]:
            self._echoed.clear()
            self._player.play([self._copies.copy() if self._copies else self.policy], episodes, seeds, row, tape)
        return tape


class _Echo(gym.Wrapper[Any, Any, Any, Any]):
    """A pool of these plays one episode at its full width: the first runs `env`, and the others repeat its results."""

    def __init__(self, env: Any, latest: dict[str, Any], leads: bool) -> None:
        super().__init__(env)
        self._latest, self._leads = latest, leads

    def _repeat(self, method: str) -> Any:
        return *self._latest[method][:-1], dict(self._latest[method][-1])

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self._leads and (seed is not None or not self._latest):  # the pool's own restarts are no part of the loop
            self._latest["reset"] = self.env.reset(seed=seed, options=options)
        return self._repeat("reset")

    def step(self, action: Any) -> Any:
        if self._leads:
            self._latest["step"] = self.env.step(action)
        return self._repeat("step")


def _freeze(layer: Any, problem: Problem) -> None:
    """Take away a copied layer's step limit, and its learning of statistics if it has any."""
    if "action_kind" in vars(layer):
        layer.action_kind.size(problem)  # prepares a residual action's agent
    if layers.is_a(layer, "TimeLimit"):
        layer._max_episode_steps = sys.maxsize
    elif layers.is_a(layer, "VecNormalize") and not layers.lacks_statistics(layer):
        layer.training = False
    elif hasattr(type(layer), "update_running_mean") and not layers.lacks_statistics(layer):
        layer.update_running_mean = False


class _Player:
    """The usual loop of reset and step, in the dialects of a single environment, Gymnasium's vectors and SB3's.

    It makes `env` pose `problem` on `engine`. Without `ask`, the policy takes all rows at once.
    """

    def __init__(self, env: Any, problem: Problem, engine: Engine, ask: "Alone | None") -> None:
        self.env, self.ask, self.stack = env, ask, Stack(env)
        self.width, self.is_sb3 = self.stack.width, layers.is_a(env, "VecEnv")
        for base in self.stack.bases:
            simulation = base.simulation  # the wrappers refer to this very object, so it is changed in place
            settings = {"problem": problem, "engine": engine}
            Simulation.__init__(simulation, len(simulation.episodes), simulation.control_dt, None, settings)
            vars(base).update(render_mode=None, max_episode_steps=None, problem=simulation.problem)
        for layer in [*self.stack.layers, *self.stack.other_members]:
            _freeze(layer, problem)

    def play(self, policies: list[Any], episodes: AnyEpisodes, seeds: Array, rows: Array, tape: Tape) -> None:
        """Tape the episodes `rows`. Any further rows of the environment repeat the last of them."""
        places = np.arange(self.width or 1)
        padded, wanted = rows[np.minimum(places, len(rows) - 1)], places < len(rows)
        size = len(self.stack.bases[0].simulation.episodes)
        recorders = [  # each holds a view of `wanted`
            Recorder(base.simulation, tape, episodes, padded[at : at + size], wanted[at : at + size])
            for base, at in zip(self.stack.bases, places[::size].tolist(), strict=False)
        ]
        try:
            policies = [restarted(policy) for policy in policies]
            observations = self._reset(seeds[padded].tolist())
            self._adopt_rebuilt(recorders)
            for _ in range(episodes.problem.max_steps + _IDLE_STEPS):
                for recorder in recorders:
                    recorder.close_ended()
                if not wanted.any():
                    return
                observations, done = self._step(self._ask(policies, observations, wanted))
                for recorder in recorders if done.any() else ():
                    recorder.close_ended()
                if (wanted & done).any() and Stack(self.env).bases != self.stack.bases:
                    raise RuntimeError(_REBUILT)
                wanted &= ~done
            raise RuntimeError("the wrappers do not pass the steps on to the environment")
        except FaultySystem:
            raise
        except Exception as error:
            raise EpisodeError(padded[wanted.argmax()]) from error

    def _adopt_rebuilt(self, recorders: list[Recorder]) -> None:
        """Follow the environments that a wrapper has built in its reset."""
        before, self.stack = self.stack, Stack(self.env)
        for recorder, base in zip(recorders, self.stack.bases, strict=True):
            if not recorder.begin(base.simulation):
                raise RuntimeError(_REBUILT)
        known = {id(layer) for layer in [*before.layers, *before.other_members]}
        for layer in [*self.stack.layers, *self.stack.other_members]:
            if id(layer) not in known:
                _freeze(layer, self.stack.problem)

    def _reset(self, seeds: list[int]) -> Any:
        if not self.is_sb3:
            return self.env.reset(seed=seeds if self.width else seeds[0])[0]
        next(layer for layer in self.stack.layers if not layers.is_a(layer, "VecEnvWrapper"))._seeds = seeds
        return self.env.reset()

    def _step(self, actions: Any) -> tuple[Any, Array]:
        if self.is_sb3:
            observations, _, done, _ = self.env.step(actions)
            return observations, np.asarray(done)
        observations, _, terminated, truncated, _ = self.env.step(actions)
        done = np.atleast_1d(np.asarray(terminated) | np.asarray(truncated)).astype(bool)
        if self.width and self.env.metadata.get("autoreset_mode") is AutoresetMode.DISABLED and done.any():
            observations = self.env.reset(options={"reset_mask": done})[0]
        return observations, done

    def _ask(self, policies: list[Any], observations: Any, wanted: Array) -> Any:
        if self.ask is None:
            return _answer(policies[0], observations)
        if self.width is None:
            return self.ask(policies[0], observations)
        rows = np.flatnonzero(wanted).tolist()
        answers = {row: self.ask(policies[row], indexed(observations, row)) for row in rows}
        stack = sys.modules["torch"].stack if hasattr(answers[rows[0]], "detach") else np.stack
        return stack([answers.get(row, answers[rows[0]]) for row in range(self.width)])


class Alone:
    """Asks a policy about one observation.

    A `batched` one is shown one row. If it fails on that, it gets `width` equal rows, for which its memory may be made.
    """

    def __init__(self, batched: bool, width: int) -> None:
        self._batched, self._width, self._rows = batched, width, int(width == 1)

    def __call__(self, policy: Any, observation: Any) -> Any:
        if not self._batched:
            return _answer(policy, observation)
        if not self._rows:
            self._rows = self._width
            with suppress(Exception):
                Alone(True, 1)(snapshot(policy).forked().copy(), observation)
                self._rows = 1
        actions = _answer(policy, indexed(indexed(observation, None), np.zeros(self._rows, int)))
        if np.shape(actions)[:1] != (self._rows,):
            raise ValueError(f"the policy's actions must have a row for each observation, got {np.shape(actions)}")
        return actions[0]


def _answer(policy: Any, observation: Any) -> Any:
    """The policy's action, as NumPy unless the environment itself speaks torch."""
    action = policy(observation)
    if np.ma.is_masked(action):
        raise ValueError("some entries of the action are masked; say what they stand for, as in .filled(0)")
    return action.detach().cpu().numpy() if hasattr(action, "detach") and not hasattr(observation, "detach") else action
