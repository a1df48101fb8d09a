"""Reading a field: value, gradient and optimal control at any phases.

A *table* is (M, K, sqrt(P)) followed by the values on the whole grid. Positions are in units of the spacing.
"""

import math

from sync_gym._lanes.jit import kernel
from sync_gym._lanes.simd import pointer
from sync_gym._support.checks import Array
from sync_gym.laws import (
    LANES,
    Pointer,
    View,
    cold,
    finish,
    has_episode,
    inline,
    law,
    phase_of,
    scratch,
    shifted,
    write_one,
)

HEADER = 3
_KINK_RESIDUAL = 0.1  # averaging two branches shortens the gradient, and the equation fails by more than this
_BRANCH_OFFSET = 3.0  # the viscosity smears a kink over a few nodes
_LOOK_AHEAD = 8.0
_NUDGE = 1e-3  # off the exact symmetries, where the interpolated gradient can vanish


@cold
def _interpolate(table: Pointer, x: Pointer, d: int, slope: Pointer, with_slope: bool) -> float:
    """The multilinear value at `x`, and in `slope` the same blend of the nodes' central differences."""
    M, values = int(table[0]), shifted(table, HEADER)
    low, fraction, index = scratch(1), scratch(1), scratch(1)
    for k in range(d):
        floor = math.floor(x[k])
        low[k], fraction[k] = floor % M, x[k] - floor
        if with_slope:
            slope[k] = 0.0
    value = 0.0
    for corner in range(1 << d):
        weight, flat = 1.0, 0
        for k in range(d):
            upper = corner >> k & 1
            at = int(low[k]) + upper
            index[k] = at = at if at < M else 0
            weight *= fraction[k] if upper else 1.0 - fraction[k]
            flat = flat * M + at
        value += weight * values[flat]
        if with_slope:
            stride = 1
            for k in range(d - 1, -1, -1):
                above = flat + (stride if index[k] < M - 1 else (1 - M) * stride)
                below = flat - (stride if index[k] > 0 else (1 - M) * stride)
                slope[k] += weight * (values[above] - values[below]) * (M / (4 * math.pi))
                stride *= M
    return value


@inline
def _best_velocity(table: Pointer, slope: Pointer, drift: Pointer, d: int, velocity: Pointer) -> float:
    """Write dx/dt under the control that descends `slope`; return the HJB residual."""
    total = squares = 0.0
    for k in range(d):
        total += slope[k]
        squares += slope[k] * slope[k]
    gain = table[2] / math.sqrt(squares + total * total + 1e-300)
    residual = 1.0
    for k in range(d):
        velocity[k] = drift[k] - gain * (slope[k] + total)
        residual += slope[k] * velocity[k]
    return residual


@cold
def _choose_branch(table: Pointer, x: Pointer, drift: Pointer, d: int, slope: Pointer) -> None:
    """Replace `slope` with the one, from here or from one oscillator's step away, that leads lowest."""
    probe, candidate, velocity = scratch(1), scratch(1), scratch(1)
    lowest = math.inf
    for option in range(-1, 2 * d + 2):
        moved, offset = option // 2, 0.0 if option < 0 else _BRANCH_OFFSET * (1 - 2 * (option % 2))
        for k in range(d):
            probe[k] = x[k] + (offset if k == moved else -offset if moved == d else 0.0)
        _interpolate(table, probe, d, candidate, True)
        _best_velocity(table, candidate, drift, d, velocity)
        for k in range(d):
            probe[k] = x[k] + velocity[k] * _LOOK_AHEAD / (table[1] + math.sqrt(2.0) * table[2])
        ahead = _interpolate(table, probe, d, probe, False)
        if ahead < lowest:
            lowest = ahead
            for k in range(d):
                slope[k] = candidate[k]


@cold
def _read(table: Pointer, cos: Pointer, sin: Pointer, n: int, gradient: Pointer) -> float:
    """T at the phases, and dT/dtheta on one branch."""
    d, slope = n - 1, shifted(gradient, 1)
    x, drift, velocity = scratch(1), scratch(1), scratch(1)
    mean_x = mean_y = 0.0
    for i in range(n):
        mean_x += cos[i] / n
        mean_y += sin[i] / n
    for k in range(d):
        angle = math.atan2(sin[k + 1] * cos[0] - cos[k + 1] * sin[0], cos[k + 1] * cos[0] + sin[k + 1] * sin[0])
        x[k] = angle * table[0] / (2 * math.pi) + _NUDGE / (k + 1.5)
        drift[k] = table[1] * (mean_y * (cos[k + 1] - cos[0]) - mean_x * (sin[k + 1] - sin[0]))
    value = _interpolate(table, x, d, slope, True)
    # Beside the target the differences straddle its edge, and fail the equation without any kink.
    near_target = value < _LOOK_AHEAD * (2 * math.pi / table[0]) / (table[1] + math.sqrt(2.0) * table[2])
    if not near_target and _best_velocity(table, slope, drift, d, velocity) > _KINK_RESIDUAL:
        _choose_branch(table, x, drift, d, slope)
    gradient[0] = 0.0
    for k in range(d):
        gradient[0] -= slope[k]
    return value


@kernel
def read_table(table: Array, cos: Array, sin: Array, values: Array, gradients: Array) -> None:
    n = cos.shape[1]
    for row in range(len(cos)):
        values[row] = _read(pointer(table), pointer(cos[row]), pointer(sin[row]), n, pointer(gradients[row]))


@law
def descend_table(view: View, params: Pointer) -> None:
    """u ~ -dT/dtheta. Where the field is flat, which a coarse grid can be beside the target, greedy."""
    cos, sin, gradient = scratch(1), scratch(1), scratch(1)
    for lane in range(LANES):
        if has_episode(view, lane):
            sum_x = sum_y = 0.0
            for i in range(view.n):
                cos[i], sin[i] = phase_of(view, lane, i)
                sum_x += cos[i]
                sum_y += sin[i]
            flat = _read(params, cos, sin, view.n, gradient) == 0
            for i in range(view.n):
                write_one(view, lane, i, sum_y * cos[i] - sum_x * sin[i] if flat else -gradient[i])
    finish(view)
