"""The period of a problem's rhythm, in which the signal laws count their delays."""

import math
from functools import lru_cache

import numpy as np

from sync_gym._engines import choose_engine, seeded_episodes
from sync_gym.laws import Control
from sync_gym.problem import Problem
from sync_gym.systems._traits import overrides

_EPISODES, _SAMPLES, _MOST_STEPS = 16, 2000, 8000


@lru_cache(maxsize=16)
def period_of(problem: Problem) -> float:
    """That of the mean frequency. Where there is none, the strongest in the uncontrolled signal of some train seeds."""
    frequency = abs(problem.omega_mean + (0 if problem.omega is None else problem.omega.mean()))
    if frequency and not overrides(problem._system, "rate"):
        return float(math.tau / frequency)
    episodes = seeded_episodes(problem, rows := np.arange(_EPISODES), choose_engine(problem))
    steps, weights, samples = min(problem.max_steps, _MOST_STEPS), np.ones((1, problem.N)), []
    for _ in range(0, steps + 1, stride := math.ceil(steps / _SAMPLES)):
        samples.append(episodes.measure(rows, weights, 0.0)[:, 0])
        episodes.advance(Control(), stride)
    waves = 1 + abs(np.fft.rfft(samples, axis=0)[1:]).argmax(axis=0)
    return float(len(samples) * stride * problem.dt / np.median(waves))
