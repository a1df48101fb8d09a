"""Randomly drawn problems of synchronization, to train on what users may bring."""

from dataclasses import replace
from typing import Any

import numpy as np

from sync_gym import Problem
from sync_gym.network import Network, named_graph


def _log_uniform(generator: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


def draw_graph(generator: np.random.Generator, N: int) -> Network:
    family = generator.choice(["small-world"] * 3 + ["erdos-renyi", "scale-free", "plane", "modules", "directed"])
    degree = min(int(generator.choice([4, 4, 6, 6, 8, 12])), (N - 2) // 2 * 2)
    seed, rewire = int(generator.integers(2**31)), _log_uniform(generator, 0.02, 0.5)
    if family in ("small-world", "erdos-renyi", "scale-free"):
        return named_graph(str(family), N, degree, rewire, seed)
    if family == "plane":  # weights fall off with distance on a torus
        places = generator.random((N, 2))
        squares = (((places[:, None] - places + 0.5) % 1 - 0.5) ** 2).sum(axis=2) * N / degree
        return Network(np.exp(-2 * squares) * (squares < 1.5))
    module = generator.integers(generator.integers(2, 5), size=N) * (family == "modules")
    chance = np.where(module[:, None] == module, 1, 0.1)
    weights = (generator.random((N, N)) < chance * (degree + 2) / chance.sum(axis=1)) * generator.lognormal(
        0, 0.6, (N, N)
    )
    return Network(weights if family == "directed" else np.triu(weights) + np.triu(weights).T).rescaled("mean")


def draw_problem(generator: np.random.Generator, N: int, graph: bool) -> Problem:
    """K is 1 or 0, since any other K is a change of the unit of time. The spread leaves the target within reach."""
    K, P = float(graph or generator.random() > 0.06), _log_uniform(generator, 0.25, 16)
    P = min(P * (1 if K else N / 4), 4 * N)
    r_target = 0.95 if generator.random() < 0.3 else generator.uniform(0.55, 0.98)
    fields: dict[str, Any] = {"N": N, "K": K, "P": P, "r_target": r_target}
    if graph:
        fields |= {"coupling": draw_graph(generator, N), "normalization": "degree"}
    if generator.random() < 0.12:
        fields["dwell"] = 4.0
    if generator.random() < (0.55 if graph else 0.8) or "dwell" in fields:
        lockable = K * (2 * (1 - r_target)) ** 0.5 * (0.5 if graph else 0.85 if "dwell" in fields else 1.1)
        fields["omega_std"] = generator.uniform(0.1, 1) * (lockable + (P / N) ** 0.5)
    if generator.random() < 0.1:
        fields["phase_lag"] = generator.uniform(-0.7, 0.7)
    return Problem(**fields)


def _with_few_inputs(generator: np.random.Generator, problem: Problem) -> Problem:
    """Some nodes are driven, or each input spreads over a few of them. Few inputs can hold less spread."""
    N = problem.N
    count = int(np.clip(round(N * _log_uniform(generator, 0.04, 0.7)), 1 + (N > 20), N - 1))
    inputs = generator.choice(N, count, replace=False)
    if generator.random() < 0.2:
        width = _log_uniform(generator, 0.5, 0.5 + N / count)
        inputs = np.exp(-abs((np.arange(N)[:, None] - inputs + N / 2) % N - N / 2) / width)
    return replace(problem, inputs=inputs, K=1.0, P=_log_uniform(generator, 1, 12), omega_std=problem.omega_std / 3)
