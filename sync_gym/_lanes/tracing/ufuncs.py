"""NumPy's functions of single entries, for real and for complex numbers."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from sync_gym._lanes.tracing.arrays import RULES, Parts, Traced, as_known, lifted, typed
from sync_gym._lanes.tracing.graph import ONE, ZERO, Term, Untraceable, apply
from sync_gym._lanes.tracing.instructions import INSTRUCTIONS

_MOST_PRODUCTS = 16


def is_true(term: Term) -> Term:
    return apply("not_equal", term, 0)


def _either(a: Term, b: Term) -> Term:
    return apply("maximum", is_true(a), is_true(b))


_REAL: dict[str, Callable[..., Term]] = {
    name: partial(apply, name) for name in INSTRUCTIONS if name not in ("copy", "angle")
} | {
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "fabs": partial(apply, "absolute"),
    "square": lambda a: a * a,
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "log2": lambda a: apply("log", a) / math.log(2),
    "log10": lambda a: apply("log", a) / math.log(10),
    "expit": lambda a: ONE / (apply("exp", -a) + 1),
    "deg2rad": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "minimum": lambda a, b: -apply("maximum", -a, -b),
    "heaviside": lambda a, b: apply("where", a, apply("maximum", apply("sign", a), 0), b),
    "greater": lambda a, b: apply("less", b, a),
    "greater_equal": lambda a, b: apply("less_equal", b, a),
    "isnan": lambda a: apply("not_equal", a, a),
    "isinf": lambda a: apply("equal", apply("absolute", a), math.inf),
    "isfinite": lambda a: apply("less", apply("absolute", a), math.inf),
    "logical_not": lambda a: apply("equal", a, 0),
    "logical_and": lambda a, b: is_true(a) * is_true(b),
    "logical_or": _either,
    "logical_xor": lambda a, b: apply("not_equal", is_true(a), is_true(b)),
}
_ON_BOOLEANS = {"invert": "logical_not", "add": "logical_or"}
_ON_BOOLEANS |= {f"bitwise_{name}": f"logical_{name}" for name in ("and", "or", "xor")}


def _times(a: Term, b: Term) -> Term:
    """The zero in a real or an imaginary number costs nothing."""
    return ZERO if ZERO in (a, b) else a * b


def _minus(a: Term, b: Term) -> Term:
    return a if b == ZERO else -b if a == ZERO else a - b


def _product(a: Term, b: Term, c: Term, d: Term) -> Parts:
    return _minus(_times(a, c), _times(b, d)), _times(a, d) + _times(b, c)


def _quotient(a: Term, b: Term, c: Term, d: Term) -> Parts:
    return (a / c, b / c) if d == ZERO else tuple(part / (c * c + d * d) for part in _product(a, b, c, -d))


def _exp(a: Term, b: Term) -> Parts:
    length = ONE if a == ZERO else apply("exp", a)
    return length * apply("cos", b), length * apply("sin", b)


_COMPLEX: dict[str, Callable[..., Parts]] = {
    "add": lambda a, b, c, d: (a + c, b + d),
    "subtract": lambda a, b, c, d: (_minus(a, c), _minus(b, d)),
    "multiply": _product,
    "divide": _quotient,
    "square": lambda a, b: _product(a, b, a, b),
    "negative": lambda a, b: (_minus(ZERO, a), -b),
    "conjugate": lambda a, b: (a, -b),
    "absolute": lambda a, b: (_REAL["hypot"](a, b),),
    "exp": _exp,
    "log": lambda a, b: (apply("log", a * a + b * b) * 0.5, apply("arctan2", b, a)),
}


def _entrywise(ufunc: np.ufunc, *given: Any) -> Traced:
    name, arrays = ufunc.__name__, [lifted(one) for one in given]
    if all(part.node.op == "constant" for array in arrays for part in array.parts):
        return lifted(ufunc(*as_known(given)))
    # A plain number counts for less than an array in NumPy's choice of the result's kind.
    kinds = (type(one) if type(one) in (int, float, complex) else lifted(one).dtype for one in given)
    dtype, shape = ufunc.resolve_dtypes((*kinds, None))[-1], np.broadcast_shapes(*(array.shape for array in arrays))
    name = _ON_BOOLEANS.get(name, name) if dtype.kind == "b" else name
    if name == "power" and not arrays[1].ndim and (power := arrays[1].known) is not None:
        if power in range(-_MOST_PRODUCTS, _MOST_PRODUCTS + 1) and power:
            product = reduce(np.multiply, [arrays[0].astype(dtype)] * int(abs(power)))
            return product if power > 0 else 1 / product
        name, arrays = ("sqrt", arrays[:1]) if power == 0.5 else (name, arrays)
    if any(array.dtype.kind == "c" for array in arrays):
        if name in _COMPLEX:
            return typed(_COMPLEX[name](*(part for one in arrays for part in (*one.parts, ZERO)[:2])), shape, dtype)
    elif name in _REAL:
        return typed((_REAL[name](*(array.parts[0] for array in arrays)),), shape, dtype)
    raise Untraceable(f"{name} of {' and '.join(str(array.dtype) for array in arrays)} is not compiled")


RULES.update(dict.fromkeys([*_REAL, *_ON_BOOLEANS], _entrywise))
