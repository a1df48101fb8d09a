"""Planning through a dwell: raise the margin over a window as long as the dwell, and move that window earlier."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.planning.general_planner import Planner

SAFETY = 1e-3
"""The least margin that counts as holding. The true path has finer steps, and may dip between the planner's."""
SOFTNESS = 3e-3
ROUNDS = 12
FIRST_STRIDE, LAST_STRIDE, STRIDE_AGAIN = 0.06, 0.005, 0.03
"""The window opens such a share of the way before the plan's entry."""


class DwellSearch:
    """`dwell` is a time, and `done` its share that lies behind. All other times here count the planner's steps."""

    def __init__(self, planner: Planner, dwell: float, done: float = 0.0, softness: float = SOFTNESS) -> None:
        self.planner, self.substeps, self.softness = planner, planner.task.substeps, softness
        self.length = dwell / planner.task.dt
        self.done = done * self.length

    def entry(self, plan: Array) -> float:
        """When the first dwell begins that the plan completes, or inf. It is negative for one that is under way."""
        margins = self.planner._margins(plan) - SAFETY
        margins[0] += SAFETY
        breaks = np.append(np.flatnonzero(~(margins >= 0)), len(margins))
        if breaks[0] > math.ceil(self.length - self.done):
            return -self.done
        for at in breaks[:-1][np.diff(breaks) > self.length + 1]:
            entry = at + margins[at] / (margins[at] - margins[at + 1])
            if entry + self.length <= breaks[breaks > at][0] - 1:
                return float(entry)
        return math.inf

    def _fitted(self, plan: Array, entry: float) -> Array:
        """A copy that lasts just through a dwell from `entry`. It repeats its last row if it must."""
        rows = min(int((entry + self.length + 2) / self.substeps) + 1, self.planner.intervals)
        return plan[np.minimum(np.arange(rows), len(plan) - 1)]

    def _raised(self, plans: Sequence[Array], first: float, iterations: int) -> Array:
        """The best of `plans`, after they have raced to hold the margin from the step `first` to their end."""
        task = self.planner.task._replace(first=max(first, 0.0), spare=SAFETY, softness=self.softness)
        return self.planner._under(task)._winner(plans, iterations)

    def _openings(self, known: float) -> Iterator[float]:
        """Where to try a first window, soonest first. The best law's own dwell began at about `known`.

        A law that wanders for long can often be bent to hold far sooner. Later than `known` the windows lie close
        together, since a plan that is given too much time idles, and later rounds cannot undo that.
        """
        latest = max(self.planner.intervals * self.substeps - self.length - 2, 0)
        known = max(known, 1.0)
        opening = min(self.planner._first_rows * self.substeps, known)
        while opening < latest:
            yield opening
            opening = min(1.75 * opening, known) if opening < known else 1.15 * opening
        yield latest

    def search(self, plans: Sequence[Array], iterations: int, rounds: int = ROUNDS) -> Array:
        """The plan that completes the dwell soonest, or if none is found, the one that comes nearest."""
        entries = [self.entry(plan) for plan in plans]
        entry, best = min(entries), plans[int(np.argmin(entries))]
        for first in self._openings(min(map(len, plans)) * self.substeps - self.length):
            if 2 * first >= entry or not iterations:
                break
            plan = self._raised([self._fitted(plan, first) for plan in plans], first, iterations)
            if (found := self.entry(plan)) < entry or entry == math.inf:
                entry, best, plans = found, plan, [plan, *plans][: len(plans) + 1]
            if found < math.inf:
                break
        if entry == math.inf:
            return best
        trials, stride = plans, FIRST_STRIDE * max(entry, 1)
        for _ in range(rounds):
            first = entry - stride
            trials = [self._raised([self._fitted(plan, entry) for plan in trials], first, iterations // 3)]
            if (found := self.entry(trials[0])) < entry:
                entry, best = found, trials[0]
            stride *= 1.5 if found <= first + stride / 2 else 0.5
            if stride < LAST_STRIDE * max(entry, 1):
                break
        return self._fitted(best, entry)

    def again(self, plan: Array, iterations: int) -> Array:
        """One round, for the rest of a plan that was good a moment ago."""
        entry = self.entry(plan)
        if entry == math.inf:  # its end stays where it was: a window that slid on would never be reached
            entry = max((len(plan) - 0.5) * self.substeps - self.length - 2, 0)
        plan = self._raised([self._fitted(plan, entry)], entry - STRIDE_AGAIN * max(entry, 0), iterations)
        return self._fitted(plan, min(self.entry(plan), entry))
