"""The environment as one would write it in plain NumPy."""

from typing import Any

import gymnasium as gym
import numpy as np

from sync_gym._support.checks import Array
from sync_gym.benchmarks.speed.peers.dynamics import DT, HOLD, MAX_STEPS, R_TARGET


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
