"""Times that no control can beat. docs/optimum.md derives them."""

from functools import cache
from typing import Any

import numpy as np

from sync_gym._lanes.threads import map_on_threads
from sync_gym._support.checks import Array, finite
from sync_gym.problem import Problem

_ANGLES, _MOVES, _DISTANCES = 256, 257, 400
_MU = np.append(0, np.geomspace(0.003, 3, 17))
_LAMBDA = np.geomspace(0.04, 400, 40)


def order_parameter(theta: Any) -> Array:
    """r of phases of shape (..., N)."""
    return np.abs(np.exp(1j * finite("theta", theta)).mean(axis=-1))


def lower_bound(problem: Problem, r0: Any) -> Array:
    """A time that no control can beat from order parameter `r0`. At N = 2 it is the minimum time itself.

        T_lb = int_{r0}^{r_target} dr / (K r (1 - r^2) + c sqrt(1 - r^2)),   c = sqrt(P / N)

    With s = r / sqrt(1 - r^2) this is int ds / (c s^2 + K s + c). It is infinite where nothing can move r.
    """
    problem.require_identical("the lower bound")
    K, c = problem.K, np.sqrt(problem.P / problem.N)
    start, end = (np.tan(np.arcsin(np.clip(r, 0, problem.r_target))) for r in (finite("r0", r0), problem.r_target))
    discriminant = K * K - 4 * c * c
    root = np.sqrt(abs(discriminant))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (end - start) / (2 * c * (start * end + 1) + K * (start + end))
        if discriminant > 0:
            ratio = np.arctanh(np.minimum(root * ratio, 1)) / root
        elif discriminant < 0:
            ratio = np.arctan(root * ratio) / root
    return np.where(start < end, 2 * ratio, 0.0)


@cache
def _envelope_spectra() -> Array:
    """The Fourier coefficients in a of an upper bound on h(a) = max_e [cos(a + e) + mu sin^2(a + e) - lambda e^2].

    A function whose second derivative is at least -c lies at most c d^2 / 8 above its chord over a step d. The bracket
    has c = 1 + 2 mu + 2 lambda in e. h has c = 1 + 2 mu in a, and is read between grid points twice: once for the
    oscillators' phases and once for the mean phase.
    """
    angles, table = np.arange(_ANGLES) * (2 * np.pi / _ANGLES), np.empty((len(_MU), len(_LAMBDA), _ANGLES))
    mu = _MU[:, None]
    for index, weight in enumerate(_LAMBDA):
        # At the maximum, 2 lambda e is the slope of the rest, which is at most 1 + mu.
        moves = np.linspace(-1, 1, _MOVES) * min(np.pi, (1 + _MU[-1]) / (2 * weight))
        cos = np.cos(angles[:, None] + moves)
        plain, squared_sine = cos - weight * moves**2, 1 - cos * cos
        table[:, index] = [(plain + one * squared_sine).max(axis=1) for one in _MU]
        table[:, index] += (1 + 2 * mu + 2 * weight) * (moves[1] - moves[0]) ** 2 / 8
    return np.fft.rfft(table + (2 * (1 + 2 * mu[..., None]) * angles[1] ** 2 / 8 + 1e-12)).real  # h is even


def _travel_time(problem: Problem, theta: Array, distances: Array) -> float:
    place = np.mod(theta, 2 * np.pi) * (_ANGLES / (2 * np.pi))
    below, share = np.floor(place).astype(int), place % 1
    mass = np.bincount(below % _ANGLES, 1 - share, _ANGLES) + np.bincount((below + 1) % _ANGLES, share, _ANGLES)
    # The mean of h(theta_i - psi) is a circular convolution, and the worst psi counts.
    offsets = np.fft.irfft(_envelope_spectra() * np.fft.rfft(mass / len(theta))).max(axis=2)
    ceilings = (offsets[:, :, None] + _LAMBDA[:, None] * distances**2).min(axis=1)  # on r + mu s, at each distance
    r = np.minimum(ceilings[0], 1)
    # On the line r + mu s = C, r sqrt(s) is largest at r = 2 C / 3. Besides, s <= 1 - r^2.
    pull = (2 / 3 * ceilings[1:] * np.sqrt(ceilings[1:] / (3 * _MU[1:, None]))).min(axis=0)
    pull = np.minimum(pull, np.where(r * r < 0.5, r * np.sqrt(1 - r * r), 0.5))
    # The speed rises with the distance, so each step is charged at the speed of its far end.
    with np.errstate(divide="ignore"):
        times = np.cumsum(np.diff(distances, prepend=0) / (problem.K * pull + np.sqrt(problem.P / problem.N)))
    return float(np.max(times + lower_bound(problem, r), where=r < problem.r_target, initial=0))


def travel_bound(problem: Problem, theta0: Any) -> Array:
    """Times that no control can beat from the phases `theta0`, of shape (B, N) or (N,).

    To raise r the oscillators must travel, and they travel slowly while r is small. It is never below `lower_bound`,
    and from N = 10 on it is much tighter. Every grid in it has a margin, so it is a true bound.
    """
    problem.require_identical("the travel bound")
    theta = finite("theta0", theta0)
    starts = finite("theta0", theta[None] if theta.ndim == 1 else theta, (None, problem.N))
    distances = 1.9 * (np.arange(1, _DISTANCES + 1) / _DISTANCES) ** 2  # uniform phases meet after pi / sqrt(3)
    times = np.array(map_on_threads(lambda start: _travel_time(problem, start, distances), list(starts)))
    return np.maximum(times, lower_bound(problem, order_parameter(starts))).reshape(theta.shape[:-1])
