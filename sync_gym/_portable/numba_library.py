"""The engine "numba": NumPy's arrays, and the engine's own functions traced and compiled."""

from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from sync_gym._lanes.simd import LANES
from sync_gym._lanes.threads import get_num_threads
from sync_gym._lanes.tracing.arrays import checked
from sync_gym._lanes.tracing.graph import Untraceable
from sync_gym._lanes.tracing.program import Column, Program
from sync_gym._portable.equations import Equations
from sync_gym._portable.examination import examined
from sync_gym._portable.libraries import NUMPY, Library, OfState
from sync_gym._portable.loops import GREEDY
from sync_gym._support.blame import describe_exception
from sync_gym._support.checks import Array
from sync_gym._support.fingerprint import watched
from sync_gym.systems._instant import Instant, Tensor, Variables
from sync_gym.systems._traits import own_classes

_Result = TypeVar("_Result")
AGENT = "the agent"
_ROUNDING, _DIFFERENCING = 1e-9, 1e-4
"""How far compiled code may be from NumPy, as a share of the answer, and how far where NumPy takes differences."""


class _Tracing(Library):
    def array(self, values: Tensor) -> Tensor:
        return values

    def either(self, condition: Tensor, then: Callable[[], _Result], otherwise: Callable[[], _Result]) -> _Result:
        return then()


TRACING = _Tracing()


class Numba(Library):
    """What cannot be compiled runs on NumPy."""

    name, loops = "numba", "numba_loops"
    is_strict = False

    def __init__(self, device: str | None = None, token: str = "") -> None:
        super().__init__(device, token)
        self._recipe = self.name if self.is_strict else None, device, token

    @property
    def fewest_episodes(self) -> int:
        return LANES * get_num_threads()

    def built(self, equations: Equations, key: tuple[Hashable, ...], build: Callable[[], _Result]) -> _Result | None:
        """`build`, once. If it fails, `note` says why. `key` begins with what it compiles."""
        known, is_users = equations.compiled, bool(own_classes(equations.system))
        if watched in known and known.get(key, True) and known[watched][0]() != known[watched][1]:
            known.clear()  # the system reads a value that has changed since it was traced
        if key not in known:
            lasting = {} if is_users or key[0] == AGENT else equations.problem._memo  # our own code reads none
            try:
                with NUMPY.working():
                    known[key] = lasting[key] = lasting.get(key) or build()
            except Exception as error:
                cause = describe_exception(error.__cause__ or error).removeprefix("Untraceable: ")
                if self.is_strict:
                    raise Untraceable(f"the numba engine cannot compile this: {cause}") from error
                self.note, known[key] = self.note or f"some code ran on NumPy, uncompiled: {cause}", None
                self.ran = self.ran if key[0] == "observe" else NUMPY.name
            if is_users:
                known[watched] = (watch := watched(equations.system)), watch()
        return known[key]

    def shortcut(self, equations: Equations, what: str, function: OfState, state: Variables, *rest: Array) -> Variables:
        arrays = [one if one.flags.carray else one.copy() for one in (*state.values(), *rest)]
        key = what, *(one.dtype for one in arrays)
        if not (compiled := self.built(equations, key, lambda: _trusted(equations, what, function, state, rest))):
            return function(equations, state, *rest)
        results, failed = compiled(arrays)
        if len(failed):
            own = Instant({name: value[failed] for name, value in state.items()})
            for name, value in function(equations, own, *(one[failed] for one in rest)).items():
                results[name][failed] = value
        return results


class StrictNumba(Numba):
    is_strict = True


def require_same(found: Variables, plain: Variables, before: Variables, failed: Array, is_differenced: bool) -> None:
    """Within a share of how far each value went from `before`. The rows that `failed` are not compared."""
    for name, value in plain.items():
        ours, theirs, change = (
            np.delete(1.0 * x, failed, 0) for x in (found[name], value, 1.0 * value - before.get(name, 0))
        )
        if not len(theirs):
            raise Untraceable("on each trial state, a value is NaN, too large, or an index out of bounds")
        slack = (_DIFFERENCING if is_differenced else _ROUNDING) * abs(change).max() + 1e-12 * (1 + abs(theirs).max())
        if not (abs(ours - theirs) <= slack).all():
            raise Untraceable(f'it gives another "{name}" once compiled; does it mix episodes, or draw numbers?')


def trial_state(equations: Equations, like: Variables) -> Instant:
    return Instant({name: x.astype(like[name].dtype, "C") for name, x in examined(equations.problem).sample.items()})


def _trusted(
    equations: Equations, what: str, function: OfState, state: Variables, rest: tuple[Array, ...]
) -> Callable[[list[Array]], tuple[dict[str, Array], Array]]:
    """A function of the arrays, which gives the results and the rows that it leaves to NumPy."""
    given = [Column.of(str(at), one.shape[1:], one.dtype) for at, one in enumerate([*state.values(), *rest])]
    traced, tracing = [column.fresh() for column in given], Equations(equations.problem, TRACING)
    values = function(tracing, Instant(zip(state, traced, strict=False)), *traced[len(state) :])
    results = {name: Column.of(f"the {name}", value.shape[1:]) for name, value in values.items()}
    writes = [(results[name], checked(value, np.isfinite(value))) for name, value in values.items()]
    program = Program([*given, *results.values()], writes)

    def compiled(arrays: list[Array]) -> tuple[dict[str, Array], Array]:
        found = {name: np.empty((len(arrays[0]), *column.traced.shape[1:])) for name, column in results.items()}
        return found, program.run([*arrays, *found.values()], np.arange(len(arrays[0])))

    sample = trial_state(equations, state)
    others = [np.random.default_rng(0).random((len(sample["omega"]), *one.shape[1:])) for one in rest]
    found, failed = compiled([*sample.values(), *others])
    require_same(found, function(equations, sample, *others), {}, failed, what == GREEDY)
    return compiled
