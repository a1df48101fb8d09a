"""A batch of episodes of any system: starting, copying, reading and checking them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sync_gym._lanes import streams
from sync_gym._portable import steps
from sync_gym._portable.equations import Equations
from sync_gym._portable.examination import MAX_NUMBERS, check_rows, examined, has_diverged, require_priced
from sync_gym._portable.libraries import NUMPY, Library
from sync_gym._portable.loops import Carry, begun, mapped, taken
from sync_gym._portable.neglect import uneven
from sync_gym._starts import Drawn, parted, variables_of, widened
from sync_gym._support.checks import Array, whole
from sync_gym.core import sensing
from sync_gym.core.status import Status
from sync_gym.problem import Problem
from sync_gym.systems._hooks import mean_field
from sync_gym.systems._instant import Tensor, Variables
from sync_gym.systems._traits import PORTABLE
from sync_gym.systems.base import FaultySystem, MeanField

_MOST_PROBLEMS = 64
_DERIVED = "_equations", "_direct", "_findings", "_greedy"


class Moment(NamedTuple):
    """Episodes as an agent is to see them: `now`, a share `part` of a step past their `steps`."""

    equations: Equations
    now: Carry
    part: float
    ids: tuple[Array, Array] | None
    """Their places and keys, which a pure agent is not told."""


def _moved(move: Callable[[Tensor], Tensor], carry: Carry) -> Carry:
    return mapped(move, carry)._replace(histories={name: move(value) for name, value in carry.histories.items()})


def _observed(equations: Equations, state: Variables, held: Tensor) -> Variables:
    return {
        "observation": equations.observe(state, held),
        "r": mean_field(equations.system, equations.problem, state).r[:, 0],
    }


def _keys_of(equations: Equations, variables: Variables, starts: Drawn) -> Array:
    """From "theta", as on the core. Where that is not the phases, from the whole start."""
    whole_start = (*variables.values(), starts.noise_key) if equations.overrides("phases") else [variables["theta"]]
    return np.asarray(streams.keys_of(np.hstack([x.reshape(len(x), -1) for x in whole_start], dtype=float)))


class StoredEpisodes:
    """B episodes of one problem on the library `engine`. What it returns is in NumPy, except for a `Moment`."""

    def __init__(self, problem: Problem, count: int, engine: Library, first: int = 0) -> None:
        problem.require_only("the portable engine", PORTABLE)
        self.problem, self.engine, self.first = problem, engine, first
        self._findings = examined(problem, engine)
        whole("episodes * the numbers in an episode's variables", count * self._findings.numbers, 0, MAX_NUMBERS)
        blank, histories = (
            {name: np.zeros((count, *x.shape[1:]), x.dtype) for name, x in part.items()}
            for part in (self._findings.sample, self._findings.histories)
        )
        self._carry = _moved(engine.array, begun(blank, histories, 1 + len(self._findings.measures)))
        self._keys, self._noise_keys = np.zeros((2, count))
        self._seeds = np.full(count, None, object)
        self._loops_run, self._r = 0, np.full(count, np.nan)  # `observe` finds r on the way

    @classmethod
    def holding(cls, equations: Equations, now: Carry, keys: Array) -> Self:
        """Episodes to read, or to try a control on. Only a copy may be advanced."""
        episodes = cls(equations.problem, 0, equations.library)
        episodes._carry, episodes._keys, episodes._seeds = now, keys, np.full(len(keys), None, object)
        episodes._noise_keys, episodes._r = np.zeros(len(keys)), np.full(len(keys), np.nan)
        return episodes

    def __getstate__(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        return own | {"_carry": _moved(self.engine.host, self._carry)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._findings, self._carry = examined(self.problem, self.engine), _moved(self.engine.array, self._carry)

    @cached_property
    def _equations(self) -> Equations:
        key, known = (self.problem, type(self.problem.system)), self.engine.equations
        if len(known) > _MOST_PROBLEMS:  # a family's environment draws them without end
            known.clear()
        return known.setdefault(key, Equations(self.problem, self.engine))

    @cached_property
    def _direct(self) -> Equations:
        """For a single call outside the loops, for which JAX would have to compile."""
        spares_compiling = self.engine.keeps_shapes and self._findings.runs_on_numpy
        return Equations(self.problem, NUMPY) if spares_compiling else self._equations

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def _host(self) -> Carry:
        return mapped(self.engine.host, self._carry)

    @property
    def variables(self) -> dict[str, Array]:
        return {name: value.copy() for name, value in self._host.variables.items()}

    @property
    def r(self) -> Array:
        if not np.isnan(self._r).any():
            return self._r.copy()
        return np.asarray(MeanField(self.phases).r[:, 0])

    @property
    def phases(self) -> Array:
        return self._read("phases", self._carry.variables)

    def _read(self, method: str, variables: Variables) -> Array:
        """The phases or the signal."""
        direct = self._direct
        with direct.library.working():
            values = np.array(direct.library.host(direct.for_each_node(method, direct.library.instant(variables))))
        if direct.overrides(method) and not np.isfinite(values).all():
            raise direct.fault(method, "gave NaN or inf")
        return values

    @property
    def margin(self) -> Array:
        return self.engine.host(self._carry.margin)

    @property
    def status(self) -> Status:
        now, host = self._carry, self.engine.host
        return Status(self.problem, host(now.steps), host(now.held), host(now.power), self._keys, host(now.sums))

    def _put(self, rows: Array, part: Carry, histories: Variables | None = None) -> None:
        """`histories` are those of `rows`, if they are new."""
        engine, own, self._r[rows] = self.engine, self._carry.histories, np.nan

        def put(array: Tensor, values: Tensor) -> Tensor:
            if values.dtype != array.dtype:  # a whole number may become a float at any step
                kind = np.result_type(*(engine.host(one[:0]) for one in (array, values)))
                array = array if kind == engine.host(array[:0]).dtype else engine.array(engine.host(array).astype(kind))
            return engine.put(array, rows, values)

        own = own | {name: engine.array(put(own[name], value)) for name, value in (histories or {}).items()}
        self._carry = mapped(put, self._carry._replace(histories=own), part._replace(row=rows))

    def _histories(self, rows: Array) -> dict[str, Array]:
        return {name: self.engine.host(self.engine.take(value, rows)) for name, value in self._carry.histories.items()}

    def start(self, rows: Array, starts: Drawn, observations: Array | None = None) -> None:
        direct, given = self._direct, variables_of(self.problem, starts)
        sample = self._findings.sample | self._findings.histories
        if given.keys() != sample.keys() or any(given[name].shape[1:] != x.shape[1:] for name, x in sample.items()):
            raise direct.fault("start", "must give every seed the same variables, each of one shape")
        given = widened(given, sample)
        keys = _keys_of(direct, parted(direct.system, given)[0], starts)
        variables, histories = parted(direct.system, self._burned_in(given, starts) if self.problem.burn_in else given)
        with direct.library.working():
            margin = direct.library.host(direct.margin(direct.library.instant(variables)))
        held = np.where(self.problem.objective._is_met(margin), self.problem.objective.held_at_start, 0.0)
        self._keys[rows], self._noise_keys[rows] = keys, starts.noise_key
        self._seeds[rows] = starts.seeds
        self._put(rows, begun(variables, {}, self._carry.sums.shape[1])._replace(held=held, margin=margin), histories)
        if (bad := ~np.isfinite(margin)).any():
            raise direct.fault("margin", f"is NaN or inf at the start of seed {self._seeds[rows[bad.argmax()]]}")
        if observations is not None:
            observations[rows] = self.observations(rows)

    def _burned_in(self, variables: dict[str, Array], starts: Drawn) -> dict[str, Array]:
        raise NotImplementedError

    def assign(self, rows: Array, source: "StoredEpisodes", source_rows: Array) -> None:
        part = taken(self.engine, source._carry, source_rows)
        self._put(rows, part, source._histories(self.engine.host(part.row)))
        for name in ("_keys", "_noise_keys", "_seeds"):
            getattr(self, name)[rows] = getattr(source, name)[source_rows]

    def equals(self, source: object, source_rows: Array) -> bool:
        if not isinstance(source, StoredEpisodes) or source.engine.name != self.engine.name:
            return False
        own, others = self._host, taken(NUMPY, source._host, source_rows)
        same = mapped(np.array_equal, own, others._replace(row=own.row))
        pairs = zip(self._histories(own.row).values(), source._histories(source_rows).values(), strict=True)
        rest = (np.array_equal(*pair) for pair in (*pairs, (self._noise_keys, source._noise_keys[source_rows])))
        return all([*same.variables.values(), *same[1:-1], *rest])

    def abandon(self, rows: Array) -> None:
        if not len(rows):  # as for most batches; on JAX, `_put` would copy all their arrays
            return
        now, last = taken(NUMPY, self._host, rows), self.problem.max_steps
        self._put(rows, now._replace(steps=0 * now.steps + last, sums=self.status.means[rows] * last))

    def snapshot(self, rows: Array) -> Moment:
        return self._shown(taken(self.engine, self._carry, rows), 0, rows)

    def _shown(self, now: Carry, stage: int, rows: Array) -> Moment:
        return Moment(self._equations, now, steps.TIMES[stage], (rows + self.first, self._keys[rows]))

    def observations(self, rows: Array | None = None) -> Array:
        if rows is not None and self._direct.library.keeps_shapes:
            return self.observations()[rows]
        observations = np.empty((len(self if rows is None else rows), self._findings.observation_size), np.float32)
        self.observe(observations, rows)
        return observations

    def observe(self, observations: Array, rows: Array | None = None) -> None:
        direct, library = self._direct, self._direct.library
        now = self._carry if rows is None else taken(self.engine, self._carry, rows)
        with library.working():
            state, held = library.instant(now.variables), library.array(now.held)
            shown = library.shortcut(direct, "observe", _observed, state, held)
        if shown["observation"].shape != observations.shape:
            raise direct.fault("observe", "must give observations of one size")
        with np.errstate(over="ignore"):
            observations[:] = library.host(shown["observation"])
        self._r[slice(None) if rows is None else rows] = library.host(shown["r"])
        if not np.isfinite(observations).all():
            at = np.isfinite(observations).all(axis=1).argmin()
            raise direct.fault("observe", f"gave NaN or inf{self._where(int(at if rows is None else rows[at]))}")

    def node_features(self) -> dict[str, Array]:
        direct = self._direct
        with direct.library.working():
            given = direct.node_features(mapped(direct.library.array, self._carry).variables)
            features = {name: direct.library.host(value) for name, value in given.items()}
        for name, value in features.items():
            if (bad := ~np.isfinite(value).all(axis=1)).any():
                raise direct.fault("node_features", f'gave NaN or inf for "{name}"{self._where(int(bad.argmax()))}')
        return features

    def measure(self, rows: Array, weights: Array, noise: float) -> Array:
        values = self._read("signal", self._carry.variables)[rows]
        signals = np.stack([(values * own).sum(axis=1) for own in weights], axis=1)  # BLAS would round by the batch
        return np.asarray(signals + noise * sensing.errors(self._keys[rows], self.status.steps[rows], len(weights)))

    def _check_rows(self) -> None:
        """A method may mix the episodes only in states that come later, so it is tried again at growing intervals.

        An early state joins them, since a test such as `any` shows only between rows on both sides of it.
        """
        direct, rows = self._direct, np.array([0, len(self) // 2, len(self) - 1])
        now, early = taken(NUMPY, self._host, rows).variables, self._findings.sample
        variables = {name: np.concatenate([value, early[name][:1]]) for name, value in now.items()}
        variables |= self._histories(np.append(rows, 0))
        with direct.library.working(), np.errstate(all="ignore"):
            check_rows(direct, variables, uneven(variables) * self.problem.actuation.fastest)

    def _where(self, row: int) -> str:
        return "" if self._seeds[row] is None else f" on seed {self._seeds[row]}"

    def _require_sound(self, rows: Array, now: Carry) -> None:
        now, name = mapped(self.engine.host, now), type(self.problem._system).__name__
        for variable, values in now.variables.items():
            if (bad := has_diverged(variable, values)).any():
                at = bad.argmax()
                methods = f"{name}.rate" + f" or {name}.after_step" * self._equations.overrides("after_step")
                how = "out of all bounds" if np.isfinite(values[at]).all() else "not finite (NaN or inf)"
                raise FaultySystem(
                    f"the episode{self._where(rows[at])} diverged by t = {now.steps[at] * self.problem.dt:g}: "
                    f'"{variable}" is {how}. Either dt = {self.problem.dt:g} is too long for these equations, '
                    f"or {methods} leads there"
                )
        if (bad := ~np.isfinite(now.sums).all(axis=1) | ~np.isfinite(now.margin)).any():
            at = bad.argmax()
            where = self._where(rows[at])
            when = f"t = {now.steps[at] * self.problem.dt:g}, with dt = {self.problem.dt:g}"
            require_priced(self._equations, now.sums[at], self._findings.measures, f"{where} by {when}")
            raise self._equations.fault("margin", f"is NaN or inf{where} at {when}")
