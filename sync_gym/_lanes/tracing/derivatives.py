"""Gradients of a trace, at a few times its own cost however many entries they have."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from sync_gym._lanes.tracing import graph
from sync_gym._lanes.tracing.arrays import Traced, lifted
from sync_gym._lanes.tracing.graph import ONE, Node, Term, Untraceable, apply, axes_of

_where, _less = partial(apply, "where"), partial(apply, "less")
_FLAT = "less", "less_equal", "equal", "not_equal", "sign", "floor", "ceil", "rint", "trunc", "floor_divide"
_SLOPES: dict[str, Callable[..., tuple[Term | None, ...]]] = {
    "copy": lambda y, a: (ONE,),
    "checked": lambda y, a, holds: (ONE, None),
    "add": lambda y, a, b: (ONE, ONE),
    "subtract": lambda y, a, b: (ONE, graph.constant(-1)),
    "negative": lambda y, a: (graph.constant(-1),),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (ONE / b, -y / b),
    "remainder": lambda y, a, b: (ONE, -apply("floor_divide", a, b)),
    "where": lambda y, test, a, b: (None, _where(test, 1, 0), _where(test, 0, 1)),
    # At a corner, each gives the mean of its two slopes, as a central difference would.
    "maximum": lambda y, a, b: (apply("sign", a - b) * 0.5 + 0.5, apply("sign", b - a) * 0.5 + 0.5),
    "absolute": lambda y, a: (apply("sign", a),),
    "sqrt": lambda y, a: (_where(y, ONE / (y + y), 0),),
    "power": lambda y, a, b: (b * apply("power", a, b - 1), y * apply("log", a)),
    "sin": lambda y, a: (apply("cos", a),),
    "cos": lambda y, a: (-apply("sin", a),),
    "tan": lambda y, a: (y * y + 1,),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (ONE / a,),
    "log1p": lambda y, a: (ONE / (a + 1),),
    "sinh": lambda y, a: (apply("cosh", a),),
    "cosh": lambda y, a: (apply("sinh", a),),
    "tanh": lambda y, a: (ONE - y * y,),
    "erf": lambda y, a: (apply("exp", -a * a) * (2 / math.sqrt(math.pi)),),
    "arcsin": lambda y, a: (ONE / apply("cos", y),),
    "arccos": lambda y, a: (-ONE / apply("sin", y),),
    "arctan": lambda y, a: (ONE / (a * a + 1),),
    "arctan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
}
"""From a result and its arguments, its slope along each of them."""


def _shares(node: Node, weight: Term) -> Iterator[tuple[Term, Term, Mapping[int, int]]]:
    """For each source: the way that it is used, its share of `weight`, and the axes over which that is spread."""
    loop = dict(enumerate(node.loop))
    if node.op == "sum":
        yield node.args[0], weight.renamed(node.data), loop
    elif node.op == "max":
        is_best = apply("equal", node.args[0], Term(node, node.data))
        ties = graph.folded("sum", is_best, {axis: size for axis, size in loop.items() if axis not in node.data})
        yield node.args[0], weight.renamed(node.data) / ties * is_best, loop
    elif node.op in _SLOPES:
        for arg, slope in zip(node.args, _SLOPES[node.op](node.term, *node.args), strict=True):
            if slope is not None:  # a branch that is not taken may have NaN for its slope
                yield arg, slope * weight if slope.node.op == "constant" else _where(weight, slope * weight, 0), loop
    elif node.op == "join":
        whole, first = graph.laid_out(weight, loop or node.term.sizes), 0
        for part in node.whole:
            share = graph.taken(whole, np.arange(first, first := first + part.size).reshape(part.dims))
            yield part.term, share.renamed(range(len(part.dims))), part.term.sizes
    elif node.op == "sparse" or (node.op == "take" and node.args[0].node.op == "constant"):
        from scipy.sparse import csr_array

        source, *tables = node.whole
        rows = [one.data for one in tables] or [
            np.arange(node.size + 1),
            node.args[0].node.data.ravel(),
            np.ones(node.size),
        ]
        matrix = csr_array((rows[2], rows[1].astype(int), rows[0]), (node.size, source.size))
        yield (
            source.term,
            graph.multiplied(matrix.T, graph.laid_out(weight, loop), source.term.sizes),
            source.term.sizes,
        )
    else:
        raise Untraceable(f"greedy needs the slope of {node.op}, which is not compiled; supply ascent")


def pulled_back(
    function: Callable[[dict[str, Traced]], Mapping[str, Traced]],
    at: Mapping[str, Traced],
    weights: Mapping[str, Traced],
) -> dict[str, Traced]:
    """The gradient of the sum of `weights` times `function`, by name. An argument that it ignores is left out."""
    leaves: dict[Node, str] = {}
    for name, array in at.items():
        sizes, (term,) = axes_of(array.shape), array.parts
        # A variable keeps its own node where it can, so that work on it is shared with the rest of the trace.
        is_own = term.axes == tuple(sizes) and term.node not in leaves and term.node.op != "constant"
        leaves[term.node if is_own else graph.looped("copy", [term], sizes, data=name).node] = name
    given = {
        name: Traced((Term(node, tuple(axes_of(at[name].shape))),), at[name].shape, at[name].dtype)
        for node, name in leaves.items()
    }
    results = {name: lifted(value) for name, value in function(dict(given)).items() if name in weights}
    order = graph.in_order((value.parts[0].node for value in results.values()), leaves)
    moving, found = {node for node, name in leaves.items() if at[name].dtype == float}, dict[Node, Term]()
    for node in order:
        if node.op not in _FLAT and not moving.isdisjoint(node.sources):
            moving.add(node)

    def add(use: Term, share: Term, loop: Mapping[int, int]) -> None:
        if use.node in moving:
            total = graph.folded("sum", share, {axis: size for axis, size in loop.items() if axis not in use.axes})
            total = total.renamed({axis: place for place, axis in enumerate(use.axes)})
            found[use.node] = found[use.node] + total if use.node in found else total

    for name, value in results.items():
        add(value.parts[0], lifted(weights[name]).parts[0], axes_of(value.shape))
    for node in (node for node in reversed(order) if node in found):
        for share in _shares(node, found[node]):
            add(*share)
    slopes = {
        name: found[node].renamed(tuple(axes_of(at[name].shape))) for node, name in leaves.items() if node in found
    }
    return {name: Traced((slope,), at[name].shape, float) for name, slope in slopes.items()}
