"""States of drawn problems with the planner's controls, for `generalist` to imitate."""

from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sync_gym import Problem, get_track
from sync_gym._engines import started_episodes, wrapped_phases
from sync_gym._portable import steps
from sync_gym._starts import starts_of
from sync_gym._support.checks import Array
from sync_gym.agents._foresight import SIGHTS, SIGHTS_EVEN, input_matrix, normalized
from sync_gym.agents.generalist import HOLD
from sync_gym.agents.generalist_senses import SCALARS, facts_of, relative_strengths
from sync_gym.agents.lead import Diffused
from sync_gym.agents.planning.general_planner import Planner, recorded
from sync_gym.agents.planning.task import task_of, with_frequencies
from sync_gym.agents.scales import averaging, scales_of
from sync_gym.baselines._foresight import foresee
from sync_gym.baselines.draws import _with_few_inputs, draw_problem
from sync_gym.state import State

_INTERVALS, _DWELL_INTERVALS = 260, 90


class Kind(NamedTuple):
    """Problems whose states can share a batch."""

    N: int
    graph: bool
    share: float
    """Of the training."""
    tracks: tuple[str, ...] = ()
    """Six in ten of its problems are among these; the others are drawn."""
    few: bool = False
    """It has few inputs."""


KINDS = (
    Kind(3, False, 0.02, ("paper",)),
    Kind(5, False, 0.03),
    Kind(10, False, 0.09, ("paper", "paper", "spread", "marginal")),
    Kind(20, False, 0.06, ("paper",)),
    Kind(50, False, 0.06),
    Kind(100, False, 0.44, ("paper", "subcritical", "marginal") * 3 + ("spread", "marginal", "locking")),
    Kind(400, False, 0.04),
    Kind(16, True, 0.03),
    Kind(40, True, 0.06),
    Kind(100, True, 0.17, ("network",)),
)
_FEW_KINDS = (
    Kind(10, False, 0.04, few=True),
    Kind(50, False, 0.08, few=True),
    Kind(16, True, 0.06, few=True),
    Kind(40, True, 0.17, few=True),
    Kind(100, True, 0.65, ("pinned",), few=True),
)


class Lesson(NamedTuple):
    """Some states of one problem."""

    states: Array
    """Shape (count, 3, N): phases, scaled frequencies, and the planner's unit direction.

    With few inputs the third is B v, for the unit command v, and the sights follow.
    """
    weights: Array
    facts: Array
    strengths: Array
    averages: Array | None
    """S and S^4."""
    inputs: Array | None = None
    """B, with N columns, where there are few inputs."""


def _starts(problem: Problem, count: int, guide: Any, generator: np.random.Generator) -> State:
    """Fresh starts, or states that `guide` reaches by itself from them, at times under noise."""
    seeds, rate = generator.integers(2**40, 2**62, count), scales_of(problem).rate  # far above every seed block
    rough = replace(problem, noise=0.3 * rate**0.5 * (generator.random() < 0.3))
    starts = starts_of(rough, seeds)
    if generator.random() < 0.5:
        episodes, hold = started_episodes(rough, starts, None), round(2 * HOLD / rate / problem.dt) or 1
        episodes.advance(replace(guide.control(rough), hold=hold), hold * int(np.exp(generator.uniform(1.5, 5))))
        np.copyto(starts.theta, wrapped_phases(episodes), where=episodes.status.running[:, None])
    return State._of(started_episodes(problem, starts, None))


def _seen(problem: Problem, theta: Array, w: Array, commands: Array, few: bool) -> Array:
    """Some of a `Lesson`'s states."""
    aims = steps.push(problem, {}, commands)
    states = np.stack([theta, 0 * theta + w, aims], axis=1)
    return np.concatenate([states, foresee(problem, theta, w)], axis=1) if few else states


def make_lesson(kind: Kind, guide: Any, iterations: int, generator: np.random.Generator) -> Lesson:
    """Plans start from `guide`'s own controls, from those of `diffused`, and from other gathering phases."""
    if kind.tracks and generator.random() < 0.6:
        problem = get_track(str(generator.choice(kind.tracks))).problem(kind.N)
    else:
        problem = draw_problem(generator, kind.N, kind.graph)
        problem = normalized(_with_few_inputs(generator, problem)) if kind.few else problem
    rate, longest = scales_of(problem).rate, _DWELL_INTERVALS if problem.dwell else _INTERVALS
    hold = (4 if kind.few else 2) * max(1, round(HOLD / rate / (2 * problem.dt)))  # few inputs act slowly
    problem = replace(problem, dt=2 * problem.dt, t_max=max(longest * hold * 2 * problem.dt, problem.dwell))
    state = _starts(problem, 8 if kind.N < 200 else 2, guide, generator)
    task, states, weights = task_of(problem, hold * problem.dt), [], []
    guesses = [recorded(law, state, hold, longest) for law in (guide, Diffused())]
    for theta, omega, *own_guesses in zip(state.theta, state.omega, *guesses, strict=True):
        planner = Planner(with_frequencies(task, omega), theta, longest)
        plan = planner.optimize(own_guesses, 0 if problem.dwell else 3 if kind.graph else 7, iterations)
        phases, leverage = planner.along(plan)
        # The end of a plan that must sustain r is shaped by its horizon.
        used = np.flatnonzero(np.arange(len(phases)) < (0.6 * longest if problem.dwell else longest))
        kept = used[generator.random(len(used)) < 0.5]
        if len(kept):
            # The agent decides more often than the plan, so its hold is centred a little earlier.
            commands = planner.commands(plan)
            aims = 0.75 * commands[kept] + 0.25 * commands[np.maximum(kept - 1, 0)]
            aims /= np.linalg.norm(aims, axis=1, keepdims=True) + 1e-30
            states.append(_seen(problem, phases[kept], (omega - omega.mean()) / rate, aims, kind.few))
            weights.append(np.clip(leverage[kept] / (np.abs(leverage[used]).mean() + 1e-30), 0.1, 3))
    averages = None
    if kind.graph:
        near = averaging(problem.coupling).toarray() if problem.coupling else np.full((kind.N, kind.N), 1 / kind.N)
        averages = np.array([near, np.linalg.matrix_power(near, 4)], np.float32)
    none = np.empty((0, 3 + SIGHTS * kind.few, kind.N))
    found = np.concatenate([none, *states], dtype=np.float32), np.concatenate([[], *weights])
    inputs = input_matrix(problem).toarray().astype(np.float32) if kind.few else None
    return Lesson(*found, facts_of(problem), relative_strengths(problem), averages, inputs)


def draw_batch(lessons: deque[Lesson], count: int, generator: np.random.Generator) -> list[Any]:
    """A `Lesson`'s fields, stacked over `count` states of as many lessons. Half of them are mirrored."""
    chosen = [lessons[index] for index in generator.integers(len(lessons), size=count)]
    rows = (generator.random(count) * [len(one.states) for one in chosen]).astype(int)
    mirror = generator.choice(np.array([-1, 1], np.float32), count)
    states = np.array([one.states[row] for one, row in zip(chosen, rows, strict=True)]) * mirror[:, None, None]
    states[:, 3 : 3 + SIGHTS_EVEN] *= mirror[:, None, None]  # a mirror leaves these as they were
    weights = np.array([one.weights[row] for one, row in zip(chosen, rows, strict=True)])
    facts = np.array([one.facts for one in chosen])
    facts[:, SCALARS - 1] *= mirror
    averages = None if chosen[0].averages is None else np.array([one.averages for one in chosen])
    batch = [states, weights, facts, np.array([one.strengths for one in chosen]), averages]
    return batch if chosen[0].inputs is None else [*batch, np.array([one.inputs for one in chosen])]
