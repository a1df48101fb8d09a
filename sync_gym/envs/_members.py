"""An environment's episodes: one batch for a `Problem`, and a batch for each row of a `Family`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sync_gym._engines import AnyEpisodes, Engine, Readable, blank_episodes, wrapped_phases
from sync_gym._lanes.threads import run_on_threads, threads_for
from sync_gym._portable.examination import MAX_NUMBERS, examined, measures_of
from sync_gym._starts import Drawn, drawn_starts
from sync_gym._support.checks import Array, whole
from sync_gym.core import lone
from sync_gym.core.episodes import Episodes
from sync_gym.core.law import Control
from sync_gym.core.layout import tile_space
from sync_gym.core.model import ALONE
from sync_gym.core.status import Status
from sync_gym.envs.actions import ActionKind, Raw, Saturated
from sync_gym.envs.observations import phase_space
from sync_gym.family import Family
from sync_gym.problem import Problem
from sync_gym.state import State
from sync_gym.systems._traits import KURAMOTO, overrides

_SHARED: dict[str, Callable[[Problem], object]] = {
    "the number of inputs": lambda problem: problem.actuation.size,
    "having frequencies": lambda problem: problem.has_frequencies,
    "having a response": lambda problem: problem.response is not None,
    "the dwell": lambda problem: problem.dwell,
    "having limits, and their shape": lambda problem: problem.limits and problem.actuation._box.tolist(),
    "having a goal": lambda problem: problem.goal != "none",
    "the names of the measures": measures_of,
    "the kind of system": lambda problem: type(problem.system),
    "the size of the observation": lambda problem: problem._has_only(KURAMOTO) or phase_space(problem).shape,
}
_RESTART_SEEDS = 2**40, 2**62  # far above every block
Seeded = Sequence[tuple[np.random.Generator, int | None]]
"""For each row that starts: its generator, and the seed if that has just been given one."""


def _first_phases(episodes: Readable, rows: Array, starts: Drawn) -> Array:
    """Where they are the drawn ones, they are given bit for bit."""
    is_drawn = not (episodes.problem.burn_in or overrides(episodes.problem._system, "phases"))
    return starts.theta if is_drawn else wrapped_phases(episodes)[rows]


class Controls(tuple[Control, ...]):
    """One for each of the `parts`."""


class Rows:
    """Those of a `Problem`. `parts` are the batches of one problem each, and `episodes` reads them as one."""

    def __init__(self, problem: Problem, count: int, engine: Engine) -> None:
        self.problem, self.parts = problem, [blank_episodes(problem, count, engine)]

    @property
    def episodes(self) -> Readable:
        return self.parts[0]

    def start(self, rows: Array, seeded: Seeded, theta: Array | None, observations: Array) -> Array:
        """Begin episodes in `rows`, and write those rows of `observations`. Returns their phases."""
        starts = drawn_starts(self.problem, [generator for generator, _ in seeded], theta)
        self.parts[0].start(rows, starts, observations)
        return _first_phases(self.parts[0], rows, starts)

    def control(self, kind: ActionKind, actions: Array) -> Control | Controls:
        return kind.control(actions, self.problem, partial(State._of, self.parts[0]))

    def each(self, control: Control | Controls) -> Sequence[Control]:
        """A control for each part."""
        return [control] if isinstance(control, Control) else control

    def advance(self, control: Control | Controls, steps: int, observations: Array) -> None:
        self.parts[0].advance(self.each(control)[0], steps, observations)


class Members(Rows):
    """Those of a `Family`. `problem` stands only for what all the rows share."""

    first = 0

    def __init__(self, family: Family, count: int, engine: Engine) -> None:
        self.family, self.problem, self.engine = family, family._sample, engine
        self._numbers = np.full(count, 0 if engine is None else examined(self.problem, engine).numbers)
        self._check_size()
        self.parts = [blank_episodes(self.problem, 1, engine)] * count
        self._scales = np.zeros((count, self.problem.actuation.size))

    @property
    def episodes(self) -> Readable:
        return self

    def _check_size(self) -> None:
        whole("the numbers in the variables of all the episodes", int(self._numbers.sum()), 0, MAX_NUMBERS)

    def start(self, rows: Array, seeded: Seeded, theta: Array | None, observations: Array) -> Array:
        phases = np.empty((len(rows), self.problem.N))
        for place, (row, (generator, seed)) in enumerate(zip(rows.tolist(), seeded, strict=True)):
            if seed is None:  # so that every episode is some seed's
                generator = np.random.default_rng(seed := int(generator.integers(*_RESTART_SEEDS)))
            problem = self._admitted(row, seed)
            starts = drawn_starts(problem, [generator], None if theta is None else theta[place, None])
            episodes = self._blank(row, problem)
            episodes.start(np.arange(1), starts, observations[row, None])
            self.parts[row], self._scales[row] = episodes, problem.actuation.scale
            phases[place] = _first_phases(episodes, np.arange(1), starts)[0]
        return phases

    def _admitted(self, row: int, seed: int) -> Problem:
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
        return problem

    def _blank(self, row: int, problem: Problem) -> AnyEpisodes:
        return blank_episodes(problem, 1, self.engine, row)

    def control(self, kind: ActionKind, actions: Array) -> Control | Controls:
        """A single one holds directions alone."""
        if type(kind) is Saturated:
            return super().control(kind, actions)
        if type(kind) is Raw:
            return Control(direction=actions * self._scales, saturate=False)
        pairs = zip(actions[:, None], self.parts, strict=True)
        return Controls(kind.control(own, part.problem, partial(State._of, part)) for own, part in pairs)

    def each(self, control: Control | Controls) -> Sequence[Control]:
        if isinstance(control, Controls):
            return control
        return [replace(control, direction=direction[None]) for direction in control.direction]

    def advance(self, control: Control | Controls, steps: int, observations: Array) -> None:
        for part, own, shown in zip(self.parts, self.each(control), observations[:, None], strict=True):
            part.advance(own, steps, shown)

    def __len__(self) -> int:
        return len(self.parts)

    @property
    def status(self) -> Status:
        return Status(self.problem, *map(np.concatenate, zip(*(part.status[1:] for part in self.parts), strict=True)))

    @property
    def r(self) -> Array:
        return np.concatenate([part.r for part in self.parts])

    @property
    def margin(self) -> Array:
        return np.concatenate([part.margin for part in self.parts])

    @property
    def variables(self) -> dict[str, Array]:
        return _joined([part.variables for part in self.parts])

    @property
    def phases(self) -> Array:
        return np.concatenate([part.phases for part in self.parts])

    def node_features(self) -> dict[str, Array]:
        return _joined([part.node_features() for part in self.parts])

    def measure(self, rows: Array, weights: Array, noise: float) -> Array:
        return np.concatenate([self.parts[row].measure(np.arange(1), weights, noise) for row in rows.tolist()])

    def observe(self, observations: Array) -> None:
        for part, shown in zip(self.parts, observations[:, None], strict=True):
            part.observe(shown)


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
        for row, episodes in enumerate(self.parts):
            self._blank(row, episodes.problem)

    def _blank(self, row: int, problem: Problem) -> AnyEpisodes:
        episodes, positions = Episodes(problem, 1, row), problem.actuation.positions
        for name in ("z", "ledger", "omega"):
            setattr(episodes, name, getattr(self._all, name)[row : row + 1])
        model, batch = episodes.packed(ALONE)
        lone.write_job(self._jobs[row], model, batch)
        self.parts[row] = episodes  # which keeps the job's arrays alive
        self._stride = max(self._stride, model.stride)
        self._work = max(self._work, model.n + len(batch.weights) // 2)
        self._cells[row] = np.arange(self._cells.shape[1]) if positions is None else positions
        self._picks_inputs |= positions is not None
        self._frames_differ |= not problem.has_frequencies and problem.omega_mean != self.problem.omega_mean
        self._targets[row], self._signs[row] = problem.r_target, problem.objective.sign
        return episodes

    def advance(self, control: Control | Controls, steps: int, observations: Array) -> None:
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

    @property
    def phases(self) -> Array:
        return self.variables["theta"]

    @property
    def status(self) -> Status:
        return self._all.status

    @property
    def r(self) -> Array:
        return self._all.r

    @property
    def margin(self) -> Array:
        return self._signs * (self._all.r - self._targets)


def rows_of(posed: Problem | Family, count: int, engine: Engine) -> Rows:
    """An engine's batch has one problem, so each row of a family needs its own."""
    if not isinstance(posed, Family):
        return Rows(posed, count, engine)
    # A single environment steps exactly as that of the plain problem does.
    return CoreMembers(posed, count) if engine is None and count > 1 else Members(posed, count, engine)
