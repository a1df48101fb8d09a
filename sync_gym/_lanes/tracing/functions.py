"""NumPy's functions of whole arrays. Each rule is given NumPy's own function, and then its arguments."""

import math
import operator
import string
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from sync_gym._lanes.tracing import graph
from sync_gym._lanes.tracing.arrays import RULES, Traced, TracedView, as_known, lifted, rearranged, typed, viewed
from sync_gym._lanes.tracing.graph import Untraceable, apply, axes_of
from sync_gym._lanes.tracing.ufuncs import is_true

_DENSE_SHARE = 0.4
Function = Callable[..., Any]
Axes = int | tuple[int, ...] | None
_Rule = TypeVar("_Rule", bound=Function)


def _rule(names: str) -> Callable[[_Rule], _Rule]:
    def register(rule: _Rule) -> _Rule:
        RULES.update(dict.fromkeys(names.split(), rule))
        return rule

    return register


@_rule("reshape ravel transpose matrix_transpose swapaxes moveaxis squeeze expand_dims broadcast_to atleast_1d")
@_rule("atleast_2d roll flip repeat tile diagonal delete copy")
def _moved(function: Function, array: Traced, *given: Any, **named: Any) -> Traced:
    return viewed(lambda places: function(places, *as_known(given), **named), array)


@_rule("split array_split unstack")
def _split(function: Function, array: Traced, *given: Any, **named: Any) -> list[Traced]:
    def part(at: int, places: Any) -> Any:
        return function(places, *given, **named)[at]

    return [viewed(partial(part, at), array) for at in range(len(function(np.empty(array.shape), *given, **named)))]


def _alike(given: Sequence[Any]) -> list[Traced]:
    dtype = np.result_type(*(one if np.isscalar(one) else lifted(one).dtype for one in given))
    return [lifted(one).astype(dtype, copy=False) for one in given]


@_rule("concatenate stack hstack vstack column_stack")
def _joined(function: Function, arrays: Sequence[Any], axis: Any = ...) -> Traced:
    return rearranged(lambda *places: function(places, *[axis] * (axis is not ...)), *_alike(arrays))


@_rule("take")
def _take(_: Function, array: Traced, indices: Any, axis: int | None = None) -> Traced:
    return array.flatten()[indices] if axis is None else array[(*[slice(None)] * range(array.ndim)[axis], indices)]


@_rule("take_along_axis")
def _take_along_axis(_: Function, array: Any, indices: Any, axis: int = -1) -> Traced:
    key = list(np.indices(array.shape, sparse=True))
    key[axis] = indices
    return lifted(array)[tuple(key)]


@_rule("astype")
def _astype(_: Function, array: Traced, dtype: Any, copy: bool = True, casting: Any = "unsafe") -> Traced:
    dtype, parts = np.empty(0, array.dtype).astype(dtype, casting=casting).dtype, array.parts
    if dtype == array.dtype:
        return Traced(parts, array.shape, dtype) if copy else array
    if (known := array.known) is not None:
        return lifted(known.astype(dtype))
    if dtype.kind == "b":
        parts = (is_true(reduce(graph.Term.__add__, map(is_true, parts))),)
    elif dtype.kind in "iu" and array.dtype.kind in "fc":
        parts = (apply("trunc", parts[0]),)
    return typed(parts, array.shape, dtype)


@_rule("where")
def _where(_: Function, condition: Any, *branches: Any) -> Traced:
    (test,), (yes, no) = lifted(condition).astype(bool).parts, _alike(branches)
    parts = tuple(apply("where", test, *pair) for pair in zip(yes.parts, no.parts, strict=True))
    return Traced(parts, np.broadcast_shapes(np.shape(condition), yes.shape, no.shape), yes.dtype)


def _over(array: Traced, axis: Axes) -> tuple[int, ...]:
    return tuple(range(array.ndim)) if axis is None else normalize_axis_tuple(axis, array.ndim)


@_rule("sum prod max amax")
def _folded(function: Function, array: Traced, axis: Axes = None, *, keepdims: bool = False) -> Traced:
    op, axes = function.__name__.removeprefix("a"), _over(array, axis)
    if len(array.parts) > 1 and op != "sum":
        raise Untraceable(f"{op} of complex numbers is not compiled")
    parts = tuple(graph.folded(op, part, {at - array.ndim: array.shape[at] for at in axes}) for part in array.parts)
    shape = tuple(1 if at in axes else size for at, size in enumerate(array.shape))
    result = typed(parts, shape, function(np.ones(1, array.dtype)).dtype)
    return result if keepdims else rearranged(partial(np.squeeze, axis=axes), result)


def _count(array: Traced, axis: Axes) -> int:
    return math.prod(array.shape[at] for at in _over(array, axis))


@_rule("var std")
def _spread(
    function: Function, array: Traced, axis: Axes = None, *, ddof: float = 0, correction: float = 0, **named: Any
) -> Any:
    gaps = array - array.mean(axis, keepdims=True)
    variance = (gaps * gaps.conj()).real.sum(axis, **named) / (_count(array, axis) - ddof - correction)
    return variance if function is np.var else np.sqrt(variance)


@_rule("norm vector_norm")
def _norm(_: Function, array: Traced, ord: float | None = None, axis: Axes = None, keepdims: bool = False) -> Any:
    if ord is not None and (len(_over(array, axis)) > 1 or ord not in (1, 2, math.inf)):
        raise Untraceable(f"the norm of order {ord} is not compiled")
    if ord in (None, 2):
        return np.sqrt((array * array.conj()).real.sum(axis, keepdims=keepdims))
    return (np.sum if ord == 1 else np.max)(abs(array), axis, keepdims=keepdims)


@_rule("argmax argmin")
def _first_best(function: Function, array: Traced, axis: int | None = None, **named: Any) -> Any:
    best = (np.max if function is np.argmax else np.min)(array, axis, keepdims=True)
    places = np.arange(array.size).reshape(array.shape) if axis is None else np.indices(array.shape)[axis]
    return np.where((array == best) | np.isnan(array), places, array.size).min(axis, **named)


@_rule("einsum")
def _einsum(_: Function, text: str, *given: Any, optimize: object = None) -> Any:
    """Each factor is given all the axes. Those that are summed come last, where a loop runs fastest."""
    left, arrow, right = text.replace(" ", "").partition("->")
    arrays, spare = [lifted(one) for one in given], [one for one in string.ascii_letters if one not in text]
    spans = [array.ndim - len(own.replace(".", "")) for own, array in zip(left.split(","), arrays, strict=True)]
    owns = [own.replace("...", "".join(spare[:span][::-1])) for own, span in zip(left.split(","), spans, strict=True)]
    right = right if arrow else "..." + "".join(sorted(one for one in left if one.isalpha() and left.count(one) == 1))
    right = right.replace("...", "".join(spare[: max(spans)][::-1]))
    every = "".join(dict.fromkeys(right + "".join(owns)))

    def aligned(own: str, places: Any) -> Any:
        ordered = np.einsum(f"{own}->{''.join(one for one in every if one in own)}", places)
        return ordered[tuple(slice(None) if one in own else None for one in every)]

    product = reduce(
        operator.mul, (rearranged(partial(aligned, own), one) for own, one in zip(owns, arrays, strict=True))
    )
    return product.sum(tuple(range(len(right), len(every)))).astype(product.dtype)


@_rule("matmul dot")
def _matmul(function: Function, first: Any, second: Any) -> Any:
    if hasattr(second, "tocsr"):
        return _matmul(function, second.T, first.T).T
    if hasattr(first, "tocsr"):
        return _sparse_product(first, second)
    ranks = np.ndim(first), np.ndim(second)
    if not min(ranks) or (function is np.dot and ranks[1] > 2):
        raise Untraceable(f"{function.__name__} of {ranks[0]} and {ranks[1]} axes is not compiled")
    row, column = "i" * (ranks[0] > 1), "k" * (ranks[1] > 1)
    return np.einsum(f"...{row}j,...j{column}->...{row}{column}", first, second)


def _sparse_product(matrix: Any, array: Traced) -> Any:
    from scipy import sparse

    if matrix.nnz > _DENSE_SHARE * math.prod(matrix.shape):
        return matrix.toarray() @ array
    if matrix.dtype.kind == "c":
        return _sparse_product(matrix.real, array) + 1j * _sparse_product(matrix.imag, array)
    blank = matrix @ np.zeros(array.shape, array.dtype)
    matrix = matrix if array.size == len(array) else sparse.kron(matrix, sparse.eye_array(array.size // len(array)))
    nodes = (graph.laid_out(part, axes_of(array.shape)) for part in array.parts)
    return typed(tuple(graph.multiplied(matrix, one, axes_of(blank.shape)) for one in nodes), blank.shape, blank.dtype)


@_rule("zeros_like ones_like empty_like full_like")
def _filled(function: Function, array: Traced, *given: Any, **named: Any) -> Traced:
    fill = np.zeros_like if function is np.empty_like else function
    return lifted(fill(np.empty(array.shape, array.dtype), *given, **named))


@_rule("shape ndim size result_type iscomplexobj")
def _described(function: Function, *given: Any) -> Any:
    return function(*(np.empty(one.shape, one.dtype) if isinstance(one, Traced) else one for one in given))


@_rule("clip")
def _clip(_: Function, array: Any, min: Any = None, max: Any = None, *, a_min: Any = None, a_max: Any = None) -> Any:
    for bounded, bound in (np.maximum, min), (np.maximum, a_min), (np.minimum, max), (np.minimum, a_max):
        array = array if bound is None else bounded(array, bound)
    return array


def _part(at: int, _: Function, array: Traced) -> Traced:
    if array.dtype.kind != "c":
        return lifted(np.zeros(array.shape, array.dtype)) if at else array

    def written(value: Traced) -> Traced:
        return Traced((*array.parts[:at], *value.parts, *array.parts[at + 1 :]), array.shape, complex)

    part = Traced((), array.shape, float)
    part.view = TracedView(array, lambda: Traced((array.parts[at],), array.shape, float), written)
    return part


def _min(_: Function, array: Traced, *given: Any, **named: Any) -> Any:
    return (-np.max(-array.astype(float), *given, **named)).astype(array.dtype)


RULES.update(
    real=partial(_part, 0),
    imag=partial(_part, 1),
    conj=RULES["conjugate"],
    angle=lambda _, array: np.arctan2(array.imag, array.real),
    round=lambda _, array: array.copy() if array.dtype.kind in "iu" else np.rint(array),
    min=_min,
    amin=_min,
    mean=lambda _, array, axis=None, **named: array.sum(axis, **named) / _count(array, axis),
    any=lambda _, array, *given, **named: array.astype(bool).max(*given, **named),
    all=lambda _, array, *given, **named: array.astype(bool).min(*given, **named),
    count_nonzero=lambda _, array, *given, **named: array.astype(bool).sum(*given, **named),
    diff=lambda _, array, *, axis=-1: np.delete(array, 0, axis) - np.delete(array, -1, axis),
    vecdot=lambda _, first, second: (np.conj(first) * second).sum(-1),
    outer=lambda _, first, second: np.ravel(first)[:, None] * np.ravel(second),
)
