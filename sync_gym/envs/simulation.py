"""What the single and the vector environment share. A single environment is a batch of one."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from sync_gym._engines import AnyEpisodes, blank_episodes, choose_engine
from sync_gym._portable.examination import own_observation
from sync_gym._starts import drawn_starts
from sync_gym._support.checks import Array, finite
from sync_gym.core.law import Control
from sync_gym.envs._members import members_of
from sync_gym.envs.actions import ActionKind, Raw, Saturated, describe_action
from sync_gym.envs.observations import phase_space, stamped
from sync_gym.envs.registration import problem_from
from sync_gym.family import Family
from sync_gym.problem import Problem
from sync_gym.state import State

MAX_OSCILLATORS = 50_000_000
RENDER_MODES = ["human", "rgb_array"]
_RAW = Raw()
_RESTART_SEEDS = 2**40, 2**62  # far above every block


class _Fixed:
    """An attribute of an environment that its simulation has fixed. Assigning another value would be ignored."""

    def __init__(self, kept_as: str = "") -> None:
        self._kept_as = kept_as

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, env: Any, value: Any) -> None:
        if "simulation" in vars(env) and value != getattr(env.simulation, self._kept_as or self._name):
            raise AttributeError(
                f"{self._name} is fixed when the environment is made; make another with "
                f'gym.make("KuramotoSync-v0", {self._name}=...), or with gym.make_vec'
            )
        vars(env)[self._name] = value


class _Controls(tuple[Control, ...]):
    """One for each row of a family."""


def _state_of(episodes: AnyEpisodes, row: int) -> State:
    episodes.first = row
    return State._of(episodes)


class Simulation:
    """`observer`, if set, is told of each start, and each control passes through it: so scoring records an env.

    `listeners` are told after each start and step, for wrappers that measure the episodes.
    `posed` is the `Problem` or `Family` that was given. For a family, `problem` stands only for what all rows share.
    """

    observer: Any = None

    def __init__(self, count: int, control_dt: float, render_mode: str | None, settings: dict[str, Any]) -> None:
        settings = dict(settings)
        engine, device = settings.pop("engine", None), settings.pop("device", None)
        self.posed = problem_from(settings)
        self.problem = self.posed._sample
        if count * self.problem.N > MAX_OSCILLATORS:
            raise ValueError(f"num_envs * N = {count * self.problem.N:,} is past the limit of {MAX_OSCILLATORS:,}")
        if render_mode not in (None, *RENDER_MODES):
            raise ValueError(f"render_mode must be one of {RENDER_MODES} or None, got {render_mode!r}")
        self.hold = self.problem.steps_in(control_dt)
        engine = choose_engine(self.problem, engine, device)
        self.observation_space = phase_space(self.posed)
        self.control_dt = control_dt
        self.action_space = self.space_of(_RAW)
        self.action_shape = (self.problem.actuation.size,)
        self.members = members_of(self.posed, count, engine) if isinstance(self.posed, Family) else None
        self.episodes: Any = self.members or blank_episodes(self.problem, count, engine)
        self.started = False
        has_margin = self.problem.system is not None or self.members is not None
        self._further_info = ["margin"] * has_margin + ["dwell_done"] * (self.problem.dwell > 0)
        self._first_theta = np.zeros((count, self.problem.N))
        self._observation_shape = count, *self.observation_space.shape
        self.listeners: list[Any] = vars(self).get("listeners", [])  # they outlast a change of the problem
        for listener in self.listeners:
            listener.on_setup(self)
        self.viewer: Any = None
        if render_mode is not None:
            from sync_gym._rendering.viewer import Viewer, Viewers

            self.viewer = (Viewers if self.members else Viewer)(self.problem, count, render_mode, control_dt)

    def problem_of(self, row: int) -> Problem:
        return self.members.rows[row].problem if self.members else self.problem

    def space_of(self, kind: ActionKind) -> Box:
        """The action space of `kind`, with a note of what its actions mean."""
        space = Box(-1.0, 1.0, (kind.size(self.problem),), np.float32)
        (size,) = self.observation_space.shape
        return stamped(
            space,
            N=self.problem.N,
            extras=self.problem.extra_observations,
            control_dt=self.control_dt,
            **describe_action(kind),
            **({"shows": own_observation(self.problem), "size": size} if self.problem.system else {}),
        )

    def blank_observations(self) -> Array:
        return np.empty(self._observation_shape, np.float32)

    def chosen_phases(self, options: dict[str, Any] | None, *other_options: str) -> Array | None:
        """The phases in `reset`'s options, for every row."""
        options = options or {}
        if unknown := options.keys() - {"theta", *other_options}:
            raise ValueError(f"unknown reset options {sorted(unknown)}; known: {['theta', *other_options]}")
        if options.get("theta") is None:
            return None
        theta = finite("theta", self.problem.in_node_order("theta", options["theta"]))
        shape = self._first_theta.shape
        return np.broadcast_to(finite("theta", theta, shape if theta.ndim > 1 else shape[1:]), shape)

    def start(
        self,
        rows: Array,
        generators: Sequence[np.random.Generator],
        observations: Array,
        theta: Array | None = None,
        seeds: Sequence[int | None] | None = None,
    ) -> None:
        """`seeds` has an entry for each of `rows`: the seed that its generator has just been given, or None."""
        if self.members:
            for row, generator, seed in zip(rows.tolist(), generators, seeds or [None] * len(rows), strict=True):
                if seed is None:  # so that every episode is some seed's
                    generator = np.random.default_rng(seed := int(generator.integers(*_RESTART_SEEDS)))
                given = None if theta is None else theta[row]
                self._first_theta[row] = self.members.start(row, seed, generator, given, observations[row])
        else:
            starts = drawn_starts(self.problem, generators, None if theta is None else theta[rows])
            self.episodes.start(rows, starts, observations)
            self._first_theta[rows] = starts.theta
        self.started = True
        if self.observer:
            self.observer.on_start(rows, observations)
        for listener in self.listeners:
            listener.on_start(rows)
        if self.viewer:
            self.viewer.follow_restart(rows, self.episodes)

    def start_from(self, rows: Array, source: AnyEpisodes, source_rows: Array, observations: Array) -> None:
        """Replace the starts in `rows` by those of other episodes."""
        self.episodes.assign(rows, source, source_rows)
        self._first_theta[rows] = self.episodes.theta[rows]
        self.episodes.observe(observations)

    def further_info(self) -> dict[str, Array]:
        """What only some problems add to an info, for each row."""
        return {name: np.array(getattr(self.episodes, name)) for name in self._further_info}

    def state(self) -> State:
        return State._of(self.episodes)

    def require_started(self) -> None:
        if not self.started:
            raise ResetNeeded("call reset() first")

    def control(self, kind: ActionKind, action: Any, shape: Any) -> "Control | _Controls":
        """What actions of `kind` and `shape` mean now."""
        self.require_started()
        actions = finite("action", action, shape).reshape(-1, shape[-1])
        if self.members is None or type(kind) is Saturated:
            return kind.control(actions, self.problem, self.state)
        if type(kind) is Raw:
            return Control(direction=actions * self.members.amplitudes, saturate=False)
        return _Controls(
            kind.control(actions[row : row + 1], one.problem, partial(_state_of, one, row))
            for row, one in enumerate(self.members.rows)
        )

    def step(self, action: Any, shape: tuple[int, ...]) -> Array:
        """Apply actions of `shape`, or the `Control` that an action wrapper made, and return the observations."""
        self.require_started()
        if not isinstance(action, Control | _Controls):
            action = self.control(_RAW, action, shape)
        observations = self.blank_observations()
        if self.observer:
            action = self.observer.on_control(action)
        self.episodes.advance(action, self.hold, observations)
        for listener in self.listeners:
            listener.on_step()
        if self.viewer:
            self.viewer.follow_step(self.episodes, self.episodes.control(action))
        return observations

    @property
    def t(self) -> Array:
        return self.episodes.steps * self.problem.dt

    @property
    def theta(self) -> Array:
        return np.where(self.episodes.steps[:, None] == 0, self._first_theta, self.episodes.theta)

    def render(self) -> list[Array] | None:
        return self.viewer.render() if self.viewer and self.started else None

    def close(self) -> None:
        if self.viewer:
            self.viewer.close()
