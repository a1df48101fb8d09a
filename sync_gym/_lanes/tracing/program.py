"""Running a trace on the rows of a batch. As soon as a row is done, its lane takes the next."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sync_gym._lanes import simd, streams
from sync_gym._lanes.jit import call, inline, one_type_kernel
from sync_gym._lanes.shuffles import transposed
from sync_gym._lanes.simd import LANES, Pointer, after, as_integers, at_address, load, pointer, scratch, shifted, store
from sync_gym._lanes.threads import run_on_threads, threads_for
from sync_gym._lanes.tracing import graph
from sync_gym._lanes.tracing.arrays import Kept, Traced, lifted, typed
from sync_gym._lanes.tracing.assembly import Assembly
from sync_gym._lanes.tracing.graph import Node, Shape, Untraceable, axes_of
from sync_gym._lanes.tracing.machine import loaded
from sync_gym._support.checks import Array

MAX_WORKSPACE = 50_000_000
"""Limit on the numbers that a program works on, in all its threads."""
_WORK_PER_CALL = 2**30  # instructions between chances for Ctrl-C
_FLOAT, _WHOLE, _BOOLEAN, _MEMORY, _NOISE = range(5)
_KINDS = {np.dtype(float): _FLOAT, np.dtype(np.int64): _WHOLE, np.dtype(bool): _BOOLEAN}
_ADDRESS, _PLACE, _SIZE, _KIND, _IS_READ, _IS_WRITTEN = range(6)
_HAS_STEPPED, _GOES_ON = LANES, 2 * LANES


_assembled = lru_cache(maxsize=8)(Assembly)  # an equal trace has the very same nodes


class Column(NamedTuple):
    """One of the batch's arrays. `traced` stands for one row of it, and has a first axis of length 1."""

    node: Node
    traced: Traced
    kind: int

    @classmethod
    def of(cls, name: str, shape: Shape = (), dtype: type | np.dtype = float) -> "Column":
        sizes = axes_of(shape)
        node = graph.given("input", name, tuple(sizes.values()))
        return cls(node, typed((graph.Term(node, tuple(sizes)),), (1, *shape), dtype), _KINDS[np.dtype(dtype)])

    @classmethod
    def kept(cls, name: str, shape: Shape) -> "Column":
        """One that stays in its own memory. Only the phase `step` may use it."""
        return cls(node := graph.given("memory", name, shape), Kept(node, (1, *shape)), _MEMORY)

    @classmethod
    def noise(cls, size: int) -> "Column":
        """Standard normals, which are new in each step. Its array has each row's key, and its count of steps."""
        return cls.of("", (size,))._replace(kind=_NOISE)

    def fresh(self) -> Traced:
        """A stand-in that code may write to."""
        return self.traced if isinstance(self.traced, Kept) else self.traced.copy()

    def result(self, value: Traced | Array) -> Node:
        """The node that gives this column `value`."""
        if isinstance(self.traced, Kept):
            if value is not self.traced:
                self.traced.become(value)
            return self.traced.latest
        (term,) = lifted(value).astype(self.traced.dtype, casting="safe").parts
        sizes = axes_of(self.traced.shape)
        node = graph.laid_out(term, sizes)
        return graph.looped("copy", [term], sizes).node if node.op == "input" and node is not self.node else node


class Program:
    """Each row goes through `judge`, then `step` and `judge` in turn, until it has its steps or `goes_on` is false.

    A phase is a list of columns, each with its new value. `has_stepped` is false in a row's first `judge`.
    """

    has_stepped, goes_on = Column.of("has stepped", (), bool), Column.of("goes on", (), bool)

    def __init__(self, columns: Sequence[Column], *phases: Sequence[tuple[Column, Traced | Array]]) -> None:
        results = [[(column.node, column.result(value)) for column, value in phase] for phase in phases]
        writes = tuple(tuple((target, node) for target, node in phase if node is not target) for phase in results)
        assembly = _assembled(tuple(column.node for column in (self.has_stepped, self.goes_on, *columns)), writes)
        self._size, self._work = assembly.size * LANES, assembly.work
        if self._size > MAX_WORKSPACE:
            raise Untraceable(f"it would work on {self._size:,} numbers, past the limit of {MAX_WORKSPACE:,}")
        self._machine, self._tables = loaded(assembly.text), assembly.tables
        entries = [self._machine.get_function_address(f"phase{number}") for number in (0, len(phases) - 1)]
        self._addresses = np.array([*entries, *(one.ctypes.data for one in self._tables)], np.int64)
        read = set(graph.in_order(node for phase in writes for _, node in phase))
        written = {target for phase in writes for target, _ in phase}
        plan = [(0, assembly.places[n] * LANES, n.size, kind, n in read, n in written) for n, _, kind in columns]
        self._plan = np.array(plan)
        self._plan[:, _IS_READ] |= self._plan[:, _IS_WRITTEN] * (len(phases) > 1)  # a row may take no step
        self._rows = [((2,) if kind == _NOISE else one.shape[1:], one.dtype) for _, one, kind in columns]
        self._spaces: list[Array] = []

    def run(self, arrays: Sequence[Array], rows: Array, steps: int = 0) -> Array:
        """Changes those `rows` of the columns' `arrays`. Returns the ones that failed a check, which are unchanged."""
        plan, rows, count = self._plan.copy(), np.array(rows, np.int64), len(arrays[0])
        for array, (shape, dtype) in zip(arrays, self._rows, strict=True):
            if array.shape != (count, *shape) or array.dtype != dtype or not array.flags.carray:
                raise ValueError(f"a program for rows of {dtype} {shape} was given {array.dtype} {array.shape}")
        plan[:, _ADDRESS] = [array.ctypes.data for array in arrays]
        work, failed = self._work * max(steps, 1), np.zeros(count, bool)
        packs = -(-len(rows) // LANES)
        threads = min(threads_for(work * packs // 10, packs), MAX_WORKSPACE // self._size)
        width = LANES * threads * max(1, _WORK_PER_CALL // (work + 1))
        for first in range(0, len(rows), width):
            given = self._addresses, plan, rows[first : first + width], np.zeros(1, np.int64), steps, failed
            run_on_threads(lambda _, given=given: self._on_a_thread(given), threads)  # type: ignore[misc]
        return failed.nonzero()[0]

    def _on_a_thread(self, given: tuple[object, ...]) -> None:
        try:
            space = self._spaces.pop()
        except IndexError:
            space = simd.aligned_zeros(self._size)
        _drive(space, *given)
        self._spaces.append(space)


@inline
def _move(space: Pointer, column: Pointer, owners: Pointer, lanes: int, leaves: bool) -> None:
    """Between a column's array and those `lanes`, a bit for each, which have the rows `owners`."""
    own, size, kind, block = shifted(space, column[_PLACE]), column[_SIZE], column[_KIND], scratch(8)
    floats, flags = at_address(column[_ADDRESS], np.float64), at_address(column[_ADDRESS], np.uint8)
    done = size - size % LANES if lanes == 2**LANES - 1 and kind == _FLOAT else 0
    for at in range(0, done, LANES):
        if leaves:
            transposed(after(own, at), block)
            for lane in range(LANES):
                store(shifted(floats, owners[lane] * size + at), 0, load(block, lane))
        else:
            for lane in range(LANES):
                store(block, lane, load(shifted(floats, owners[lane] * size + at), 0))
            transposed(block, after(own, at))
    for lane in range(LANES):
        for at in range(done, size * (lanes >> lane & 1)):
            inside, outside = LANES * at + lane, owners[lane] * size + at
            if not leaves:
                own[inside] = (
                    floats[outside]
                    if kind == _FLOAT
                    else flags[outside]
                    if kind == _BOOLEAN
                    else as_integers(floats)[outside]
                )
            elif kind == _FLOAT:
                floats[outside] = own[inside]
            elif kind == _BOOLEAN:
                flags[outside] = own[inside] != 0
            else:
                as_integers(floats)[outside] = own[inside]


@inline
def _draw(space: Pointer, column: Pointer, row: int, ahead: int) -> None:
    lane, own = shifted(space, column[_PLACE]), shifted(at_address(column[_ADDRESS], np.float64), 2 * row)
    stream = streams.open_stream(own[0], own[1] + ahead)
    for at in range(0, column[_SIZE], 2):
        stream, lane[LANES * at], second = streams.normal_pair(stream)
        if at + 1 < column[_SIZE]:
            lane[LANES * (at + 1)] = second


@one_type_kernel
def _drive(work: Array, addresses: Array, plan: Array, rows: Array, queue: Array, steps: int, failed: Array) -> None:
    space, tables, columns = pointer(work), shifted(pointer(addresses), 2), pointer(plan)
    owners, taken, live, has_more = as_integers(scratch(1)), as_integers(scratch(1)), 0, True
    while True:
        before = live
        for lane in range(LANES):
            if has_more and not live >> lane & 1:
                following = simd.fetch_add(pointer(queue), 1)
                has_more = following < len(rows)
                if has_more and 0 <= rows[following] < len(failed):
                    owners[lane], taken[lane], live = rows[following], 0, live | 1 << lane
                    space[lane] = space[_HAS_STEPPED + lane] = 0.0
        if not live:
            return
        for at in range(len(plan) * (live != before)):
            if plan[at, _IS_READ] and plan[at, _KIND] < _MEMORY:
                _move(space, shifted(columns, 6 * at), owners, live ^ before, False)
        call(addresses[0], (space, tables))
        before, sound = live, ~simd.bits(load(space, 0) > 0.0)
        for lane in range(LANES):
            space[_HAS_STEPPED + lane] = 0.0
            if live >> lane & 1 and (space[lane] or taken[lane] == steps or not space[_GOES_ON + lane]):
                live, failed[owners[lane]] = live ^ 1 << lane, space[lane] > 0
        for at in range(len(plan) * (live != before)):
            if plan[at, _IS_WRITTEN] and plan[at, _KIND] < _MEMORY:
                _move(space, shifted(columns, 6 * at), owners, (live ^ before) & sound, True)
        if not live or (has_more and live != before):
            continue
        for lane in range(LANES):
            for at in range(len(plan)):
                if plan[at, _KIND] == _MEMORY:  # only a step uses it
                    address = plan[at, _ADDRESS] + 8 * owners[lane] * plan[at, _SIZE]
                    as_integers(space)[plan[at, _PLACE] + lane] = address * (live >> lane & 1)
                elif plan[at, _KIND] == _NOISE and live >> lane & 1:
                    _draw(shifted(space, lane), shifted(columns, 6 * at), owners[lane], taken[lane])
            space[_HAS_STEPPED + lane], taken[lane] = 1.0, taken[lane] + 1
        call(addresses[1], (space, tables))
