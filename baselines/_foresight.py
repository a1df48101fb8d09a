"""The generalist's foresight in NumPy, to train with. The tests hold `agents/_foresight.py` to it."""

import numpy as np

from sync_gym import Problem
from sync_gym._support.checks import Array
from sync_gym.agents._foresight import AMPLITUDE, HORIZONS, RHO, STEPS, input_matrix, node_facts
from sync_gym.agents.scales import scales_of


def foresee(problem: Problem, theta: Array, w: Array) -> Array:
    """Shape (B, SIGHTS, N), from the phases and the scaled frequencies of a `normalized` problem."""
    N, rate, B = problem.N, scales_of(problem).rate, input_matrix(problem).toarray()
    A = (np.ones((N, N)) if problem.coupling is None else problem.coupling.matrix.toarray()) * problem.edge_gain / rate
    reach, pulls = node_facts(problem)

    def unit(values: Array) -> Array:
        return values / np.sqrt((values * values).sum(axis=1, keepdims=True) + 1e-12)

    def from_mean(z: Array) -> tuple[Array, Array]:
        mean = z.mean(axis=1, keepdims=True) + 1e-12 / N
        return z * mean.conj() / abs(mean), abs(mean)

    path = [np.exp(1j * theta)]
    step = np.sqrt(np.maximum(1 - from_mean(path[0])[1] / problem.r_target, 0) + 0.01)
    step = step / np.maximum(step * pulls, 1)
    for _ in range(STEPS):
        z = path[-1]
        push = AMPLITUDE * problem.P**0.5 / rate * unit(-from_mean(z)[0].imag @ B) @ B.T
        path.append(z * np.exp(1j * step * (w + push + (z.conj() * (z @ A.T)).imag)))
    costates = []
    for horizon in HORIZONS:
        end, r = from_mean(path[horizon])
        costate = -end.imag / abs(1 + RHO * end) ** 2
        for z in reversed(path[:horizon]):
            felt = step * costate
            costate = costate + (z.conj() * ((felt * z) @ A - felt * (z @ A.T))).real
        costates.append(N**0.5 * unit(costate))
    sights = 2 * reach, 4 * r - 2, end.real, end.imag, 3 * unit(costates[1] @ B) @ B.T, *costates
    return np.stack(np.broadcast_arrays(*sights), axis=1)
