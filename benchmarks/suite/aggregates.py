"""Results over tracks and training runs, with bootstrap intervals (Agarwal et al., 2021)."""

from typing import NamedTuple

import numpy as np

from sync_gym._support.checks import Array

RESAMPLES = 10_000


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:z.3f} [{self.low:z.3f}, {self.high:z.3f}]"


class Aggregates(NamedTuple):
    mean: Estimate
    iqm: Estimate
    over: str
    """What the intervals cover: "runs", or with one run "seeds"."""


def _both(scores: Array) -> Array:
    from scipy.stats import trim_mean

    return np.array([scores.mean(axis=-1), trim_mean(scores, 0.25, axis=-1)])


def aggregates(scores: Array) -> Aggregates:
    """`scores` has shape (tracks, runs, seeds). The bootstrap is stratified: it resamples within each track."""
    rng, (tracks, runs, seeds), means = np.random.default_rng(0), scores.shape, scores.mean(axis=2)
    if runs > 1:
        resampled = means[np.arange(tracks)[:, None], rng.integers(runs, size=(RESAMPLES, tracks, runs))]
    else:  # a seed has the same phases on most tracks, so it is drawn for all of them at once
        counts = rng.multinomial(seeds, np.full(seeds, 1 / seeds), RESAMPLES)
        resampled = counts @ scores[:, 0].T / seeds
    ends = np.percentile(_both(resampled.reshape(RESAMPLES, -1)), [2.5, 97.5], axis=1)
    mean, iqm = (Estimate(*map(float, one)) for one in zip(_both(means.ravel()), *ends, strict=True))
    return Aggregates(mean, iqm, "runs" if runs > 1 else "seeds")


def _ratios(references: Array, costs: Array, streams: list[int]) -> list[Estimate]:
    """For (tasks, seeds) and (tasks, runs, seeds): each task's ratio of the means, then their geometric mean.

    A resample draws the seeds once, for all tasks and for the reference, and each task's runs from its own stream.
    """
    _, runs, seeds = costs.shape
    counts = np.random.default_rng(0).multinomial(seeds, np.full(seeds, 1 / seeds), RESAMPLES)
    drawn = max(runs - 1, 1)  # with all of them, the variance would be too small by (runs - 1) / runs
    resampled = []
    for reference, own, stream in zip(references, costs, streams, strict=True):
        shares = np.random.default_rng([1, stream]).multinomial(drawn, np.full(runs, 1 / runs), RESAMPLES) / drawn
        resampled.append(counts @ reference / (counts @ own.T * shares).sum(axis=1))
    table = np.column_stack([references.mean(axis=1) / costs.mean(axis=(1, 2)), resampled])
    table = np.vstack([table, np.exp(np.log(table).mean(axis=0))])
    return [Estimate(float(row[0]), *map(float, np.percentile(row[1:], [2.5, 97.5]))) for row in table]
