"""How far chance moves one of our figures: through the training seed, the sample of starts, or a fit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from sync_gym import Problem, evaluate
from sync_gym._support.checks import Array
from sync_gym.agents.harmonic import Harmonic
from sync_gym.benchmarks.claims.lab import Chance, Check, Lab

TRAININGS, RESAMPLES = 5, 1000
PAPERS_STARTS, PAPERS_FIT = 5000, 800
_CONSTANTS = tuple(product(np.linspace(0.5, 0.9, 9).round(2).tolist(), np.linspace(-0.5, -0.15, 8).round(2).tolist()))


def with_chance(check: Check, *chances: Chance) -> Check:
    return replace(check, chances=(*check.chances, *chances))


def _resamples(count: int, size: int) -> Iterator[Array]:
    rng = np.random.default_rng(0)
    return (rng.integers(count, size=size) for _ in range(RESAMPLES))


def _interval(source: str, values: Sequence[float]) -> Chance:
    return Chance(source, *np.percentile(values, [2.5, 97.5]).tolist())


def resampled(figure: Callable[..., float], *samples: Array, size: int = PAPERS_STARTS) -> Chance:
    """The 95% bootstrap interval of `figure` on `size` starts. Each start keeps its values in all the `samples`."""
    values = [figure(*(sample[drawn] for sample in samples)) for drawn in _resamples(len(samples[0]), size)]
    return _interval(f"{size:,} starts", values)


def of_a_grid(check: Check) -> Check:
    """A figure of a whole grid has neither a sample nor a training, so chance does not move it."""
    return with_chance(check, Chance("a whole grid", check.ours, check.ours))


def refitted_times(problem: Problem) -> list[Array]:
    """The two-constant law's frozen times, with the constants that are best on each resample of the training seeds."""
    fits = np.array([evaluate(Harmonic(*point), problem, "train").times for point in _CONSTANTS])
    best = [int(fits[:, drawn].mean(axis=1).argmin()) for drawn in _resamples(fits.shape[1], PAPERS_FIT)]
    times = {index: evaluate(Harmonic(*_CONSTANTS[index]), problem).times for index in set(best)}
    return [times[index] for index in best]


def refitted(figure: Callable[[Array], float], times: Sequence[Array]) -> Chance:
    return _interval(f"a fit on {PAPERS_FIT} starts", [figure(one) for one in times])


def trainings(lab: Lab) -> list[Lab]:
    """`lab`, and unless it is quick, the same with the networks of each other training seed."""
    return [lab] if lab.quick else [lab, *(replace(lab, training_seed=seed) for seed in range(1, TRAININGS))]


def trained(figures: Sequence[float] | Array) -> Chance:
    """Their range. It is narrower than a 95% interval: a sixth training falls outside it one time in three."""
    return Chance(f"{len(figures)} trainings", float(min(figures)), float(max(figures)))


def over_trainings(lab: Lab, checks_of: Callable[[Lab], list[Check]]) -> list[Check]:
    """The checks of training seed 0, which alone decides whether one holds, with the range over all the seeds."""
    runs = zip(*map(checks_of, trainings(lab)), strict=True)
    return [with_chance(same[0], trained([check.ours for check in same])) for same in runs]
