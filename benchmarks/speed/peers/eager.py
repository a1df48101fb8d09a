"""Batched greedy rollouts in NumPy and in torch; networks and noise in NumPy and SciPy."""

import importlib
from functools import partial
from typing import Any

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.benchmarks.speed.peers.dynamics import DT, MAX_STEPS, kicked, network_rate, plain_rate, reached, rk4_step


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


def held_steps(x: Array, y: Array, u: Array, matrix: Any, steps: int, axis: int, stacked: bool, noise: float) -> Any:
    """Steps under the held control `u`: all-to-all if `matrix` is None, else with BLAS or CSR products."""
    rate = plain_rate if matrix is None else partial(network_rate, np, matrix, stacked)
    generator = np.random.Generator(np.random.SFC64(0))
    for _ in range(steps):
        x, y = rk4_step(x, y, u, axis, rate)
        if noise:
            x, y = kicked(x, y, noise, generator.standard_normal(x.shape))
    return x, y
