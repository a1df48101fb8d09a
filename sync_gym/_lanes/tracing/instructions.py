"""LLVM's IR for one entry in each of the eight lanes."""

from __future__ import annotations

import math
import operator
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from types import FunctionType
from typing import Any

from sync_gym._lanes import vecmath
from sync_gym._lanes.simd import LANES
from sync_gym._lanes.trigonometry import _ROUNDER, PI_PARTS

VECTOR, FLAGS, WHOLES = (f"<{LANES} x {kind}>" for kind in ("double", "i1", "i64"))
_LARGEST_ANGLE = 1e15
_SERIES = [vecmath._economized(list(one[-2::-1]), 2.47, 8) for one in (vecmath.COS_SERIES, vecmath.SIN_SERIES)]
"""(cos x - 1) / x^2 and (sin x / x - 1) / x^2, in x^2 up to (pi / 2)^2."""
_LOG_TWO = 0.6931471803691238, 1.9082149292705877e-10  # the first is short, so that its multiples are exact


class Code:
    """The text of one function. Within a block, an instruction that is asked for twice is written once."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declared: dict[str, None] = {}
        self.known: dict[str, str] = {}
        self.checks: list[Value] = []
        """What must hold in the present loop."""

    def __call__(self, text: str) -> str:
        if text not in self.known:
            self.known[text] = f"%v{len(self.lines)}"
            self.lines.append(f"{self.known[text]} = {text}")
        return self.known[text]

    def call(self, result: str, name: str, *given: tuple[str, str]) -> str:
        self.declared[f"declare {result} @{name}({', '.join(kind for kind, _ in given)})"] = None
        text = f"call {result} @{name}({', '.join(map(' '.join, given))})"
        self.lines += [text] * (result == "void")
        return "" if result == "void" else self(text)

    @contextmanager
    def loop(self, first: object, end: object, running: list[Value] | None = None) -> Iterator[str]:
        """Gives the index. The body may replace the values in `running`, which go round with it."""
        running, at, known = [] if running is None else running, f"l{len(self.lines)}", dict(self.known)
        self.lines += [f"br label %{at}.pre\n{at}.pre:\nbr label %{at}\n{at}:"]
        self.lines += [f"%{at}.i = phi i64 [{first}, %{at}.pre], [%{at}.next, %{at}.latch]"]
        before, place, names = list(running), len(self.lines), [f"%{at}.{k}" for k in range(len(running))]
        self.lines += ["", f"%{at}.on = icmp slt i64 %{at}.i, {end}\nbr i1 %{at}.on, label %{at}.in, label %{at}.out"]
        self.lines += [f"{at}.in:"]
        running[:] = inside = [Value(self, name) for name in names]
        yield f"%{at}.i"
        for name, old, new in zip(names, before, running, strict=True):
            self.lines[place] += f"{name} = phi {VECTOR} [{old.name}, %{at}.pre], [{new.name}, %{at}.latch]\n"
        self.lines += [
            f"br label %{at}.latch\n{at}.latch:\n%{at}.next = add nsw i64 %{at}.i, 1\nbr label %{at}\n{at}.out:"
        ]
        running[:], self.known = inside, known

    def value(self, given: Value | float) -> Value:
        if isinstance(given, Value):
            return given
        return Value(self, "<" + ", ".join([f"double 0x{struct.pack('>d', given).hex()}"] * LANES) + ">")

    def splat(self, number: str) -> Value:
        first = self(f"insertelement {VECTOR} undef, double {number}, i32 0")
        return Value(self, self(f"shufflevector {VECTOR} {first}, {VECTOR} undef, <{LANES} x i32> zeroinitializer"))


def _arithmetic(name: str, flipped: bool = False) -> Callable[[Value, Any], Value]:
    def method(own: Value, other: Value | float) -> Value:
        a, b = (own.name, own.code.value(other).name)[:: -1 if flipped else 1]
        return Value(own.code, own.code(f"{name} {VECTOR} {a}, {b}"))

    return method


def _comparison(name: str) -> Callable[[Value, Any], Value]:
    def method(own: Value, other: Value | float) -> Value:
        flags = own.code(f"fcmp {name} {VECTOR} {own.name}, {own.code.value(other).name}")
        return Value(own.code, own.code(f"uitofp {FLAGS} {flags} to {VECTOR}"), flags)

    return method


class Value:
    """A vector. A comparison's is 1 or 0, and it also keeps its `flags`."""

    def __init__(self, code: Code, name: str, flags: str = "") -> None:
        self.code, self.name, self._flags = code, name, flags

    @property
    def flags(self) -> str:
        return self._flags or self.differs(0.0).flags

    @property
    def wholes(self) -> str:
        return self.code(f"fptosi {VECTOR} {self.name} to {WHOLES}")

    # As in `simd`, a product and a sum may fuse, but nothing may be reordered.
    __add__ = __radd__ = _arithmetic("fadd contract")
    __mul__ = __rmul__ = _arithmetic("fmul contract")
    __sub__, __rsub__ = _arithmetic("fsub contract"), _arithmetic("fsub contract", flipped=True)
    __truediv__ = _arithmetic("fdiv")
    __lt__, __le__, __gt__, equals, differs = map(_comparison, ("olt", "ole", "ogt", "oeq", "une"))

    def __neg__(self) -> Value:
        return Value(self.code, self.code(f"fneg {VECTOR} {self.name}"))


def where(condition: Value, yes: Value | float, no: Value | float) -> Value:
    code = condition.code
    branches = ", ".join(f"{VECTOR} {code.value(one).name}" for one in (yes, no))
    return Value(code, code(f"select {FLAGS} {condition.flags}, {branches}"))


def _intrinsic(name: str, *given: Value) -> Value:
    code = given[0].code
    return Value(code, code.call(VECTOR, f"llvm.{name}.v{LANES}f64", *((VECTOR, one.name) for one in given)))


def _lane_by_lane(name: str, *given: Value) -> Value:
    """A function of the C library."""
    code, result = given[0].code, "undef"
    for lane in range(LANES):
        numbers = (("double", code(f"extractelement {VECTOR} {one.name}, i32 {lane}")) for one in given)
        result = code(f"insertelement {VECTOR} {result}, double {code.call('double', name, *numbers)}, i32 {lane}")
    return Value(code, result)


absolute, _copysign = partial(_intrinsic, "fabs"), partial(_intrinsic, "copysign")


def _written_out(helper: Any) -> Callable[..., Any]:
    """A helper of the core's vector mathematics, run as Python on `Value`s."""
    function, own = getattr(helper, "py_func", helper), {"where": where, "absolute": absolute}
    used = {name: function.__globals__[name] for name in function.__code__.co_names if name in function.__globals__}
    used = {name: own.get(name) or (_written_out(one) if callable(one) else one) for name, one in used.items()}
    return FunctionType(function.__code__, used)


_tanh, _arctan2, _polynomial = map(_written_out, (vecmath.tanh, vecmath.arctan2, vecmath._polynomial))


def _shifted(value: Value, bits: int) -> str:
    """Its bits, moved up."""
    wholes = value.code(f"bitcast {VECTOR} {value.name} to {WHOLES}")
    return value.code(f"shl {WHOLES} {wholes}, <{', '.join([f'i64 {bits}'] * LANES)}>")


def _turned(part: int, angle: Value) -> Value:
    """The cosine or the sine, by a series after whole half turns are taken off. An odd count of them flips the sign."""
    code, count = angle.code, angle * (1 / math.pi) + _ROUNDER
    rest = where(absolute(angle) < _LARGEST_ANGLE, angle, math.nan)
    for piece in PI_PARTS:
        rest = rest - (count - _ROUNDER) * piece
    square, series = rest * rest, _SERIES[part]
    pairs = [high * square + low for high, low in zip(series[::2], series[1::2], strict=True)]
    total = reduce(lambda total, pair: total * (square * square) + pair, pairs) * square + 1.0
    bits = code(f"bitcast {VECTOR} {(total * rest if part else total).name} to {WHOLES}")
    return Value(code, code(f"bitcast {WHOLES} {code(f'xor {WHOLES} {bits}, {_shifted(count, 63)}')} to {VECTOR}"))


def _checked(value: Value, holds: Value) -> Value:
    value.code.checks.append(holds)
    return where(holds, value, 0.0)


def _exp(x: Value) -> Value:
    """2^k e^rest. The power is put together from its bits in two halves, so that it may overflow or vanish."""
    code, x = x.code, where(x > 800.0, 800.0, where(x < -800.0, -800.0, x))
    k = _intrinsic("rint", x * (1 / math.log(2)))
    rest, half = x - k * _LOG_TWO[0] - k * _LOG_TWO[1], _intrinsic("floor", k * 0.5)
    result = 1.0 + rest * _polynomial([1 / math.factorial(n) for n in range(12, 0, -1)], rest)
    for power in half, k - half:
        result = result * Value(code, code(f"bitcast {WHOLES} {_shifted(power + (2.0**52 + 1023), 52)} to {VECTOR}"))
    return result


def _divmod(part: int, a: Value, b: Value) -> Value:
    """The rounded quotient may be one too large. The exact remainder then has the wrong sign."""
    quotient = _intrinsic("floor", a / b)
    rest = _checked(_intrinsic("fma", -quotient, b, a), absolute(quotient) < 2.0**52)
    is_over = rest * _copysign(a.code.value(1.0), b) < 0.0
    return (quotient - is_over, where(is_over, rest + b, rest))[part]


def _angle(y: Value, x: Value) -> Value:
    return _copysign(_arctan2(absolute(y), where(absolute(x) + absolute(y), x, _copysign(x + 1.0, x))), y)


_IN_C = {name: name for name in ("tan", "sinh", "cosh", "log", "log1p", "expm1", "cbrt", "erf", "fmod")}
_IN_C |= {"arcsin": "asin", "arccos": "acos", "arctanh": "atanh", "power": "pow"}
INSTRUCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_lane_by_lane, in_c) for name, in_c in _IN_C.items()},
    **{name: partial(_intrinsic, name) for name in ("sqrt", "floor", "ceil", "rint", "trunc", "copysign")},
    **dict.fromkeys(("copy", "angle"), lambda a: a),
    "checked": _checked,
    "where": where,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": Value.equals,
    "not_equal": Value.differs,
    "absolute": absolute,
    "maximum": lambda a, b: where(b.differs(b), b, where(a < b, b, a)),
    "sign": lambda a: where(a > 0.0, 1.0, where(a < 0.0, -1.0, a)),
    "floor_divide": partial(_divmod, 0),
    "remainder": partial(_divmod, 1),
    "cos": partial(_turned, 0),
    "sin": partial(_turned, 1),
    "exp": _exp,
    "tanh": _tanh,
    "arctan2": _angle,
    "arctan": lambda a: _angle(a, a.code.value(1.0)),
}
"""Under NumPy's names."""
