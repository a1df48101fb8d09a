"""The mean and the interquartile mean over tracks and training runs, with intervals (Agarwal et al., 2021)."""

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
