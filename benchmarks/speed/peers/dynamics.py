"""RK4 on (cos, sin) in plain array arithmetic, which NumPy, torch and JAX all accept. K = P = 1.

`axis` is the oscillators' axis: which layout is faster depends on the library and on N.
"""

from typing import Any

DT, R_TARGET, MAX_STEPS, HOLD = 0.005, 0.95, 6000, 10


def plain_rate(x: Any, y: Any, u: Any, axis: int) -> Any:
    pull = y.mean(axis, keepdims=True) * x - x.mean(axis, keepdims=True) * y
    if u is None:  # greedy only rescales the pull
        return pull * (1 + 1 / (pull * pull).sum(axis, keepdims=True) ** 0.5)
    return pull + u


def rk4_step(x: Any, y: Any, u: Any, axis: int, rate_of: Any = plain_rate) -> tuple[Any, Any]:
    """One step under the held control `u`, or under greedy if it is None."""
    at_x, at_y, end_x, end_y = x, y, x, y
    for weight, reach in ((DT / 6, DT / 2), (DT / 3, DT / 2), (DT / 3, DT), (DT / 6, 0)):
        rate = rate_of(at_x, at_y, u, axis)
        fall, rise = rate * at_y, rate * at_x
        end_x, end_y = end_x - weight * fall, end_y + weight * rise
        if reach:
            at_x, at_y = x - reach * fall, y + reach * rise
    return end_x, end_y


def reached(x: Any, y: Any, axis: int) -> Any:
    return x.mean(axis) ** 2 + y.mean(axis) ** 2 >= R_TARGET**2
