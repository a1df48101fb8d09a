"""RK4 on (cos, sin) in plain array arithmetic, which NumPy, torch and JAX all accept. K = P = 1.

`axis` is the oscillators' axis: which layout is faster depends on the library and on N.
"""

from typing import Any

DT, R_TARGET, MAX_STEPS, HOLD = 0.005, 0.95, 6000, 10
RHO = 0.75


def held_policy(cos_phi: Any, sin_phi: Any) -> Any:
    """A policy that costs next to nothing, so that a race times all the rest."""
    return sin_phi * (0.875 * cos_phi - 1)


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


def network_rate(xp: Any, matrix: Any, stacked: bool, x: Any, y: Any, u: Any, axis: int) -> Any:
    """`matrix` is (K / n) A, transposed if `axis` is 1. With `stacked`, x and y share one product."""
    if not stacked:
        sum_x, sum_y = (part @ matrix if axis else matrix @ part for part in (x, y))
    elif axis:
        sum_x, sum_y = xp.split(xp.concatenate([x, y]) @ matrix, 2)
    else:
        sum_x, sum_y = xp.split(matrix @ xp.concatenate([x, y], 1), 2, 1)
    return sum_y * x - sum_x * y + u


def kicked(x: Any, y: Any, noise: float, normals: Any) -> tuple[Any, Any]:
    """The noise of one step. The angle is small, so two terms of each series spare the peers any trigonometry."""
    angle = noise * DT**0.5 * normals
    square = angle * angle
    cos, sin = 1 - square * (0.5 - square / 24), angle * (1 - square / 6)
    return x * cos - y * sin, x * sin + y * cos
