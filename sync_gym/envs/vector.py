"""The native vector environment."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from sync_gym._support.checks import Array, whole
from sync_gym.envs.simulation import Simulation, _Fixed
from sync_gym.envs.single import KuramotoSyncEnv
from sync_gym.problem import Problem

MAX_ENVS = 1_000_000
Info = dict[str, Any]


class KuramotoSyncVectorEnv(VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `KuramotoSyncEnv`, stepped together.

    It behaves as a `SyncVectorEnv` of single environments does, in each `autoreset_mode`.
    `options={"theta": ...}` takes one row of phases for all environments, or one for each.
    `np_random_seed` is the first environment's seed, and `get_attr("np_random_seed")` lists them all.
    """

    metadata = KuramotoSyncEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    problem: Any = _Fixed("posed")
    control_dt: Any = _Fixed()

    def __init__(
        self,
        num_envs: int = 1,
        control_dt: float = 0.05,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **problem: Any,
    ) -> None:
        self.num_envs = whole("num_envs", num_envs, 1, MAX_ENVS)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        unlimited = max_episode_steps is None or max_episode_steps == -1
        self.max_episode_steps = None if unlimited else whole("max_episode_steps", max_episode_steps, 1)
        self.simulation = Simulation(self.num_envs, control_dt, render_mode, problem)
        self.problem, self.control_dt, self.render_mode = self.simulation.posed, control_dt, render_mode
        self.single_observation_space = self.simulation.observation_space
        self.single_action_space = self.simulation.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: list[Any] = [None] * self.num_envs
        self._row_seeds: list[int | None] = [None] * self.num_envs
        self._elapsed = np.zeros(self.num_envs, np.int64)
        self._ended = np.zeros(self.num_envs, bool)

    @property
    def episode_problem(self) -> tuple[Problem, ...]:
        """Each environment's plain problem: `problem`, or the one that a `Family` drew."""
        return tuple(map(self.simulation.problem_of, range(self.num_envs)))

    @property
    def theta(self) -> Array:
        """A copy of the phases, shape (num_envs, N), in float64."""
        return self.simulation.theta

    @property
    def omega(self) -> Array:
        """A copy of the episodes' frequencies."""
        return self.variables["omega"]

    @property
    def variables(self) -> dict[str, Array]:
        """A copy of the system's variables, by name, with a row for each environment."""
        return self.simulation.episodes.variables

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, Info]:
        theta = self.simulation.chosen_phases(options, "reset_mask")
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, at least one of them true")
        seeds = self._seeds(seed)
        observations = self.simulation.blank_observations()
        if not mask.all():
            self.simulation.require_started()
            self.simulation.episodes.observe(observations)
        for row in np.flatnonzero(mask).tolist():
            if seeds[row] is not None or self._generators[row] is None:
                self._generators[row], self._row_seeds[row] = np.random.default_rng(seeds[row]), seeds[row]
        if mask[0] and seeds[0] is not None:
            super().reset(seed=seeds[0])
        self._restart(mask, observations, theta, seeds)
        self._show()
        return observations, self._info(mask)

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Iterable):
            return [whole("seed", seed, 0) + row for row in range(self.num_envs)]
        seeds = [None if one is None else whole("seed", one, 0) for one in seed]
        if len(seeds) != self.num_envs:
            raise ValueError(f"got {len(seeds)} seeds for {self.num_envs} environments")
        return seeds

    def _restart(
        self, mask: Array, observations: Array, theta: Array | None = None, seeds: Sequence[int | None] = ()
    ) -> None:
        rows = np.flatnonzero(mask)
        generators = [self._generators[row] for row in rows.tolist()]
        self.simulation.start(rows, generators, observations, theta, seeds and [seeds[row] for row in rows.tolist()])
        self._elapsed[rows] = 0
        self._ended[rows] = False

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        episodes, problem = self.simulation.episodes, self.simulation.problem
        waiting = self._ended.any()
        if waiting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("autoreset is disabled: reset the finished environments with reset_mask")
        before = episodes.status.sums[:, 0].copy()
        observations = self.simulation.step(actions, (self.num_envs, problem.actuation.size))
        status = episodes.status
        rewards, terminated = (before - status.sums[:, 0]) * problem.dt, status.reached
        finished = terminated | (status.steps >= problem.max_steps)
        self._elapsed += 1
        if waiting:
            rewards[self._ended] = 0
            terminated[self._ended] = finished[self._ended] = False
            self._restart(self._ended, observations)
        truncated = finished & ~terminated
        if self.max_episode_steps is not None:
            truncated |= self._elapsed >= self.max_episode_steps
        self._ended = terminated | truncated

        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._ended.any():
            ended = self._ended.copy()
            final = np.full(self.num_envs, None, object)
            for row in np.flatnonzero(ended).tolist():
                final[row] = observations[row].copy()
            final_info = self._info(ended) | self._outcome(finished, terminated)
            self._restart(ended, observations)
            info = self._info() | _masked({"final_obs": final, "final_info": final_info}, ended)
        else:
            info = self._info() | self._outcome(finished, terminated)
        self._show()
        return observations, rewards, terminated, truncated, info

    def _info(self, mask: Array | None = None) -> Info:
        episodes = self.simulation.episodes
        values = {"r": episodes.r.copy(), "t": (status := episodes.status).t, "power": status.power.copy()}
        values |= self.simulation.further_info()
        if mask is None:
            return _masked(values, np.ones(self.num_envs, bool))
        return _masked({key: value * mask for key, value in values.items()}, mask)

    def _outcome(self, finished: Array, terminated: Array) -> Info:
        successes = finished if self.simulation.problem.goal == "none" else terminated
        info = _masked({"is_success": successes.copy()}, finished) if finished.any() else {}
        return info | (_masked({"t_sync": self.simulation.t * terminated}, terminated) if terminated.any() else {})

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each environment, the attribute `name` or the result of calling it, as `SyncVectorEnv.call` gives."""
        own = {"np_random": self._generators, "np_random_seed": self._row_seeds}
        if name in own:
            return tuple(own[name])
        if name in ("step", "reset"):
            raise ValueError(f"call {name}() on the vector environment itself")
        value = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        value = value(*args, **kwargs) if callable(value) else value
        if name == "variables":
            return tuple({key: array[row] for key, array in value.items()} for row in range(self.num_envs))
        by_row = name in ("theta", "omega", "episode_problem", "render") and value is not None
        return tuple(value) if by_row else (value,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        frames = self.simulation.render()
        return tuple(frames) if frames else None

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "simulation"):  # absent if the constructor raised
            self.simulation.close()


def _masked(values: Info, mask: Array) -> Info:
    """Gymnasium's vector info: beside each key, `_key` says which rows hold a value."""
    return values | {f"_{key}": mask.copy() for key in values}
