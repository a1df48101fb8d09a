"""The episodes of an environment of a `Family`. Each row has its own problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sync_gym._engines import AnyEpisodes, Engine, blank_episodes
from sync_gym._lanes.threads import run_on_threads, threads_for
from sync_gym._portable.examination import MAX_NUMBERS, examined
from sync_gym._starts import drawn_starts
from sync_gym._support.checks import Array, whole
from sync_gym.core import lone
from sync_gym.core.episodes import Episodes
from sync_gym.core.law import Control
from sync_gym.core.layout import tile_space
from sync_gym.core.model import ALONE
from sync_gym.envs.observations import phase_space
from sync_gym.family import Family
from sync_gym.problem import Problem

_SHARED: dict[str, Callable[[Problem], object]] = {
    "the number of inputs": lambda problem: problem.actuation.size,
    "having frequencies": lambda problem: problem.has_frequencies,
    "having a response": lambda problem: problem.response is not None,
    "the dwell": lambda problem: problem.dwell,
    "the kind of system": lambda problem: type(problem.system),
    "the size of the observation": lambda problem: problem.system and phase_space(problem).shape,
}
_COLUMNS = "r", "margin", "steps", "power", "reached", "dwell_done", "running", "theta", "keys"


class Members:
    """A batch of one for each row, read as one batch. `problem` stands only for what all the rows share."""

    first = 0

    def __init__(self, family: Family, count: int, engine: Engine) -> None:
        self.family, self.problem, self.engine = family, family._sample, engine
        self._numbers = np.full(count, 0 if engine is None else examined(self.problem, engine).numbers)
        self._check_size()
        self.rows: list[AnyEpisodes] = [blank_episodes(self.problem, 1, engine)] * count
        self.seeds: list[int | None] = [None] * count
        self.amplitudes = np.zeros((count, 1))

    def __len__(self) -> int:
        return len(self.rows)

    def _check_size(self) -> None:
        whole("the numbers in the variables of all the episodes", int(self._numbers.sum()), 0, MAX_NUMBERS)

    def start(self, row: int, seed: int, generator: np.random.Generator, theta: Array | None, shown: Array) -> Array:
        """Begin an episode of `seed`'s problem, and write its observation to `shown`. Returns its phases."""
        problem = self.family.problem(seed)
        for what, of in _SHARED.items():
            if of(problem) != of(self.problem):
                raise ValueError(
                    f"in an environment, a family's problems must agree in {what}, but those of the seeds {seed} and 0 "
                    "differ. evaluate takes such a family"
                )
        if self.engine is not None:
            self._numbers[row] = examined(problem, self.engine).numbers
            self._check_size()
        starts = drawn_starts(problem, [generator], None if theta is None else theta[None])
        episodes = self._blank(row, problem)
        episodes.start(np.arange(1), starts, shown[None])
        self.rows[row], self.seeds[row], self.amplitudes[row] = episodes, seed, problem.actuation.amplitude
        return np.asarray(starts.theta[0])

    def _blank(self, row: int, problem: Problem) -> AnyEpisodes:
        return blank_episodes(problem, 1, self.engine)

    def advance(self, control: Control | Sequence[Control], steps: int, observations: Array) -> None:
        for row, own in enumerate(self.each(control)):
            self.rows[row].advance(own, steps, observations[row : row + 1])

    def each(self, control: Control | Sequence[Control]) -> Sequence[Control]:
        """A control for each row. A single one holds directions alone."""
        if not isinstance(control, Control):
            return control
        return [replace(control, direction=direction[None]) for direction in control.direction]

    def control(self, control: Control | Sequence[Control]) -> Array:
        return np.concatenate([one.control(own) for one, own in zip(self.rows, self.each(control), strict=True)])

    def observe(self, observations: Array) -> None:
        for row, episodes in enumerate(self.rows):
            episodes.observe(observations[row : row + 1])

    def measure(self, rows: Array, weights: Array, noise: float) -> Array:
        return np.concatenate([self.rows[row].measure(np.arange(1), weights, noise) for row in rows.tolist()])

    def summary(self) -> tuple[float, float, float, bool]:
        return self.rows[0].summary()

    def node_features(self) -> dict[str, Array]:
        return _joined([episodes.node_features() for episodes in self.rows])

    @property
    def variables(self) -> dict[str, Array]:
        return _joined([episodes.variables for episodes in self.rows])

    def __getattr__(self, name: str) -> Array:
        if name not in _COLUMNS:
            raise AttributeError(name)
        return np.concatenate([getattr(episodes, name) for episodes in self.rows])


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """A row may hold one number where others hold one for each node, as under one delay for all links."""
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        try:
            joined[name] = np.concatenate(np.broadcast_arrays(*(part[name] for part in parts)))
        except (KeyError, ValueError):
            raise ValueError(f'the problems differ in "{name}", so it is no array; read single environments') from None
    return joined


class CoreMembers(Members):
    """The rows' arrays are views of common ones, so that reading and stepping them needs no loop in Python."""

    def __init__(self, family: Family, count: int) -> None:
        super().__init__(family, count, None)
        self._all = Episodes(self.problem, count)
        self._cells = np.zeros((count, self.problem.actuation.size), np.intp)
        self._targets, self._signs = np.zeros((2, count))
        self._jobs = np.zeros((count, lone.JOB_SIZE))
        self._stride = self._work = 0
        self._picks_inputs = self._frames_differ = False
        for row in range(count):
            self._blank(row, self.problem)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy has neither the views nor the addresses."""
        vars(self).update(state)
        for row, episodes in enumerate(self.rows):
            self._blank(row, episodes.problem)

    def _blank(self, row: int, problem: Problem) -> AnyEpisodes:
        episodes, positions = Episodes(problem, 1), problem.actuation.positions
        for name in ("z", "ledger", "omega"):
            setattr(episodes, name, getattr(self._all, name)[row : row + 1])
        model, batch = episodes._packed(ALONE)
        lone.write_job(self._jobs[row], model, batch)
        self.rows[row] = episodes  # which keeps the job's arrays alive
        self._stride = max(self._stride, model.stride)
        self._work = max(self._work, model.n + len(batch.weights) // 2)
        self._cells[row] = np.arange(self._cells.shape[1]) if positions is None else positions
        self._picks_inputs |= positions is not None
        self._frames_differ |= not problem.has_frequencies and problem.omega_mean != self.problem.omega_mean
        self._targets[row], self._signs[row] = problem.r_target, problem.objective.sign
        return episodes

    def advance(self, control: Control | Sequence[Control], steps: int, observations: Array) -> None:
        if not isinstance(control, Control):
            return super().advance(control, steps, observations)
        direction = control.direction
        if self._picks_inputs:
            direction = np.zeros((len(self), self.problem.N))
            np.put_along_axis(direction, self._cells, control.direction, axis=1)
        drive, queue = lone.held(direction, control.saturate), np.zeros(1, np.int64)
        run_on_threads(
            lambda _: lone.advance(tile_space(self._stride), queue, self._jobs, drive, steps, observations),
            threads_for(len(self) * self._work * steps, len(self)),
        )

    def node_features(self) -> dict[str, Array]:
        return {}

    @property
    def variables(self) -> dict[str, Array]:
        return super().variables if self._frames_differ else self._all.variables

    def __getattr__(self, name: str) -> Array:
        if name == "margin":
            return np.asarray(self._signs * (self._all.r - self._targets))
        if name not in _COLUMNS or (name == "theta" and self._frames_differ):
            return super().__getattr__(name)
        return np.asarray(getattr(self._all, name))


def members_of(family: Family, count: int, engine: Engine) -> Members:
    """A single environment steps exactly as that of the plain problem does."""
    return CoreMembers(family, count) if engine is None and count > 1 else Members(family, count, engine)
