"""The task for many agents, as a PettingZoo environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from sync_gym._engines import seeded_episodes
from sync_gym._support.arrays import UNBOUNDED
from sync_gym._support.checks import Array, finite, require
from sync_gym.envs._neighbourhoods import NEIGHBOUR, OWN, Neighbourhoods, agent_names, places_for, shares
from sync_gym.envs.registration import problem_from
from sync_gym.envs.simulation import RENDER_MODES
from sync_gym.envs.single import KuramotoSyncEnv
from sync_gym.problem import Problem

require("marl", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["KuramotoSyncParallelEnv", "parallel_env"]


def _keeping_the_mean(problem: Problem) -> Problem:
    return problem._changed(inputs=range(problem.N)) if problem.actuation.is_plain else problem


class KuramotoSyncParallelEnv(ParallelEnv):
    """An agent for each of the m inputs, "input_0" and on. Each sees only its own node and that node's neighbours.

    ## Action
    `Box(-1, 1, (1,), float32)`. It is clipped to that box, and the command is `sqrt(P / m)` times it. No mean is
    removed and no common scale is applied, so one agent's action never changes another's command. With
    `limits`, the box and the command are those of `KuramotoSync-v0`, less one fixed share if all at their limits would
    pass the budget.

    ## Observation
    float32: the entries that `own_features` names, then those of `neighbour_features` for each of `max_neighbours`
    places. A neighbour is a node that pulls this one, and places that are left over hold zeros.

    - Own: `omega`, the frequency less `omega_mean`; `cos_theta` and `sin_theta`, which are 0 without a `response`.
    - A neighbour's: `weight`, the edge's gain (K / n) A_ij; `cos` and `sin` of theta_j - theta_i; `omega`.

    A system's `node_features` follow in both. Where `inputs` is a matrix, an input's own node is the one that it
    drives most. `state()` is the observation of `KuramotoSync-v0`, for a central critic.

    ## Reward, end and info
    Those of `KuramotoSync-v0`, the same for all agents. The info tells of the whole state, so it is for logs.

    ## Arguments
    Those of `gym.make`, and `max_neighbours`: by default the most that an agent has, or N - 1 for a `Family`.
    """

    metadata = {"name": "kuramoto_sync_v0", "render_modes": RENDER_MODES, "render_fps": 20}  # noqa: RUF012

    def __init__(
        self,
        control_dt: float = 0.05,
        render_mode: str | None = None,
        max_neighbours: int | None = None,
        **problem: Any,
    ) -> None:
        engine = {name: problem.pop(name, None) for name in ("engine", "device")}
        self.problem = problem_from(problem)
        self._env = KuramotoSyncEnv(control_dt, render_mode, problem=self.problem._mapped(_keeping_the_mean), **engine)
        self.control_dt, self.render_mode, simulation = control_dt, render_mode, self._env.simulation
        self._views = Neighbourhoods(sample := simulation.problem, places_for(self.problem, max_neighbours))
        seen, further = self._views(seeded_episodes(sample, [0], simulation.episodes.engine))
        self.max_neighbours, self.state_space = self._views.slots, self._env.observation_space
        self.own_features, self.neighbour_features = OWN + further, NEIGHBOUR + further
        self.possible_agents, self.agents = agent_names(sample), list[str]()
        self.observation_spaces = {
            name: Box(-UNBOUNDED, UNBOUNDED, seen.shape[2:], np.float32) for name in self.possible_agents
        }
        boxes = zip(self.possible_agents, *sample.actuation._box[..., None], strict=True)
        self.action_spaces = {name: Box(low, high, (1,), np.float32) for name, low, high in boxes}
        self._state: Array | None = None

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    @property
    def theta(self) -> Array:
        """A copy of the phases, in float64."""
        return self._env.theta

    def state(self) -> Array:
        if self._state is None:
            raise ResetNeeded("call reset() first")
        return self._state.copy()

    def _observations(self) -> dict[str, Array]:
        if (problem := self._env.episode_problem) is not self._views.problem:
            self._views = Neighbourhoods(problem, self.max_neighbours)
        return dict(zip(self.possible_agents, self._views(self._env.simulation.episodes)[0][0], strict=True))

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """`options={"theta": phases}` sets the phases. PettingZoo asks that other options be ignored."""
        self._state, info = self._env.reset(seed=seed, options={"theta": (options or {}).get("theta")})
        self.agents = list(self.possible_agents)
        return self._observations(), {name: dict(info) for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> Any:
        if not self.agents:
            raise ResetNeeded("call reset() first, and again after an episode ends")
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions must be a dict with an entry for each agent, got {type(actions).__name__}")
        if odd := actions.keys() ^ set(self.agents):
            raise ValueError(f"actions must have an entry for each agent and no other; check {min(map(str, odd))}")
        chosen = [finite(f"the action of {name}", actions[name]) for name in self.agents]
        if wrong := [name for name, one in zip(self.agents, chosen, strict=True) if one.size != 1]:
            raise ValueError(f"the action of {wrong[0]} must be one number")
        self._state, reward, terminated, truncated, info = self._env.step(
            shares(np.array([one.item() for one in chosen]), self._env.episode_problem)
        )
        names, self.agents = self.agents, [] if terminated or truncated else self.agents
        common = (dict.fromkeys(names, value) for value in (reward, terminated, truncated))
        return self._observations(), *common, {name: dict(info) for name in names}

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()


def parallel_env(**keywords: Any) -> KuramotoSyncParallelEnv:
    """A `KuramotoSyncParallelEnv`, as in `parallel_env(track="network")`."""
    return KuramotoSyncParallelEnv(**keywords)
