"""The crossing time of a piecewise-constant control, and its exact gradient by the discrete adjoint of RK4.

A *plan* has shape (intervals, N): each row is a direction, held for one RK4 step at full power.
A *tape* has shape (intervals + 1, 4, 2, N): the cosines and sines at each stage of each step.
"""

import math

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.core.jit import reducing_kernel

_REACH = (0.5, 0.5, 1.0, 0.0)
_WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


@reducing_kernel
def saturate(direction: Array, amplitude: float, u: Array) -> float:
    """Write the mean-free control of norm `amplitude`, and return the factor that scaled it."""
    mean = squares = 0.0
    for i in range(len(u)):
        mean += direction[i] / len(u)
    for i in range(len(u)):
        squares += (direction[i] - mean) ** 2
    gain = amplitude / math.sqrt(squares + 1e-300)
    for i in range(len(u)):
        u[i] = gain * (direction[i] - mean)
    return gain


@reducing_kernel
def centroid(z: Array) -> tuple[float, float]:
    sum_x = sum_y = 0.0
    for i in range(z.shape[1]):
        sum_x += z[0, i]
        sum_y += z[1, i]
    return sum_x / z.shape[1], sum_y / z.shape[1]


@reducing_kernel
def record_step(tape: Array, k: int, u: Array, K: float, dt: float) -> float:
    """Step from `tape[k, 0]` to `tape[k + 1, 0]`, keeping the stages, and return the new r."""
    start, end = tape[k, 0], tape[k + 1, 0]
    for stage in range(4):
        z, so_far = tape[k, stage], start if stage == 0 else end
        X, Y = centroid(z)
        weight, reach = dt * _WEIGHT[stage], dt * _REACH[stage]
        for i in range(len(u)):
            rate = weight * (u[i] + K * (Y * z[0, i] - X * z[1, i]))
            end[0, i], end[1, i] = so_far[0, i] - rate * z[1, i], so_far[1, i] + rate * z[0, i]
        if stage < 3:
            ahead = tape[k, stage + 1]
            for i in range(len(u)):
                rate = reach * (u[i] + K * (Y * z[0, i] - X * z[1, i]))
                ahead[0, i], ahead[1, i] = start[0, i] - rate * z[1, i], start[1, i] + rate * z[0, i]
    X, Y = centroid(end)
    return math.hypot(X, Y)


@reducing_kernel
def _step_back(stages: Array, u: Array, K: float, dt: float, costate: Array, by_u: Array, work: Array) -> None:
    """Pull `costate` from the end of a step to its start, and write the gradient with respect to u."""
    n, at_end, by_stage = len(u), work[0], work[1]
    for i in range(n):
        at_end[0, i], at_end[1, i] = costate[0, i], costate[1, i]
        by_stage[0, i] = by_stage[1, i] = by_u[i] = 0.0
    for stage in range(3, -1, -1):
        z = stages[stage]
        X, Y = centroid(z)
        weight, reach = dt * _WEIGHT[stage], dt * _REACH[stage]
        by_X = by_Y = 0.0
        for i in range(n):
            x, y = z[0, i], z[1, i]
            a = weight * at_end[0, i] + reach * by_stage[0, i]
            b = weight * at_end[1, i] + reach * by_stage[1, i]
            rate, by_rate = u[i] + K * (Y * x - X * y), b * x - a * y
            by_u[i] += by_rate
            by_X -= K * by_rate * y
            by_Y += K * by_rate * x
            by_stage[0, i], by_stage[1, i] = b * rate + K * Y * by_rate, -a * rate - K * X * by_rate
        for i in range(n):
            by_stage[0, i] += by_X / n
            by_stage[1, i] += by_Y / n
            costate[0, i] += by_stage[0, i]
            costate[1, i] += by_stage[1, i]


@reducing_kernel
def _add_r_gradient(z: Array, factor: float, costate: Array) -> None:
    X, Y = centroid(z)
    scale = factor / (z.shape[1] * math.hypot(X, Y) + 1e-300)
    for i in range(z.shape[1]):
        costate[0, i] += scale * X
        costate[1, i] += scale * Y


@reducing_kernel
def crossing_and_gradient(
    plan: Array, tape: Array, K: float, amplitude: float, r_target: float, dt: float, gradient: Array
) -> float:
    """The crossing time from `tape[0, 0]`, with r linear within a step; inf if the plan ends first."""
    n = plan.shape[1]
    u, by_u, costate, work = np.empty(n), np.empty(n), np.zeros((2, n)), np.empty((2, 2, n))
    X, Y = centroid(tape[0, 0])
    before = after = math.hypot(X, Y)
    steps = 0
    while after < r_target and steps < len(plan):
        saturate(plan[steps], amplitude, u)
        before, after = after, record_step(tape, steps, u, K, dt)
        steps += 1
    gradient[steps:] = 0.0
    if not after >= r_target:
        return math.inf
    if steps == 0:
        return 0.0
    fraction = (r_target - before) / (after - before)
    _add_r_gradient(tape[steps, 0], -dt * fraction / (after - before), costate)
    for k in range(steps - 1, -1, -1):
        gain = saturate(plan[k], amplitude, u)
        _step_back(tape[k], u, K, dt, costate, by_u, work)
        if k == steps - 1:
            _add_r_gradient(tape[k, 0], -dt * (1 - fraction) / (after - before), costate)
        mean = along = 0.0
        for i in range(n):
            mean += by_u[i] / n
            along += by_u[i] * u[i] / amplitude**2
        for i in range(n):
            gradient[k, i] = gain * (by_u[i] - mean - along * u[i])
    return dt * (steps - 1 + fraction)
