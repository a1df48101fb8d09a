"""Running a policy in a copy of its own environment, and keeping the controls that reach the simulator.

The score comes from replaying those controls on the benchmark's own episodes. So it is a crossing of the true
dynamics from the seed's start, whatever the wrappers do to rewards, infos and resets.
"""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from sync_gym._scoring import layers
from sync_gym._scoring.copies import Blueprint
from sync_gym._scoring.memory import restarted
from sync_gym._scoring.stacks import Stack
from sync_gym._support.checks import Array, whole
from sync_gym.core.episodes import Episodes
from sync_gym.core.law import Control
from sync_gym.envs.simulation import Simulation
from sync_gym.problem import Problem
from sync_gym.state import State

MAX_RECORDED = 200_000_000
"""Limit on the numbers in the actions of one episode."""
_IDLE_STEPS = 10_000


class EpisodeError(Exception):
    """The episode in row `args[0]` raised the exception that caused this one."""


class Tape:
    """Each episode's controls, by decision."""

    def __init__(self, episodes: Episodes, hold: int) -> None:
        self.first, self.interval = episodes.first, hold * episodes.problem.dt
        self.lengths = np.zeros(len(episodes), int)
        self._table: list[Array] = []

    def record(self, rows: Array, decision: int, control: Control, values: Array) -> None:
        if decision == len(self._table):
            self._table.append(np.zeros((len(self.lengths), values.shape[1])))
        self._table[decision][rows], self.lengths[rows], self._form = values, decision + 1, control

    def decide(self, state: State) -> Control:
        values = self._table[round(state.t[0] / self.interval)][state.episode - self.first]
        if self._form.direction.size:
            return replace(self._form, direction=values)
        return replace(self._form, coefficients=values)


class _Recorder:
    """Gives one simulation the benchmark's starts, and tapes each row's first episode."""

    def __init__(self, simulation: Simulation, tape: Tape, source: Episodes, rows: Array, wanted: Array) -> None:
        self.simulation, self.tape, self.source, self.rows, self.open = simulation, tape, source, rows, wanted
        self.resetting = True
        simulation.observer = self

    def on_start(self, rows: Array, observations: Array) -> None:
        if self.resetting:
            self.simulation.start_from(rows, self.source, self.rows[rows], observations)
            self.tape.lengths[self.rows[rows][self.open[rows]]] = 0
        else:
            self.open[rows] = False

    def on_control(self, control: Control) -> None:
        episodes = self.simulation.episodes
        live = self.open & episodes.running
        if live.any():
            values = control.direction if control.direction.size else control.coefficients
            decision = int(episodes.steps[live.argmax()]) // self.simulation.hold
            self.tape.record(self.rows[live], decision, control, values[live])


def rehearse(policy: Any, env: Any, batched: bool, episodes: Episodes, seeds: Array) -> Tape:
    """Play all of `episodes`, as many at a time as `env` holds, each time with a fresh copy of it and of `policy`."""
    problem, stack, blueprint = episodes.problem, Stack(env), Blueprint((policy, env))
    hold, width = problem.steps_in(stack.interface.control_dt), stack.width or 1
    whole("N * t_max / control_dt", problem.N * problem.max_steps // hold, 0, MAX_RECORDED)
    tape = Tape(episodes, hold)
    for first in range(0, len(episodes), width):
        wanted = np.arange(first, first + width) < len(episodes)  # a view of it is each recorder's `open`
        rows = np.minimum(np.arange(first, first + width), len(episodes) - 1)
        own_policy, own_env = blueprint.copy()
        own_stack = _prepared(own_env, problem)
        parts = zip(*(np.split(array, len(own_stack.bases)) for array in (rows, wanted)), strict=True)
        recorders = [
            _Recorder(base.simulation, tape, episodes, *part) for base, part in zip(own_stack.bases, parts, strict=True)
        ]
        player = _Player(own_policy, own_stack, batched)
        try:
            player.play(seeds[rows].tolist(), recorders, wanted, problem.max_steps + _IDLE_STEPS)
        except Exception as error:
            raise EpisodeError(rows[player.culprit(wanted)]) from error
    return tape


def _prepared(env: Any, problem: Problem) -> Stack:
    """Make a copied environment pose `problem`, with no window, no step limit and no learning of statistics."""
    stack = Stack(env)
    for base in stack.bases:
        simulation = base.simulation  # the wrappers refer to this very object, so it is changed in place
        Simulation.__init__(simulation, len(simulation.episodes), simulation.control_dt, None, {"problem": problem})
        vars(base).update(problem=simulation.problem, render_mode=None, max_episode_steps=None)
    for layer in [*stack.layers, *stack.other_members]:
        if "action_kind" in vars(layer):
            layer.action_kind.size(problem)  # prepares a residual action's agent
        if layers.is_a(layer, "VecNormalize"):
            layer.training = False
        elif layers.is_a(layer, "TimeLimit"):
            layer._max_episode_steps = sys.maxsize
        elif hasattr(type(layer), "update_running_mean"):
            layer.update_running_mean = False
    return stack


class _Player:
    """The usual loop of reset and step, in the dialects of a single environment, Gymnasium's vectors and SB3's."""

    def __init__(self, policy: Any, stack: Stack, batched: bool) -> None:
        self.env, self.stack, self.batched, self.width = stack.layers[0], stack, batched, stack.width
        self.is_sb3 = layers.is_a(self.env, "VecEnv")
        self._actions: Any = None
        self._asked: int | None = None
        if batched or self.width is None:
            self.policies = [restarted(policy)]
        else:
            blueprint = Blueprint(policy)
            self.policies = [restarted(blueprint.copy()) for _ in range(self.width)]

    def play(self, seeds: list[int], recorders: list[_Recorder], wanted: Array, most_steps: int) -> None:
        observations = self._reset(seeds)
        for recorder in recorders:
            recorder.resetting = False
        for _ in range(most_steps):
            wanted &= np.concatenate([recorder.simulation.episodes.running for recorder in recorders])
            if not wanted.any():
                return
            self._actions = None
            self._actions = self._ask(observations, wanted)
            observations, done = self._step(self._actions)
            wanted &= ~done
        raise RuntimeError("the wrappers do not pass the steps on to the environment")

    def culprit(self, wanted: Array) -> int:
        """The row to blame for an exception."""
        if self.width and isinstance(self._actions, np.ndarray) and self._actions.dtype.kind == "f":
            bad = ~np.isfinite(self._actions).reshape(len(self._actions), -1).all(axis=1)
            if bad.size == self.width and bad.any():
                return int(bad.argmax())
        return int(wanted.argmax()) if self._asked is None else self._asked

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

    def _ask(self, observations: Any, wanted: Array) -> Any:
        if self.batched == (self.width is not None):
            return _answer(self.policies[0], observations)
        if self.batched:
            return _answer(self.policies[0], _index(observations, None))[0]
        answers = {}
        for row in np.flatnonzero(wanted).tolist():
            self._asked = row
            answers[row] = filler = _answer(self.policies[row], _index(observations, row))
        stack = sys.modules["torch"].stack if hasattr(filler, "detach") else np.stack
        return stack([answers.get(row, filler) for row in range(len(wanted))])


def _index(observations: Any, index: int | None) -> Any:
    if isinstance(observations, dict):
        return {key: _index(value, index) for key, value in observations.items()}
    if isinstance(observations, tuple):
        return tuple(_index(value, index) for value in observations)
    return observations[index]


def _answer(policy: Any, observation: Any) -> Any:
    """The policy's action, as NumPy unless the environment itself speaks torch."""
    action = policy(observation)
    if np.ma.is_masked(action):
        raise ValueError("some entries of the action are masked; say what they stand for, as in .filled(0)")
    return action.detach().cpu().numpy() if hasattr(action, "detach") and not hasattr(observation, "detach") else action
