"""Derivative-free search against measured time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sync_gym import Problem, evaluate
from sync_gym._support.checks import Array, whole
from sync_gym._support.progress import progress_bar
from sync_gym.agents.greedy import Greedy
from sync_gym.seeds import Seeds, refuse_frozen, seeded_starts

Cost = Callable[[Array], float]
MAX_OSCILLATORS = 20_000_000


def _checked_seeds(problem: Problem, seeds: Seeds) -> Array:
    chosen = refuse_frozen(seeds)
    whole("the number of seeds times N", len(chosen) * problem.N, 1, MAX_OSCILLATORS)
    return chosen


def mean_time(problem: Problem, seeds: Seeds) -> Callable[[Any], float]:
    """A function from an agent to its mean time on `seeds`, which may not be frozen ones."""
    chosen = _checked_seeds(problem, seeds)
    theta = seeded_starts(problem, chosen).theta
    return lambda agent: evaluate(agent, problem, chosen, theta0=theta).mean


def search_problem(problem: Problem, seeds: Seeds, coarsen: int) -> Problem:
    """A cheaper stand-in to search on: a longer step, and no waiting for laws far slower than greedy."""
    slowest = evaluate(Greedy(), problem, _checked_seeds(problem, seeds)).times.max()
    dt = problem.dt * whole("coarsen", coarsen, 1, 100)
    return replace(problem, dt=dt, t_max=max(dt, min(problem.t_max, 1.5 * slowest)))


def minimize(cost: Cost, start: Array, spread: float, evaluations: int, method: str = "cma", seed: int = 0) -> Array:
    """The best point that CMA-ES ("cma") or the paper's cross-entropy method ("cem") finds from `start`."""
    if method not in ("cma", "cem"):
        raise ValueError(f"method must be cma or cem, got {method!r}")
    whole("evaluations", evaluations, 1, 10_000_000)
    best, lowest, spent = start, cost(start), 0
    with progress_bar(f"fitting {len(start)} numbers", evaluations) as update:

        def tracked(point: Array) -> float:
            nonlocal best, lowest, spent
            value, spent = cost(point), spent + 1
            if value < lowest:
                best, lowest = point.copy(), value
            update(spent, f"best {lowest:.4f}")
            return value

        (_cma if method == "cma" and len(start) > 1 else _cem)(tracked, start, spread, evaluations, seed)
    return best


def _cma(cost: Cost, start: Array, spread: float, evaluations: int, seed: int) -> None:
    from cmaes import CMA

    strategy = CMA(start.copy(), spread, seed=seed)
    for _ in range(max(1, evaluations // strategy.population_size)):
        points = [strategy.ask() for _ in range(strategy.population_size)]
        strategy.tell([(point, cost(point)) for point in points])
        if strategy.should_stop():
            return


def _cem(cost: Cost, start: Array, spread: float, evaluations: int, seed: int) -> None:
    generator, population = np.random.default_rng(seed), 12 + 2 * len(start)
    mean, deviation = start, np.full(len(start), spread)
    for _ in range(max(1, evaluations // population)):
        points = generator.normal(mean, deviation, (population, len(start)))
        elite = points[np.argsort([cost(point) for point in points])[: population // 4]]
        # The spread is measured about the old mean, so that it does not collapse while the search still moves.
        mean, deviation = elite.mean(axis=0), np.sqrt(((elite - mean) ** 2).mean(axis=0))
