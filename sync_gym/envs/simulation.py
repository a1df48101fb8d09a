"""What the single and the vector environment share. A single environment is a batch of one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from sync_gym._engines import Episodes, blank_episodes, choose_engine
from sync_gym._support.checks import Array, finite
from sync_gym.core.law import Control
from sync_gym.envs.actions import ActionKind, Raw, describe_action
from sync_gym.envs.observations import _own_observation, phase_space, stamped
from sync_gym.envs.registration import problem_from
from sync_gym.seeds import _draw
from sync_gym.state import State

MAX_OSCILLATORS = 50_000_000
RENDER_MODES = ["human", "rgb_array"]
_RAW = Raw()


class _Fixed:
    """An attribute of an environment that its simulation has fixed. Assigning another value would be ignored."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, env: Any, value: Any) -> None:
        if "simulation" in vars(env) and value != getattr(env.simulation, self._name):
            raise AttributeError(
                f"{self._name} is fixed when the environment is made; make another with "
                f'gym.make("KuramotoSync-v0", {self._name}=...), or with gym.make_vec'
            )
        vars(env)[self._name] = value


class Simulation:
    """`observer`, if set, is told of each start, and each control passes through it: so scoring records an env.

    `listeners` are told after each start and step, for wrappers that measure the episodes.
    """

    observer: Any = None

    def __init__(self, count: int, control_dt: float, render_mode: str | None, settings: dict[str, Any]) -> None:
        settings = dict(settings)
        engine, device = settings.pop("engine", None), settings.pop("device", None)
        self.problem = problem_from(settings)
        if count * self.problem.N > MAX_OSCILLATORS:
            raise ValueError(f"num_envs * N = {count * self.problem.N:,} is past the limit of {MAX_OSCILLATORS:,}")
        if render_mode not in (None, *RENDER_MODES):
            raise ValueError(f"render_mode must be one of {RENDER_MODES} or None, got {render_mode!r}")
        self.hold = self.problem.steps_in(control_dt)
        engine = choose_engine(self.problem, engine, device)
        self.observation_space = phase_space(self.problem)
        self.control_dt = control_dt
        self.action_space = self.space_of(_RAW)
        self.action_shape = (self.problem.actuation.size,)
        self.episodes = blank_episodes(self.problem, count, engine)
        self.started = False
        self._further_info = ["margin"] * (self.problem.system is not None) + ["dwell_done"] * (self.problem.dwell > 0)
        self._first_theta = np.zeros((count, self.problem.N))
        self._observation_shape = count, *self.observation_space.shape
        self.listeners: list[Any] = vars(self).get("listeners", [])  # they outlast a change of the problem
        for listener in self.listeners:
            listener.on_setup(self)
        self.viewer: Any = None
        if render_mode is not None:
            from sync_gym._rendering.viewer import Viewer

            self.viewer = Viewer(self.problem, count, render_mode, control_dt)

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
            **({"shows": _own_observation(self.problem), "size": size} if self.problem.system else {}),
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
    ) -> None:
        starts = _draw(self.problem, generators)
        if theta is not None:
            starts = starts._replace(theta=theta[rows])
        self.episodes.start(rows, starts, observations)
        self._first_theta[rows] = starts.theta
        self.started = True
        if self.observer:
            self.observer.on_start(rows, observations)
        for listener in self.listeners:
            listener.on_start(rows)
        if self.viewer:
            self.viewer.follow_restart(rows, self.episodes)

    def start_from(self, rows: Array, source: Episodes, source_rows: Array, observations: Array) -> None:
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

    def step(self, action: Any, shape: tuple[int, ...]) -> Array:
        """Apply actions of `shape`, or the `Control` that an action wrapper made, and return the observations."""
        self.require_started()
        if not isinstance(action, Control):
            actions = finite("action", action, shape).reshape(-1, shape[-1])
            action = _RAW.control(actions, self.problem, self.state)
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
