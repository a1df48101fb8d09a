"""Identifying a rhythm from its signal while keeping it down."""

import math
from dataclasses import dataclass

import numpy as np

from sync_gym._portable.steps import command
from sync_gym._support.checks import Array
from sync_gym.agents.stimulation import _SignalLaw
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.sensors import Signal
from sync_gym.systems import Rhythm
from sync_gym.systems._traits import OF_ANY_SYSTEM

_CENTRES, _SHIFTS = 17, 12


@dataclass
class Adaptive(_SignalLaw):
    """For the system `Rhythm`. It sees only the signal, and knows the equations but not the episode's centre or shift.

    For each centre and shift on a grid, an observer follows the mean field z = r exp(i psi) by Ott and Antonsen's model

        z' = i centre z + growth z (1 - |z|^2 / level) + (u / 2) (exp(i shift) - z^2 exp(-i shift))

    and each sample moves z by `correction` times its error. The observer with the least squared error over the last
    `memory` is trusted, and the command is -gain Re[z exp(-i shift)], which lowers its |z|. For the first `settling`,
    the observers follow the samples more closely and their errors count less.
    """

    gain: float | None = None
    growth: float | None = None
    level: float | None = None
    correction: float | None = None
    memory: float | None = None
    settling: float | None = None
    name = "adaptive"

    def prepare(self, problem: Problem) -> None:
        problem.require_only(self.name, (*OF_ANY_SYSTEM, "omega", "noise", "inputs"))
        if not isinstance(problem.system, Rhythm):
            raise UnsupportedProblem("adaptive is made for the system Rhythm")
        if problem.actuation.size != 1 or (problem.actuation._as_matrix() != 1).any():
            raise UnsupportedProblem("adaptive needs one input that reaches every oscillator with the weight 1")
        super().prepare(problem)
        if not all(self._constants[name] for name in ("level", "memory", "settling")):
            raise ValueError("level, memory and settling must be positive")
        own = problem.omega_mean + (0 if problem.omega is None else problem.omega.mean())
        centres = own + math.tau * (1 + problem.system.drift * np.linspace(-1, 1, _CENTRES))
        self._half_turn = np.exp(0.5j * self.control_dt * centres).repeat(_SHIFTS)
        self._facing = np.tile(np.exp(1j * math.tau * np.arange(_SHIFTS) / _SHIFTS), _CENTRES)

    def reset(self, signal: Signal) -> None:
        self._episodes, shape = signal.episode, (len(signal.t), len(self._facing))
        self._z, self._misfit, self._u = np.zeros(shape, complex), np.zeros(shape), np.zeros((len(signal.t), 1))

    def _predicted(self, z: Array, u: Array) -> Array:
        """One decision later. The turn is exact, and the slow part is one Euler step at its middle."""
        z, k = z * self._half_turn, self._constants
        growth = k["growth"] * z * (1 - (z.real**2 + z.imag**2).clip(max=1) / k["level"])
        z = z + self.control_dt * (growth + u / 2 * (self._facing - z * z * self._facing.conj()))
        return np.asarray(z * self._half_turn / np.maximum(abs(z), 1))

    def act(self, signal: Signal) -> Array:
        k, rows = self._constants, np.searchsorted(self._episodes, signal.episode)
        z, settled = self._predicted(self._z[rows], self._u[rows]), -np.expm1(-signal.t[:, None] / k["settling"])
        error = signal.history[:, -1:] - z.real
        self._z[rows] = z = z + error * (1 + settled * (min(k["correction"], 1) - 1))
        self._misfit[rows] = misfit = (
            self._misfit[rows] * math.exp(-self.control_dt / k["memory"]) + (settled * error) ** 2
        )
        best = misfit.argmin(axis=1)
        along = z[np.arange(len(z)), best] * self._half_turn[best] * self._facing[best].conj()  # in the hold's middle
        self._u[rows] = command(self._actuation, -k["gain"] * along.real[:, None], saturate=False)
        return self._u[rows]
