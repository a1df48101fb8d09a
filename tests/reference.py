"""Independent truth: the pairwise equations on angles, under SciPy's integrator."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from sync_gym import Problem

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"


def start(seed, N):
    return np.random.default_rng(seed).uniform(0, 2 * np.pi, N)


def order(theta):
    return np.abs(np.exp(1j * theta).mean(axis=-1))


def relative(theta):
    return theta - np.angle(np.exp(1j * theta).sum(axis=-1, keepdims=True))


def saturated(direction, P=1.0):
    centred = direction - direction.mean(axis=-1, keepdims=True)
    return np.sqrt(P) * centred / np.linalg.norm(centred, axis=-1, keepdims=True)


def integrate(theta0, t, control, gains, omega=0.0, r_target=None, lag=0.0):
    """Phases at time t, or with `r_target` the crossing time. `gains[i, j]` is how strongly j pulls i."""

    def rate(_, theta):
        return omega + (gains * np.sin(theta[None, :] - theta[:, None] - lag)).sum(axis=1) + control(theta)

    def crossing(_, theta):
        return order(theta) - (r_target or 2)

    crossing.terminal = True
    solution = solve_ivp(rate, (0, t), theta0, "DOP853", rtol=1e-11, atol=1e-12, events=crossing)
    return solution.t[-1] if r_target else solution.y[:, -1]


def angle_gap(a, b):
    return np.abs(np.angle(np.exp(1j * (a - b)))).max()


def greedy(state):
    return -np.sin(state.phi)


def geometric(phi, rho):
    return -np.sin(phi) / (1 + rho**2 + 2 * rho * np.cos(phi))


def own_times(env, policy, seeds):
    """When each seed's episode ends, in the loop that any Gymnasium user writes."""
    times = []
    for seed in seeds:
        observation, done = env.reset(seed=seed)[0], False
        while not done:
            observation, _, terminated, truncated, info = env.step(policy(observation))
            done = terminated or truncated
        times.append(info["t"])
    return np.array(times)


def random_problem(seed, **fixed):
    """A noiseless problem with a seeded mixture of the other fields."""
    generator = np.random.default_rng(seed)
    N = fixed.setdefault("N", int(generator.choice([2, 5, 37, 70, 131])))
    fields = {"K": generator.uniform(0, 2), "P": generator.uniform(0.2, 4), "r_target": generator.uniform(0.75, 0.95)}
    fields |= [{}, {"omega_std": 0.5}, {"omega": generator.normal(1, 1, N)}][generator.integers(3)]
    fields["phase_lag"] = generator.choice([0, -0.7, 2.5])
    if seed % 4 > 1:
        mask = generator.random((N, N)) < (0.05, 0.7)[seed // 4 % 2]
        fields |= {"coupling": generator.normal(0.5, 1, (N, N)) * mask, "normalization": "degree"}
    inputs = None, None, generator.permutation(N)[: 1 + N // 3], generator.normal(0, 0.7, (N, generator.integers(1, 7)))
    fields["inputs"], fields["response"] = inputs[generator.integers(4)], [None, None, "sine", "type-1"][seed // 8 % 4]
    fields["omega_mean"], fields["dwell"] = generator.choice([0, 3.0]), generator.choice([0, 0, 0.02])
    if generator.random() < 0.3:
        fields["goal"] = "desync"
    return Problem(**fields | fixed)
