"""The nodes of a trace. Each is an array of float64, in which whole numbers and booleans are exact."""

from __future__ import annotations

import hashlib
import math
import weakref
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sync_gym._support.checks import Array

Shape = tuple[int, ...]
FOLDS = {"sum": ("add", 0.0), "prod": ("multiply", 1.0), "max": ("maximum", -math.inf)}
"""Each reduction's operation, and what it starts from."""


class Untraceable(ValueError):
    """The code does something that is not compiled."""


@dataclass(eq=False, repr=False)
class Node:
    """A loop over `loop`, which reads one entry of each of `args`, and any entry of those in `whole`.

    An `op` is an instruction on the entries, or one of `FOLDS`, whose `data` are the loop's axes that it keeps, or:
    input, memory: a variable in the lanes, or one that stays in its own array.
    constant, table: `data`, as numbers for all lanes alike, or as it is.
    take, put: read or write `whole[0]` at the flat places `args[0]`. A put stands for the memory after it.
    sparse: a matrix, whose three tables are in `whole[1:]`, times `whole[0]`.
    join: all of `whole`, one after another.
    call: what compiled code at the address `whole[1]` writes, given the memory `whole[0]` and the rest.
    """

    op: str
    dims: Shape
    """Its shape, without any axis of length 1."""
    args: tuple[Term, ...] = ()
    whole: tuple[Node, ...] = ()
    data: Any = None
    loop: Shape = ()

    @property
    def size(self) -> int:
        return math.prod(self.dims)

    @property
    def term(self) -> Term:
        return Term(self, tuple(range(len(self.dims))))

    @property
    def sources(self) -> list[Node]:
        return [*(arg.node for arg in self.args), *self.whole]


@dataclass(frozen=True)
class Term:
    """A node whose axes lie along the named `axes`. Along all others it is constant: so it broadcasts for free."""

    node: Node
    axes: Shape

    @property
    def sizes(self) -> dict[int, int]:
        return dict(zip(self.axes, self.node.dims, strict=True))

    @property
    def number(self) -> float | None:
        return float(self.node.data) if self.node.op == "constant" and not self.axes else None

    def renamed(self, names: Mapping[int, int] | Sequence[int]) -> Term:
        return Term(self.node, tuple(names[axis] for axis in self.axes))

    def __add__(self, other: Term | float) -> Term:
        return apply("add", self, other)

    def __sub__(self, other: Term | float) -> Term:
        return apply("subtract", self, other)

    def __mul__(self, other: Term | float) -> Term:
        return apply("multiply", self, other)

    def __truediv__(self, other: Term | float) -> Term:
        return apply("divide", self, other)

    def __neg__(self) -> Term:
        return apply("negative", self)


_made: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()


def _shared(node: Node, data: Hashable = None) -> Node:
    """Equal work is one node, whichever method asked for it."""
    return _made.setdefault((node.op, node.dims, node.args, node.whole, data), node)


def given(op: str, name: str, dims: Shape) -> Node:
    return _shared(Node(op, dims, data=name), name)


def table(values: Array, op: str = "table") -> Node:
    values = np.array(values, order="C")
    return _shared(Node(op, values.shape, data=values), (values.dtype, hashlib.sha256(values.data).digest()))


def axes_of(shape: Shape) -> dict[int, int]:
    """The sizes of those that a term can vary along. As in broadcasting, axes are counted from the end."""
    return {axis - len(shape): size for axis, size in enumerate(shape) if size != 1}


def constant(values: Array | float) -> Term:
    values = np.asarray(values)
    if not values.ndim:
        return _number(float(values).hex())
    if not values.size:
        raise Untraceable("an array is empty")
    for axis in axes_of(values.shape):
        if not values.strides[axis] or (values == values.take([0], axis)).all():
            values = values.take([0], axis)
    return Term(table(values.squeeze().astype(float), "constant"), tuple(axes_of(values.shape)))


@lru_cache(maxsize=1024)
def _number(text: str) -> Term:
    return Term(table(np.array(float.fromhex(text)), "constant"), ())


ZERO, ONE = constant(0.0), constant(1.0)


def spread(values: Array, axes: Shape, shape: Shape) -> Array:
    """`values`, whose axes lie along `axes`, broadcast to `shape`."""
    others = tuple(axis for axis in range(-len(shape), 0) if axis not in axes)
    return np.broadcast_to(np.expand_dims(values.transpose(np.argsort(axes)), others), shape)


def looped(op: str, terms: Sequence[Term], sizes: Mapping[int, int], *whole: Node, data: Hashable = None) -> Term:
    """A node with an entry for each place in `sizes`."""
    axes = tuple(sorted(sizes))
    dims, names = tuple(sizes[axis] for axis in axes), {axis: place for place, axis in enumerate(axes)}
    return Term(_shared(Node(op, dims, tuple(term.renamed(names) for term in terms), whole, data, dims), data), axes)


def apply(op: str, *args: Term | float) -> Term:
    terms = [one if isinstance(one, Term) else constant(one) for one in args]
    if op in ("add", "multiply") and (neutral := ZERO if op == "add" else ONE) in terms:
        return terms[terms[0] == neutral]
    if op == "multiply" and terms[0].number == -1:
        return -terms[1]
    if op in ("cos", "sin") and (turn := _known_turn(terms[0].node)):
        return turn[op == "sin"].renamed(terms[0].axes)
    return looped(op, terms, {axis: size for term in terms for axis, size in term.sizes.items()})


def _known_turn(angle: Node) -> tuple[Term, Term] | None:
    """Its cosine and sine, where they follow from others that the trace is likely to need anyway."""
    if angle.op == "angle":
        return angle.data
    factors = [
        -1 if angle.op == "negative" else arg.number for arg in angle.args if angle.op in ("negative", "multiply")
    ]
    if (times := next((int(one) for one in factors if one in (-4, -3, -2, -1, 2, 3, 4)), 0)) == 0:
        return None
    single = angle.args[-1 - factors.index(times)]
    cos, sin = x, y = apply("cos", single), apply("sin", single)
    for _ in range(abs(times) - 1):
        x, y = x * cos - y * sin, y * cos + x * sin
    return x, y if times > 0 else -y


def angle(value: Term, cos: Term, sin: Term) -> Term:
    """`value`, whose cosine and sine are known."""
    names = {axis: place for place, axis in enumerate(sorted(value.axes))}
    return looped("angle", [value], value.sizes, data=(cos.renamed(names), sin.renamed(names)))


def folded(op: str, term: Term, over: Mapping[int, int]) -> Term:
    """One of `FOLDS`, over these axes of these sizes."""
    kept = tuple(place for place, axis in enumerate(term.axes) if axis not in over)
    repeats = math.prod(size for axis, size in over.items() if axis not in term.axes)
    if len(kept) < len(term.axes):
        loop = term.node.dims
        node = _shared(Node(op, tuple(loop[place] for place in kept), (term.node.term,), (), kept, loop), kept)
        term = Term(node, tuple(term.axes[place] for place in kept))
    return term if repeats == 1 or op == "max" else apply("multiply" if op == "sum" else "power", term, repeats)


def laid_out(term: Term, sizes: Mapping[int, int]) -> Node:
    """A node in the lanes that has each entry of `term`, in the order of the axes."""
    is_so = term.axes == tuple(sorted(sizes)) and term.node.op != "constant"
    return term.node if is_so else looped("copy", [term], sizes).node


def joined(nodes: Sequence[Node]) -> Node:
    parts = tuple(laid_out(node.term, node.term.sizes) for node in nodes)
    return nodes[0] if len(nodes) == 1 else _shared(Node("join", (sum(node.size for node in nodes),), whole=parts))


def taken(source: Node, places: Array) -> Term:
    """The entries of `source` at the flat `places`."""
    if source.op == "constant":
        return constant(source.data.ravel()[places])
    index = constant(places)
    if (at := index.node.data).size == source.size and source.op not in ("memory", "put"):
        order = np.argsort([-at[tuple(unit)] for unit in np.eye(at.ndim, dtype=int)]).astype(int)
        if np.array_equal(at.transpose(order), np.arange(at.size).reshape(source.dims)):  # only its axes have moved
            return Term(source, tuple(index.axes[place] for place in order))
    return looped("take", [index], index.sizes, source)


def multiplied(matrix: Any, source: Node, sizes: Mapping[int, int]) -> Term:
    """A sparse matrix of SciPy's times all of `source`."""
    (matrix := matrix.tocsr()).check_format()
    tables = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.astype(float)
    return looped("sparse", [], sizes, source, *map(table, tables))


def in_order(roots: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """`roots` and all that they need, each after its sources, as far back as those that are `known`."""
    found: dict[Node, None] = {}
    waiting = [(root, False) for root in roots][::-1]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            found[node] = None
        elif node not in found and node not in known:
            waiting += [(node, True), *((source, False) for source in reversed(node.sources))]
    return list(found)
