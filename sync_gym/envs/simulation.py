"""What the single and the vector environment share. A single environment is a batch of one."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from sync_gym._engines import AnyEpisodes, choose_engine, wrapped_phases
from sync_gym._portable.examination import measures_of, own_observation, warn_before_training
from sync_gym._support.checks import Array, finite
from sync_gym.core.law import Control
from sync_gym.envs._members import Controls, rows_of
from sync_gym.envs.actions import ActionKind, Raw, describe_action
from sync_gym.envs.observations import phase_space, stamped
from sync_gym.envs.registration import problem_from
from sync_gym.problem import Problem
from sync_gym.state import State
from sync_gym.systems._traits import KURAMOTO

MAX_OSCILLATORS = 50_000_000
RENDER_MODES = ["human", "rgb_array"]
_RAW = Raw()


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


class _Observer(Protocol):
    """Is told of each start, and each control passes through it: so scoring records an environment."""

    def on_start(self, rows: Array, observations: Array) -> None: ...
    def on_control(self, control: Any) -> Control: ...


class _Listener(Protocol):
    """Is told after each start and step, for a wrapper that measures the episodes."""

    def on_setup(self, simulation: "Simulation") -> None: ...
    def on_start(self, rows: Array) -> None: ...
    def on_step(self) -> None: ...


class Simulation:
    """`posed` is the `Problem` or `Family` that was given. For a family, `problem` stands for what all rows share."""

    observer: _Observer | None = None
    made_as: Mapping[str, object] = {}
    """What `gym.make` adds to the note on its action spaces: its track's `signal_noise`, and its `task`."""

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
        warn_before_training(self.problem)
        self.observation_space = phase_space(self.posed)
        self.control_dt = control_dt
        self.action_space = self.space_of(_RAW)
        self.action_shape = (self.problem.actuation.size,)
        self._rows = rows_of(self.posed, count, engine)
        self.parts, self.episodes, self.started = self._rows.parts, self._rows.episodes, False
        self._shows_margin = not self.posed._has_only(KURAMOTO)  # elsewhere r tells it
        self._has_cost, self._measures = self.problem._has_cost, measures_of(self.problem)
        self._first_theta = np.zeros((count, self.problem.N))
        self._observation_shape = count, *self.observation_space.shape
        self.listeners: list[_Listener] = vars(self).get("listeners", [])  # they outlast a change of the problem
        for listener in self.listeners:
            listener.on_setup(self)
        self.viewer = None
        if render_mode is not None:
            from sync_gym._rendering.viewer import Viewers

            self.viewer = Viewers(self.parts, render_mode, control_dt)

    def problem_of(self, row: int) -> Problem:
        return self.parts[row // len(self.parts[0])].problem

    def space_of(self, kind: ActionKind) -> Box:
        """The action space of `kind`, with a note of what its actions mean, and of what a system shows."""
        low, high = self.problem.actuation._box if type(kind) is Raw else (-1.0, 1.0)
        space = Box(low, high, (kind.size(self.problem),), np.float32)
        (size,) = self.observation_space.shape
        return stamped(
            space,
            N=self.problem.N,
            extras=self.problem.extra_observations,
            control_dt=self.control_dt,
            **describe_action(kind),
            **self.made_as,
            **({"box": [space.low.tolist(), space.high.tolist()]} if self.problem.limits else {}),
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
        seeded = list(zip(generators, seeds or [None] * len(rows), strict=True))
        self._first_theta[rows] = self._rows.start(rows, seeded, None if theta is None else theta[rows], observations)
        self.started = True
        if self.observer:
            self.observer.on_start(rows, observations)
        for listener in self.listeners:
            listener.on_start(rows)
        if self.viewer:
            self.viewer.follow_restart(rows)

    def start_from(self, rows: Array, source: AnyEpisodes, source_rows: Array, observations: Array) -> None:
        """Replace the starts in `rows` by those of other episodes."""
        self.parts[0].assign(rows, source, source_rows)
        self._first_theta[rows] = wrapped_phases(self.episodes)[rows]
        self.episodes.observe(observations)

    def further_info(self) -> dict[str, Array]:
        """What only some problems add to an info, for each row."""
        info = {"margin": np.array(self.episodes.margin)} if self._shows_margin else {}
        if self._has_cost or self._measures:
            status = self.episodes.status
            info |= {"cost": status.sums[:, 0] * self.problem.dt} if self._has_cost else {}
            info |= {f"mean_{name}": mean for name, mean in zip(self._measures, status.means.T[1:], strict=True)}
        return info | {"dwell_done": self.episodes.status.dwell_done} if self.problem.dwell else info

    def state(self) -> State:
        (episodes,) = self.parts
        return State._of(episodes)

    def require_started(self) -> None:
        if not self.started:
            raise ResetNeeded("call reset() first")

    def control(self, kind: ActionKind, action: object, shape: Any) -> Control | Controls:
        """What actions of `kind` and `shape` mean now."""
        self.require_started()
        return self._rows.control(kind, finite("action", action, shape).reshape(-1, shape[-1]))

    def as_actions(self, control: Control | Controls) -> Array:
        """The raw actions that would give the same commands now."""
        pairs = zip(self.parts, self._rows.each(control), strict=True)
        return np.concatenate([part.problem.actuation._as_actions(part.control(own)) for part, own in pairs])

    def step(self, action: object, shape: tuple[int, ...]) -> Array:
        """Apply actions of `shape`, or the `Control` that an action wrapper made, and return the observations."""
        self.require_started()
        control = action if isinstance(action, Control | Controls) else self.control(_RAW, action, shape)
        observations = self.blank_observations()
        if self.observer:
            control = self.observer.on_control(control)
        self._rows.advance(control, self.hold, observations)
        for listener in self.listeners:
            listener.on_step()
        if self.viewer:
            self.viewer.follow_step(self._rows.each(control))
        return observations

    @property
    def t(self) -> Array:
        return self.episodes.status.t

    @property
    def theta(self) -> Array:
        theta = np.concatenate([wrapped_phases(part) for part in self.parts])
        return np.where(self.episodes.status.steps[:, None] == 0, self._first_theta, theta)

    def render(self) -> list[Array] | None:
        return self.viewer.render() if self.viewer and self.started else None

    def close(self) -> None:
        if self.viewer:
            self.viewer.close()
