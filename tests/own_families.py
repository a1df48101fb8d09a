"""Families as a user would write them."""

import numpy as np

from sync_gym import Problem
from sync_gym.systems import Swarmalators


def mixed(rng):
    """Sparse, dense and all-to-all coupling, with positions or a matrix as inputs."""
    links = rng.uniform(0.2, 1, (12, 12)) * (rng.random((12, 12)) < rng.choice([0.15, 0.6]))
    inputs = rng.permutation(12)[:4].tolist() if rng.random() < 0.5 else rng.normal(size=(12, 4))
    return Problem(
        N=12,
        coupling=links if rng.random() < 0.7 else None,
        normalization="degree",
        inputs=inputs,
        K=rng.uniform(1, 3),
        P=rng.uniform(1, 4),
        r_target=rng.uniform(0.6, 0.8),
        omega_std=rng.uniform(0.05, 0.2),
        t_max=2,
        dt=0.01,
    )


def restless(rng):
    return Problem(
        N=9, noise=rng.uniform(0, 0.3), omega_mean=rng.normal(), phase_lag=rng.normal(0, 0.2), t_max=2, dt=0.01
    )


def swarms(rng):
    return Problem(N=6, system=Swarmalators(J=rng.uniform(0.5, 2)), P=rng.uniform(1, 2), t_max=1, dt=0.025)


def ring(rng):
    shift = np.roll(np.eye(8), int(rng.integers(1, 4)), axis=1)
    return Problem(coupling=shift + shift.T, normalization="degree", P=rng.uniform(1, 2), t_max=6, dt=0.025)
