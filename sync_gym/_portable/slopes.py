"""How a push moves a system's margin, by central differences.

A push changes some rates at once, and those change others in turn: with inertia it moves the speeds, and only they
move the phases. The length of such a chain is its *degree*.
"""

from collections.abc import Callable

from sync_gym._portable import steps
from sync_gym._portable.equations import Equations
from sync_gym._support.arrays import namespace
from sync_gym.systems._instant import Tensor, Variables

DEGREES = (1, 2, 3)
_NUDGE = 1e-5  # balances rounding against curvature in a central difference
_ROUNDING = 1e-15


def _slope(function: Callable[[Variables], Variables], state: Variables, change: Variables) -> Variables:
    """The derivative of each of `function`'s results along `change`."""
    xp, size = namespace(state["omega"]), 0 * state["omega"][:, 0] + 1e-200
    for value in change.values():
        size = size + xp.max(xp.reshape(xp.abs(value), (len(size), -1)), axis=1)
    nudge = _NUDGE / size

    def by_row(factor: Tensor, array: Tensor) -> Tensor:
        return xp.reshape(factor, (-1, *[1] * (array.ndim - 1))) * array

    shift = {name: by_row(nudge, value) for name, value in change.items()}
    ahead, behind = (function(steps.moved(state, shift, sign)) for sign in (1.0, -1.0))
    slopes = {}
    for name in ahead:
        rise = ahead[name] - behind[name]
        is_real = ~(xp.abs(rise) <= _ROUNDING * (1 + xp.abs(ahead[name])))
        slopes[name] = by_row(0.5 / nudge, xp.where(is_real, rise, xp.zeros_like(rise)))
    return slopes


def change_under(equations: Equations, state: Variables, u: Tensor, degree: int) -> Variables:
    """How a small push along `u` moves the variables' derivatives of order `degree`."""
    ahead, behind = (equations.rate(state, sign * _NUDGE * u) for sign in (1.0, -1.0))
    change: Variables = {name: (ahead[name] - behind[name]) * (0.5 / _NUDGE) for name in ahead}
    for _ in range(degree - 1):
        change = _slope(lambda at: equations.rate(at, 0 * u), state, change)
    return change


def rise_along(equations: Equations, state: Variables, change: Variables) -> Tensor:
    return _slope(lambda at: {"": equations.margin(at)}, state, change)[""]
