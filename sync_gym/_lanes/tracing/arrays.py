"""The stand-in for an array.

Whatever only moves entries about is left to NumPy, which is given their *places* in place of their values. So every
constant index means what it means in NumPy, and none can be out of bounds.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sync_gym._lanes.tracing import graph
from sync_gym._lanes.tracing.graph import ZERO, Node, Shape, Term, Untraceable, apply, axes_of
from sync_gym._support.arrays import Tensor
from sync_gym._support.checks import Array

Parts = tuple[Term, ...]
"""The real part, and for complex numbers the imaginary one."""
RULES: dict[str, Callable[..., Any]] = {}
"""For each function that is traced, under its name in NumPy."""
_EXACT = 2**53 - 1


def _declined(what: str) -> Callable[..., NoReturn]:
    def decline(*_: object, **__: object) -> NoReturn:
        raise Untraceable(what)

    return decline


class TracedView(NamedTuple):
    """How an array shares the memory of its `base`."""

    base: Traced
    read: Callable[[], Traced]
    written: Callable[[Traced], Traced]
    """The base, with other values in the view's place."""


class Traced(NDArrayOperatorsMixin):
    device = "cpu"

    def __init__(self, parts: Parts, shape: Shape, dtype: Any) -> None:
        self._parts, self.shape, self.dtype = parts, shape, np.dtype(dtype)
        self.ndim, self.size = len(shape), math.prod(shape)
        self.view: TracedView | None = None
        self._of: Parts = ()
        """What the view's base held when this was last read."""
        if self.dtype.kind not in "biu" and self.dtype not in (float, complex):
            raise Untraceable(f"{self.dtype} is not compiled; use float64")

    @property
    def parts(self) -> Parts:
        if self.view and self.view.base.parts != self._of:
            self._parts, self._of = self.view.read().parts, self.view.base.parts
        return self._parts

    @property
    def known(self) -> Array | None:
        """Its values, if they are the same for every state."""
        if any(part.node.op != "constant" for part in self.parts):
            return None
        real, *imaginary = (graph.spread(part.node.data, part.axes, self.shape) for part in self.parts)
        return np.asarray(real + 1j * imaginary[0] if imaginary else real).astype(self.dtype)

    def become(self, value: Any) -> None:
        """Overwrite it, and with it whatever shares its memory."""
        value = np.broadcast_to(lifted(value).astype(self.dtype), self.shape)
        if self.view:
            self.view.base.become(self.view.written(value))
        else:
            self._parts = value.parts

    def __getitem__(self, key: Any) -> Traced:
        if (index := varying_index(self, key)) is None:
            return viewed(lambda places: places[as_known(key)], self)
        nodes = (graph.laid_out(part, axes_of(self.shape)) for part in self.parts)
        at = index.parts[0]
        return Traced(tuple(graph.looped("take", [at], at.sizes, node) for node in nodes), index.shape, self.dtype)

    def __setitem__(self, key: Any, value: Any) -> None:
        value = lifted(value).astype(self.dtype)
        if isinstance(key, Traced) and key.dtype == bool and key.shape == self.shape and not value.ndim:
            return self.become(np.where(key, value, self))
        self.become(rearranged(partial(_written, np.asarray, as_known(key)), self, value))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, out: Any = (), **named: Any) -> Any:
        if method != "__call__" or named or not all(isinstance(one, Traced) for one in out):
            raise Untraceable(f"{ufunc.__name__} is compiled only as a plain call, which writes to no NumPy array")
        result = self.__array_function__(ufunc, (), given, {})
        for target in out:
            target.become(result.astype(target.dtype, casting="same_kind"))
        return out[0] if out else result

    def __array_function__(self, function: Any, types: object, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
        if rule := RULES.get(function.__name__):
            return rule(function, *given, **named)
        try:
            return _lifting(function)(*as_known(given), **named)
        except Untraceable:
            raise Untraceable(f"{function.__name__} is not compiled") from None

    def __array__(self, dtype: Any = None, copy: object = None) -> Array:
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse"):
            return np.empty((), object)  # to this, a sparse matrix answers by calling `__rmatmul__`
        if (known := self.known) is None:
            raise Untraceable("the state is turned into a NumPy array, or indexes one; take arrays from its xp")
        return np.asarray(known, dtype)

    def __array_namespace__(self, api_version: str | None = None) -> ModuleType:
        return _NAMESPACE

    def __getattr__(self, name: str) -> Any:
        if name not in RULES or not hasattr(np.ndarray, name):
            raise AttributeError(f"an array's {name} is not compiled")
        function = partial(self.__array_function__, getattr(np, name), ())
        return lambda *given, **named: function((self, *given), named)

    def reshape(self, *shape: Any, **named: Any) -> Traced:
        return viewed(lambda places: places.reshape(*shape, **named), self)

    def transpose(self, *axes: Any) -> Traced:
        return viewed(lambda places: places.transpose(*axes), self)

    def flatten(self) -> Traced:
        return rearranged(np.ravel, self)

    T, mT = property(transpose), property(np.matrix_transpose)
    real, imag = property(np.real), property(np.imag)

    def __len__(self) -> int:
        return len(np.empty(self.shape[:1]))

    def __iter__(self) -> Iterator[Traced]:
        return (self[at] for at in range(len(self)))

    __bool__ = _declined("an if, and or or depends on the state; use where")
    __float__ = __int__ = __complex__ = __index__ = _declined("the state is turned into a Python number")


def lifted(value: Any) -> Traced:
    if isinstance(value, Traced):
        return value
    if isinstance(value, list | tuple) and any(isinstance(one, Traced | list | tuple) for one in value):
        return np.stack([lifted(one) for one in value])  # type: ignore[return-value]
    if isinstance(value, np.matrix | np.ma.MaskedArray):
        raise Untraceable(f"a {type(value).__name__} is not compiled")
    value = np.asarray(value)
    if value.dtype.kind in "iu" and np.abs(value, dtype=float).max(initial=0) > _EXACT:
        raise Untraceable("a whole number is past 2**53")
    parts = (value.real, value.imag) if value.dtype.kind == "c" else (value,)
    widest = {"f": float, "c": complex}.get(value.dtype.kind, value.dtype)  # as beside the state's float64
    return Traced(tuple(map(graph.constant, parts)), value.shape, widest)


def typed(parts: Parts, shape: Shape, dtype: Any) -> Traced:
    """A whole number must stay where it is exact, and where NumPy's would not wrap around."""
    if np.dtype(dtype).kind in "iu" and parts[0].node.op != "constant":
        low, high = max(np.iinfo(dtype).min, -_EXACT), min(np.iinfo(dtype).max, _EXACT)
        parts = (apply("checked", parts[0], apply("less_equal", low, parts[0]) * apply("less_equal", parts[0], high)),)
    return Traced((*parts, ZERO)[: 1 + (np.dtype(dtype).kind == "c")], shape, dtype)


def checked(value: Any, holds: Any) -> Traced:
    """Where it does not hold the value is 0, and its episode is left to NumPy."""
    value = lifted(value)
    return Traced((apply("checked", value.parts[0], lifted(holds).parts[0]),), value.shape, value.dtype)


def with_turn(angles: Tensor, turn: Callable[[], tuple[Tensor, Tensor]]) -> Tensor:
    """`angles`, of any library. A trace is told their cosines and sines, and need not take them again."""
    if not isinstance(angles, Traced):
        return angles
    return Traced((graph.angle(*(one.parts[0] for one in (angles, *turn()))),), angles.shape, float)


def as_known(given: Any) -> Any:
    if isinstance(given, tuple | list):
        return type(given)(map(as_known, given))
    return np.asarray(given) if isinstance(given, Traced) else given


def _places(term: Term, shape: Shape, first: int = 0) -> Array:
    return graph.spread(np.arange(first, first + term.node.size).reshape(term.node.dims), term.axes, shape).copy()


def rearranged(way: Callable[..., Array], *arrays: Traced) -> Traced:
    """`way` of `arrays`, which are of one kind. It may only move their entries about."""
    parts = []
    for terms in zip(*(array.parts for array in arrays), strict=True):
        firsts = np.cumsum([0, *(term.node.size for term in terms)])
        places = way(*map(_places, terms, (array.shape for array in arrays), firsts))
        parts.append(graph.taken(graph.joined([term.node for term in terms]), places))
    return Traced(tuple(parts), np.shape(places), arrays[0].dtype)


def viewed(way: Callable[[Array], Array], array: Traced) -> Traced:
    read, blank = partial(rearranged, way, array), np.empty(array.shape, bool)
    result = read()
    if np.may_share_memory(blank, way(blank)):
        result.view = TracedView(array, read, partial(rearranged, partial(_written, way, ...), array))
        result._of = array.parts
    return result


def _written(way: Callable[[Array], Array], key: Any, own: Array, new: Array) -> Array:
    way(own)[key] = new
    return own


def varying_index(array: Traced, key: Any) -> Traced | None:
    """The flat places of `array[key]`, if they depend on the state."""
    key = key if isinstance(key, tuple) else (key,)
    varying = {at: one for at, one in enumerate(key) if isinstance(one, Traced) and one.known is None}
    if any(one.dtype.kind not in "iu" for one in varying.values()):
        raise Untraceable("a mask that depends on the state picks entries; use where")
    if not varying:
        return None
    fixed = [np.zeros(one.shape, int) if at in varying else as_known(one) for at, one in enumerate(key)]
    index = lifted(np.arange(array.size).reshape(array.shape)[tuple(fixed)])
    spans = [0 if one is None or one is ... else np.ndim(one) if np.asarray(one).dtype == bool else 1 for one in fixed]
    for at, one in varying.items():
        axis = array.ndim - sum(spans[at:]) if any(part is ... for part in fixed[:at]) else sum(spans[:at])
        size, later = array.shape[axis], array.shape[axis + 1 :]
        # An array that counts along this axis shows which entry of `one` each place of the result uses.
        counts = np.broadcast_to(
            np.arange(one.size).reshape(-1, *[1] * len(later)), (*array.shape[:axis], one.size, *later)
        )
        which = counts[(*fixed[:at], np.arange(one.size).reshape(one.shape), *fixed[at + 1 :])]
        safe = checked(one, (one >= -size) & (one < size)).astype(int)
        index = index + (safe % size).reshape(-1)[which] * math.prod(later)
    return checked(index, (index >= 0) & (index < array.size))


def _lifting(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*given: Any, **named: Any) -> Any:
        result = function(*given, **named)
        return lifted(result) if isinstance(result, np.ndarray) else result

    return call


def _asarray(value: Any, dtype: Any = None, device: object = None, copy: bool | None = None) -> Traced:
    array = lifted(value)
    return array.astype(dtype or array.dtype, copy=bool(copy))


# NumPy's own functions find their way to a `Traced`. Only those that make an array cannot know to make one.
_NAMESPACE = ModuleType("array_api_compat.numpy")  # by this name, `array_namespace` takes it beside a NumPy array
vars(_NAMESPACE).update(
    {name: _lifting(getattr(np, name)) for name in ("zeros", "ones", "empty", "full", "arange", "linspace", "eye")},
    asarray=_asarray,
    array=partial(_asarray, copy=True),
    __getattr__=partial(getattr, np),
)


class Kept(Traced):
    """A large array of floats that stays in its own memory. Only the entries that are indexed are read or written."""

    def __init__(self, memory: Node, shape: Shape) -> None:
        super().__init__((), shape, float)
        self.latest = memory
        self._reads: list[Node] = []

    @property
    def parts(self) -> Parts:
        return self._read(self._index(...)).parts

    def _index(self, key: Any) -> Traced:
        index = varying_index(self, key)
        return lifted(np.arange(self.size).reshape(self.shape)[as_known(key)]) if index is None else index

    def _read(self, index: Traced) -> Traced:
        term = graph.looped("take", index.parts, index.parts[0].sizes, self.latest)
        self._reads.append(term.node)
        return Traced((term,), index.shape, float)

    def __getitem__(self, key: Any) -> Traced:
        is_view = not any(isinstance(one, Traced | np.ndarray | list) for one in (key if type(key) is tuple else [key]))
        return super().__getitem__(key) if is_view else self._read(self._index(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        index = self._index(key)
        terms = index.parts[0], lifted(np.broadcast_to(lifted(value).astype(float), index.shape)).parts[0]
        self.latest = graph.looped("put", terms, axes_of(index.shape), self.latest, *self._reads).node

    def become(self, value: Any) -> None:
        self[...] = value

    def called(self, address: int, shape: Shape, *given: Traced | Array) -> Traced:
        """What a C function writes, which may also change this array.

        The function gets one list of addresses: of this array's address in each lane, or 0; of each of `given`, which
        is in the lanes if it is traced; and of its result, in the lanes.
        """
        nodes: Sequence[Node] = [
            graph.laid_out(one.parts[0], axes_of(one.shape)) if isinstance(one, Traced) else graph.table(one)
            for one in (np.array([address]), *given)
        ]
        sizes = axes_of(shape)
        result = graph.looped("call", [], sizes, self.latest, *nodes, *self._reads, data=len(given))
        self.latest = graph.looped("put", [], {}, self.latest, result.node).node
        return Traced((result,), shape, float)
