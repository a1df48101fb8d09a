"""From rows to ranked boards."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.benchmarks.board.results import NOTHING, Protocol, Row
from sync_gym.tracks import TRACKS

_NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)"
RESAMPLES = 1000
FEW_REACH = 0.95
"""Where greedy's reach rate is below this, a board ranks by reach rate first."""


class Gain(NamedTuple):
    """The fall in mean cost, in percent, with its 95% interval. One seed has no interval, and its ends are NaN."""

    value: float
    low: float
    high: float

    @property
    def has_interval(self) -> bool:
        return not np.isnan(self.low)


def _percent_fall(times: Array, baseline: Array, axis: int = -1) -> Array:
    reference = baseline.mean(axis=axis)
    return 100 * (reference - times.mean(axis=axis)) / np.where(reference > 0, reference, np.inf)


def _paired_gains(times: Array, baseline: Array) -> list[Gain]:
    """For each row of `times`. All share the resamples, whose means are then one matrix product."""
    values, count = _percent_fall(times, baseline).tolist(), len(baseline)
    if count == 1:
        return [Gain(value, np.nan, np.nan) for value in values]
    rng, batch, both = np.random.default_rng(0), max(1, 200_000 // count), np.vstack([times, baseline]).T
    sums = []
    for done in range(0, RESAMPLES, batch):
        drawn = rng.integers(count, size=(min(batch, RESAMPLES - done), count))
        sums.append(np.array([np.bincount(seeds, minlength=count) for seeds in drawn], float) @ both)
    totals = np.concatenate(sums)[..., None]
    lows, highs = np.percentile(_percent_fall(totals[:, :-1], totals[:, -1:]), [2.5, 97.5], axis=0).tolist()
    is_exact = np.ptp(times * baseline.mean() - baseline * times.mean(axis=1, keepdims=True), axis=1) == 0
    ends = zip(values, lows, highs, is_exact, strict=True)
    return [Gain(value, value, value) if exact else Gain(value, low, high) for value, low, high, exact in ends]


def paired_gain(times: Array, baseline: Array) -> Gain:
    """The interval is a percentile bootstrap that resamples seeds, keeping each seed's two times together."""
    return _paired_gains(times[None], baseline)[0]


@dataclass
class Standing:
    row: Row
    reach: float
    mean: float
    median: float
    p90: float
    p99: float
    gain: Gain | None
    half_dt_gain: float | None
    over_expert: float | None = None
    """How far the mean is above the expert's, in percent, on the expert's seeds."""
    is_reference: bool = False
    """It sees more than its track shows, and so is not ranked with those that do not."""

    @property
    def gain_vanishes(self) -> bool:
        """A significant gain, of which less than half is left at dt / 2."""
        if self.gain is None or self.half_dt_gain is None:
            return False
        return self.gain.low > 0 and self.half_dt_gain < self.gain.value / 2


@dataclass
class Board:
    protocol: Protocol
    standings: list[Standing]
    absent: list[Row]
    lower_bound: float | None
    reach_first: bool
    references: dict[str, list[float]] = field(default_factory=dict)
    """As in `Row`."""

    def excess(self, standing: Standing, reference: str) -> float | None:
        """How far an agent's mean is above a reference, in percent, on the reference's seeds."""
        mean = self.references.get(reference, (0, 0))[1]
        return 100 * (self._mean_beside(standing, reference) / mean - 1) if mean else None

    def _seeds_beside(self, reference: str) -> int:
        """How many first seeds the reference covers, or all if the board has no such reference."""
        everyone = max((len(one.row.times) for one in self.standings), default=0)
        return int(self.references.get(reference, [everyone])[0])

    def _mean_beside(self, standing: Standing, reference: str) -> float:
        return float(standing.row.scores[: self._seeds_beside(reference)].mean())

    @property
    def by_cost(self) -> bool:
        """Whether its scores are a system's own cost, and not the time."""
        return any(len(one.row.costs) for one in self.standings)

    @property
    def best(self) -> Standing | None:
        """The first agent that is not the expert, nor a reference."""
        return next((one for one in self.standings if one.row.agent != "expert" and not one.is_reference), None)

    @property
    def best_over_optimum(self) -> float | None:
        """The most by which `best` can be above the optimum, in percent, rounded up to a tenth."""
        gap = self.excess(self.best, "travel bound") if self.best and self.best.reach == 1 else None
        return None if gap is None else math.ceil(10 * gap) / 10

    def standing(self, agent: str) -> Standing | None:
        return next((standing for standing in self.standings if standing.row.agent == agent), None)


def _sees_more(row: Row) -> bool:
    """Than the signal of a track that has one: the state, a cleaner signal, or more samples of it."""
    track = TRACKS.get(row.protocol.track or "")
    if track is None or track.signal_noise is None or row.sees == NOTHING:
        return False
    found = re.fullmatch(rf"signal(?:, noise {_NUMBER})?; held {_NUMBER}", f"{row.sees}; {row.mode}")
    return not found or float(found[1] or 0) < track.signal_noise or float(found[2]) < track.control_dt


def _standing(row: Row, greedy: Row | None, gain: Gain | None) -> Standing:
    half_dt_gain = None
    if greedy and greedy.half_dt_mean and row.half_dt_mean is not None:
        half_dt_gain = 100 * (1 - row.half_dt_mean / greedy.half_dt_mean)
    median, p90, p99 = map(float, np.percentile(row.scores, [50, 90, 99]))
    return Standing(
        row,
        float(row.reached.mean()),
        float(row.scores.mean()),
        median,
        p90,
        p99,
        gain,
        half_dt_gain,
        is_reference=_sees_more(row),
    )


def make_boards(rows: Iterable[Row]) -> list[Board]:
    """One board for each protocol, in order of first appearance."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.protocol.key, []).append(row)
    return [_board(group) for group in groups.values()]


def _board(rows: list[Row]) -> Board:
    greedy = next((row for row in rows if row.agent == "greedy" and row.scored), None)
    scored = [row for row in rows if row.scored]
    gains = _paired_gains(np.array([row.scores for row in scored]), greedy.scores) if greedy else [None] * len(scored)
    standings = [_standing(row, greedy, gain) for row, gain in zip(scored, gains, strict=True)]
    usual_reach = greedy.reached.mean() if greedy else max((one.reach for one in standings), default=1.0)
    is_cheap_to_miss = any(len(one.row.costs) and one.reach < 1 for one in standings)  # doing nothing may cost nothing
    reach_first = bool(usual_reach < FEW_REACH or is_cheap_to_miss)
    standings.sort(key=lambda one: (one.is_reference, -one.reach if reach_first else 0, one.mean))
    bound = next((row.lower_bound for row in rows if row.lower_bound is not None), None)
    board = Board(rows[0].protocol, standings, [row for row in rows if not row.scored], bound, reach_first)
    board.references = dict(greedy.references if greedy else {})
    if expert := board.standing("expert"):
        board.references["expert"] = [len(expert.row.times), expert.mean]
    for standing in standings:
        standing.over_expert = board.excess(standing, "expert")
    return board
