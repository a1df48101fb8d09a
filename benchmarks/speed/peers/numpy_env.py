"""The environment, single and batched, as one would write it in plain NumPy."""

from typing import Any

import gymnasium as gym
import numpy as np

from sync_gym._support.checks import Array
from sync_gym.benchmarks.speed.peers.dynamics import DT, HOLD, MAX_STEPS, R_TARGET, reached, rk4_step


class NumpyEnv(gym.Env[Array, Array]):
    """Complex numbers need the fewest NumPy calls, and at one episode the calls are the cost."""

    def __init__(self, N: int) -> None:
        self.N = N
        self.observation_space = gym.spaces.Box(-1, 1, (2 * N,), np.float32)
        self.action_space = gym.spaces.Box(-1, 1, (N,), np.float32)

    def _observe(self) -> Array:
        total = self.z.sum()
        seen = self.z * (total.conjugate() / abs(total))
        return np.concatenate([seen.real, seen.imag], dtype=np.float32)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.z, self.steps = np.exp(1j * self.np_random.uniform(0, 2 * np.pi, self.N)), 0
        return self._observe(), {}

    def _slope(self, z: Array, u: Array) -> Array:
        return 1j * z * (u - (z * (z.sum().conjugate() / self.N)).imag)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        u = action - action.mean(dtype=float)
        u /= max(1.0, np.sqrt(u @ u))
        z, before = self.z, self.steps
        while abs(z.sum()) < R_TARGET * self.N and self.steps < before + HOLD:
            a = self._slope(z, u)
            b = self._slope(z + DT / 2 * a, u)
            c = self._slope(z + DT / 2 * b, u)
            z, self.steps = z + DT / 6 * (a + 2 * (b + c) + self._slope(z + DT * c, u)), self.steps + 1
        self.z, terminated = z, bool(abs(z.sum()) >= R_TARGET * self.N)
        return self._observe(), (before - self.steps) * DT, terminated, self.steps >= MAX_STEPS, {}


class BatchedEnv:
    """All environments in one array. To its advantage, a finished episode restarts from its first phases."""

    def __init__(self, theta: Array, axis: int) -> None:
        angles, self.axis = np.ascontiguousarray(theta if axis else theta.T), axis
        self.x, self.y = self.start = np.cos(angles), np.sin(angles)
        self.steps = np.zeros(len(theta), int)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array]:
        axis, x, y = self.axis, self.x, self.y
        u = np.array(actions if axis else actions.T, float, order="C")
        u -= u.mean(axis, keepdims=True)
        u /= np.maximum(1, np.linalg.norm(u, axis=axis, keepdims=True))
        terminated, taken = reached(x, y, axis), np.zeros_like(self.steps)
        for _ in range(HOLD):  # a finished episode runs on, since it is about to be replaced
            x, y = rk4_step(x, y, u, axis)
            taken += ~terminated
            terminated |= reached(x, y, axis)
        truncated = self.steps + taken >= MAX_STEPS
        self.steps = np.where(terminated | truncated, 0, self.steps + taken)
        ended = np.expand_dims(terminated | truncated, axis)
        x, y = self.x, self.y = np.where(ended, self.start[0], x), np.where(ended, self.start[1], y)
        mean_x, mean_y = x.mean(axis, keepdims=True), y.mean(axis, keepdims=True)
        cos, sin = np.array([mean_x, mean_y]) / np.hypot(mean_x, mean_y)
        seen = np.concatenate([x * cos + y * sin, y * cos - x * sin], axis, dtype=np.float32)
        return seen if axis else seen.T, -DT * taken, terminated, truncated
