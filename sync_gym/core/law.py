"""How a compiled feedback law plugs into the core.

A law is a C function, so the core compiles once and each law compiles apart from it:

    law(pack, point, out, params, rows, group, n, decide)

It reads the oscillators from `point`, writes a direction to `out` (zero in empty cells) and calls `report`
or `tally`. `decide` is true at the start of each hold (without one, always), when a law may renew
the pack's COEFFICIENTS.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sync_gym.checks import Array
from sync_gym.core.jit import Callback, Function, inline
from sync_gym.core.layout import MEAN_X, MEAN_Y
from sync_gym.core.simd import Pointer, Vec, load, pointer_type, where
from sync_gym.core.slots import NO_MEAN_PHASE
from sync_gym.core.vecmath import rsqrt

SIGNATURE = types.void(*[pointer_type] * 4, *[types.int64] * 4)
NOTHING = np.empty((0, 0))


def law(function: Function) -> Callback:
    return Callback(function, SIGNATURE)


@intrinsic
def call_law(typing: Any, address: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        unpacked = [
            context.cast(builder, builder.extract_value(values[1], index), given, wanted)
            for index, (given, wanted) in enumerate(zip(arguments, SIGNATURE.args, strict=True))
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), emit


@inline
def frame(pack: Pointer) -> tuple[Vec, Vec, Vec]:
    """cos(psi), sin(psi) and r."""
    x, y = load(pack, MEAN_X), load(pack, MEAN_Y)
    square = x * x + y * y
    defined = square > NO_MEAN_PHASE
    inverse = rsqrt(square)
    return (
        where(defined, x * inverse, 1.0),
        where(defined, y * inverse, 0.0),
        where(defined, square * inverse, 0.0),
    )


@inline
def relative(point: Pointer, row: int, cos: Vec, sin: Vec) -> tuple[Vec, Vec]:
    """Cosine and sine of a row's phases, measured from the angle whose `cos` and `sin` are given."""
    x, y = load(point, 2 * row), load(point, 2 * row + 1)
    return x * cos + y * sin, y * cos - x * sin


@dataclass(slots=True)
class Control:
    """What drives a batch during one call of the core: a law, or else fixed directions, or else nothing."""

    law: Callback | None = None
    params: Array = field(default_factory=lambda: np.empty(0))
    hold: int | None = None
    """Steps for which the law's direction is held. None asks the law at every RK stage."""
    holds_coefficients: bool = False
    """With a `hold`, still ask at every stage: the law itself keeps its coefficients between decisions."""
    saturate: bool = True
    """Scale the direction to the full budget, instead of only shrinking it into the ball."""
    direction: Array = field(default_factory=lambda: NOTHING)
    """(B, N), for use without a law."""
    coefficients: Array = field(default_factory=lambda: NOTHING)
    """(B, C), loaded into each episode's COEFFICIENTS."""
    greedy: bool = False
    """The law is greedy, which the core can fold into the mean field."""
    max_rows: int = 32
    """Larger N spreads over more lanes. A law with costly work for each episode prefers a higher value."""
