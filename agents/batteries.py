"""The usual laws for a grid's batteries. Both take their scales from the grid's small swings around rest."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sync_gym._support.arrays import like, namespace
from sync_gym._support.checks import Array, real
from sync_gym.agents.constants import _track_constant
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems import Grid
from sync_gym.systems._instant import Tensor
from sync_gym.systems._traits import OF_ANY_SYSTEM

MAX_LQR_MACHINES = 300
_LEAK = 1e-6  # per second; it lets a swing that no battery reaches die in the design, even without damping


def _grid(name: str, problem: Problem) -> Grid:
    if not isinstance(problem.system, Grid):
        raise UnsupportedProblem(f"{name} is made for the system Grid")
    problem.require_only(name, (*OF_ANY_SYSTEM, "noise", "inputs", "dwell"))
    return problem.system


@dataclass
class _Battery:
    gain: float | None = None
    control_dt: float | None = None

    pure = True
    saturate = False

    def __post_init__(self) -> None:
        if self.gain is not None:
            real("gain", self.gain, positive=True)

    def _gain(self, name: str) -> float:
        return _track_constant("grid", f"{name}.gain") if self.gain is None else self.gain

    def _hold(self, problem: Problem) -> float:
        return problem.dt * (1 if self.control_dt is None else problem.steps_in(self.control_dt))

    def _tuned_on(self, problem: Problem) -> str | None:
        return "grid" if self.gain is None else None


@dataclass
class Droop(_Battery):
    """Each battery opposes its machine's speed: u_i = -gain W M_i (w_i - w_centre), shrunk into the budget.

    W is the mean angular frequency of the grid's small swings. `gain` W is capped at 1 / `control_dt`, past which a
    held command would overshoot. Left out, `gain` is the `grid` track's. With `local`, a battery knows no centre of
    inertia, and compares with the nominal frequency.
    """

    local: bool = False

    def prepare(self, problem: Problem) -> None:
        _droop_gains(problem, self._gain("droop"), self._hold(problem))

    def act(self, state: State) -> Tensor:
        problem, w = state.problem, state.variables["w"]
        gains = _droop_gains(problem, self._gain("droop"), self._hold(problem))
        return (like(w, gains) @ (w if self.local else _grid("droop", problem).slips(w))[..., None])[..., 0]


@lru_cache(maxsize=4)
def _droop_gains(problem: Problem, gain: float, hold: float) -> Array:
    grid, B = _grid("droop", problem), problem.actuation._as_matrix()
    swing = np.sqrt(np.sort(abs(np.linalg.eigvals(grid.stiffness() / grid.M[:, None])))[1:]).mean()
    return np.asarray(-min(gain * swing, 1 / hold) * np.linalg.pinv(B / np.sqrt(grid.M)[:, None]) * np.sqrt(grid.M))


@dataclass
class LQR(_Battery):
    """The linear-quadratic regulator of the small swings, shrunk into the budget. It sees all angles and speeds.

    It minimizes the integral of (rms slip / tolerance)^2 + |u|^2 / (gain^2 P), for commands that are held for
    `control_dt`, or else for `dt`. Left out, `gain` is the `grid` track's. It takes up to 300 machines.
    """

    def prepare(self, problem: Problem) -> None:
        _regulator(problem, self._gain("lqr"), self._hold(problem))

    def act(self, state: State) -> Tensor:
        problem, theta, w = state.problem, state.variables["theta"], state.variables["w"]
        xp, grid = namespace(w), _grid("lqr", problem)
        moved, M = theta - like(w, np.angle(grid.E)), like(w, grid.M)
        # From the centre, and by the short way round: a machine that has slipped a whole turn is at rest again.
        centre = xp.atan2(xp.sum(M * xp.sin(moved), axis=-1), xp.sum(M * xp.cos(moved), axis=-1))
        moved = (moved - centre[:, None] + math.pi) % math.tau - math.pi
        gains = _regulator(problem, self._gain("lqr"), self._hold(problem))
        return (like(w, gains) @ xp.concat([moved, w], axis=-1)[..., None])[..., 0]


@lru_cache(maxsize=4)
def _regulator(problem: Problem, gain: float, hold: float) -> Array:
    """From the angles and the speeds to the command. Only their differences matter, so machine 0 is held at rest."""
    from scipy.linalg import block_diag, expm, solve_discrete_are

    grid, N, inputs = _grid("lqr", problem), problem.N, problem.actuation._as_matrix()
    if N > MAX_LQR_MACHINES:
        raise UnsupportedProblem(f"lqr takes up to {MAX_LQR_MACHINES} machines, and this grid has {N}")
    same, size = np.eye(N), 2 * N - 2
    differences, embedded = block_diag(*[same[1:] - same[0]] * 2), block_diag(*[same[:, 1:]] * 2)
    swings = np.block([[0 * same, same], [-grid.stiffness() / grid.M[:, None], -grid.damping * same]])
    rates = np.zeros((size + inputs.shape[1],) * 2)
    rates[:size, :size] = differences @ swings @ embedded - _LEAK * np.eye(size)
    rates[:size, size:] = differences[:, N:] @ (inputs / grid.M[:, None]) * gain * problem.actuation.amplitude
    A, B = np.hsplit(expm(rates * hold)[:size], [size])
    slips = grid.slips(embedded[N:].T) / (math.tau * grid.tolerance * math.sqrt(N))
    try:
        cost = solve_discrete_are(A, B, slips @ slips.T, np.eye(B.shape[1]))
    except (np.linalg.LinAlgError, ValueError):
        raise UnsupportedProblem("lqr finds no law that makes this grid stable with these batteries") from None
    feedback = np.linalg.solve(np.eye(B.shape[1]) + B.T @ cost @ B, B.T @ cost @ A)
    return np.asarray(-gain * problem.actuation.amplitude * feedback @ differences)
