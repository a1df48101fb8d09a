"""Batched greedy rollouts in NumPy and in torch."""

import importlib

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.benchmarks.speed.peers.dynamics import DT, MAX_STEPS, reached, rk4_step


def rollout(library: str, theta: Array, axis: int) -> Array:
    """Crossing times of one batch. Finished episodes are dropped from the arrays, a fifth at a time."""
    xp = importlib.import_module(library)
    angles = xp.asarray(np.ascontiguousarray(theta if axis else theta.T))
    x, y = xp.cos(angles), xp.sin(angles)
    steps, rows, running = np.zeros(len(theta)), np.arange(len(theta)), np.ones(len(theta), bool)
    for _ in range(MAX_STEPS):
        running &= ~np.asarray(reached(x, y, axis))
        if not running.any():
            break
        if running.mean() < 0.8:
            x, y = (xp.asarray(np.compress(running, np.asarray(part), 1 - axis)) for part in (x, y))
            rows, running = rows[running], running[running]
        x, y = rk4_step(x, y, None, axis)
        steps[rows] += running
    return steps * DT
