"""States with good controls, to imitate."""

import numpy as np

from dp_oracle import cached_solve
from sync_gym import Problem
from sync_gym._engines import seeded_episodes, wrapped_phases
from sync_gym._support.checks import Array
from sync_gym.agents.expert import Expert
from sync_gym.core.law import Control
from sync_gym.state import State


def oracle_targets(N: int, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Uniform phases and their optimal controls."""
    targets = cached_solve(Problem(N=N), backend="numba").sample(count, generator)
    return targets.theta, targets.control


def expert_targets(problem: Problem, theta0: Array) -> tuple[Array, Array]:
    """Phases along the expert's trajectories from `theta0`, each from the middle of a hold, and its controls."""
    expert, episodes = Expert(), seeded_episodes(problem, range(len(theta0)), None, theta0)
    expert.reset(State._of(episodes))
    hold = problem.steps_in(expert._interval)
    phases, controls = [], []
    while episodes.status.running.any():
        control = Control(direction=expert.act(State._of(episodes)))
        episodes.advance(control, hold // 2)
        phases.append(wrapped_phases(episodes)[episodes.status.running])
        controls.append(control.direction[episodes.status.running])
        episodes.advance(control, hold - hold // 2)
    return np.concatenate(phases), np.concatenate(controls)
