"""Exact gradients for the noiseless Kuramoto model, by the discrete adjoint of RK4.

The *tape* has shape (steps + 1, 4, 4, N). At each RK stage it holds z = (x, y) and the pull p on each oscillator, so

    dz/dt = i z rate,    rate = omega + Z(z) push + p_y x - p_x y,    push = B v.
"""

import math

import numpy as np

from sync_gym._lanes.jit import reducing_inline, reducing_kernel
from sync_gym._support.checks import Array
from sync_gym.agents.planning._cost import command_of, cost_of, pull_to_row
from sync_gym.agents.planning.task import Edges, Task

_REACH = (0.5, 0.5, 1.0, 0.0)
_WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


@reducing_kernel
def centroid(z: Array) -> tuple[float, float]:
    sum_x = sum_y = 0.0
    for i in range(z.shape[1]):
        sum_x += z[0, i]
        sum_y += z[1, i]
    return sum_x / z.shape[1], sum_y / z.shape[1]


@reducing_kernel
def _add_r_gradient(z: Array, factor: float, costate: Array) -> None:
    X, Y = centroid(z)
    scale = factor / (z.shape[1] * math.hypot(X, Y) + 1e-300)
    for i in range(z.shape[1]):
        costate[0, i] += scale * X
        costate[1, i] += scale * Y


@reducing_kernel
def _widened(tape: Array) -> Array:
    """A copy of one of `adjoint`'s tapes, with room for the pulls."""
    wide = np.empty((len(tape), 4, 4, tape.shape[3]))
    wide[:, :, :2] = tape
    return wide


@reducing_inline
def _spread(source: Array, edges: Edges, K: float, cos: float, sin: float, out: Array, first: int) -> None:
    """Rows `first` and `first + 1` of `out` = the coupling matrix times `source`, turned back by the lag."""
    starts, sources, weights = edges
    if len(starts) == 0:
        X, Y = centroid(source)
        for i in range(out.shape[1]):
            out[first, i], out[first + 1, i] = K * (cos * X + sin * Y), K * (cos * Y - sin * X)
        return
    for i in range(out.shape[1]):
        X = Y = 0.0
        edge = starts[i]
        while edge < starts[i + 1]:  # not a `for`, which LLVM would turn into slow gathers
            X += weights[edge] * source[0, sources[edge]]
            Y += weights[edge] * source[1, sources[edge]]
            edge += np.uint32(1)
        out[first, i], out[first + 1, i] = cos * X + sin * Y, cos * Y - sin * X


@reducing_inline
def push_of(row: Array, task: Task, v: Array, push: Array) -> float:
    """Write a row's command and B v, and return the factor that scaled the row."""
    gain = float(command_of(row, task, v))
    push[:] = 0.0
    for k in range(len(task.columns)):
        for i in range(len(push)):
            push[i] += task.columns[k, i] * v[k]
    for k in range(0 if len(task.columns) else len(task.positions)):
        push[task.positions[k]] = v[k]
    return gain


@reducing_inline
def gathered(by_push: Array, task: Task, by_v: Array) -> None:
    """B^T times `by_push`."""
    by_v[:] = 0.0
    for k in range(len(task.columns)):
        for i in range(len(by_push)):
            by_v[k] += task.columns[k, i] * by_push[i]
    for k in range(0 if len(task.columns) else len(task.positions)):
        by_v[k] = by_push[task.positions[k]]


@reducing_inline
def margin_at(tape: Array, step: int, task: Task) -> float:
    X, Y = centroid(tape[step, 0])
    return task.sign * (math.hypot(X, Y) - task.r_target)


@reducing_inline
def take_step(tape: Array, step: int, push: Array, task: Task, rate: Array) -> None:
    start, end, omega, (Z, Z_cos, Z_sin) = tape[step, 0], tape[step + 1, 0], task.omega, task.response
    for i in range(len(push)):
        end[0, i], end[1, i] = start[0, i], start[1, i]
    for stage in range(4):
        z, weight, reach = tape[step, stage], task.dt * _WEIGHT[stage], task.dt * _REACH[stage]
        _spread(z, task.edges, task.K, task.lag[0], task.lag[1], z, 2)
        for i in range(len(push)):
            x, y = z[0, i], z[1, i]
            rate[i] = omega[i] + (Z + Z_cos * x + Z_sin * y) * push[i] + z[3, i] * x - z[2, i] * y
        for i in range(len(push)):
            end[0, i] -= weight * rate[i] * z[1, i]
            end[1, i] += weight * rate[i] * z[0, i]
        if stage < 3:
            ahead = tape[step, stage + 1]
            for i in range(len(push)):
                ahead[0, i] = start[0, i] - reach * rate[i] * z[1, i]
                ahead[1, i] = start[1, i] + reach * rate[i] * z[0, i]


@reducing_inline
def _step_back(stages: Array, push: Array, task: Task, costate: Array, by_push: Array, work: Array) -> None:
    """Pull `costate` from the end of a step to its start, and add the gradient with respect to the push."""
    at_end, by_stage, by_pull, passed_on, by_rate = work[0], work[1], work[2], work[3], work[4, 0]
    n, omega, (Z, Z_cos, Z_sin) = len(push), task.omega, task.response
    for i in range(n):
        at_end[0, i], at_end[1, i] = costate[0, i], costate[1, i]
        by_stage[0, i] = by_stage[1, i] = 0.0
    for stage in range(3, -1, -1):
        z, weight, reach = stages[stage], task.dt * _WEIGHT[stage], task.dt * _REACH[stage]
        for i in range(n):
            x, y = z[0, i], z[1, i]
            a, b = weight * at_end[0, i] + reach * by_stage[0, i], weight * at_end[1, i] + reach * by_stage[1, i]
            rate, by_rate[i] = (
                omega[i] + (Z + Z_cos * x + Z_sin * y) * push[i] + z[3, i] * x - z[2, i] * y,
                b * x - a * y,
            )
            by_stage[0, i] = b * rate + by_rate[i] * (Z_cos * push[i] + z[3, i])
            by_stage[1, i] = -a * rate + by_rate[i] * (Z_sin * push[i] - z[2, i])
        for i in range(n):
            by_push[i] += (Z + Z_cos * z[0, i] + Z_sin * z[1, i]) * by_rate[i]
            by_pull[0, i], by_pull[1, i] = -by_rate[i] * z[1, i], by_rate[i] * z[0, i]
        _spread(by_pull, task.reversed_edges, task.K, task.lag[0], -task.lag[1], passed_on, 0)
        for part in range(2):
            for i in range(n):
                by_stage[part, i] += passed_on[part, i]
                costate[part, i] += by_stage[part, i]


@reducing_kernel
def _margins(plan: Array, tape: Array, task: Task) -> Array:
    """Fill the tape from `tape[0, 0]`, up to the crossing unless the task sustains, and return the margins."""
    n, most = tape.shape[3], min(len(plan) * task.substeps, len(tape) - 1)
    v, push, rate, margins, steps = np.empty(task.width), np.empty(n), np.empty(n), np.empty(most + 1), 0
    margins[0] = margin_at(tape, 0, task)
    while (margins[steps] < 0 or task.sustains) and steps < most:
        if steps % task.substeps == 0:
            push_of(plan[steps // task.substeps], task, v, push)
        take_step(tape, steps, push, task, rate)
        steps += 1
        margins[steps] = margin_at(tape, steps, task)
    return margins[: steps + 1]


@reducing_kernel
def cost_and_gradient(plan: Array, tape: Array, task: Task, gradient: Array, leverage: Array) -> float:
    """The plan's cost from `tape[0, 0]`: its crossing time, or if the task sustains, how far r stays short.

    `leverage` is, for each row, the cost that its control saves for each unit of time.
    """
    n, margins = tape.shape[3], _margins(plan, tape, task)
    v, by_v, push, by_push = np.empty(task.width), np.empty(task.width), np.empty(n), np.empty(n)
    costate, work, by_margin, steps = np.zeros((2, n)), np.empty((5, 2, n)), np.empty(len(margins)), len(margins) - 1
    cost = float(cost_of(margins, task, by_margin))
    gradient[:], leverage[:] = 0.0, 0.0
    if not (abs(margins[steps]) < 2 and cost < math.inf):
        return math.inf
    for row in range((steps - 1) // task.substeps, -1, -1):
        gain = push_of(plan[row], task, v, push)
        by_push[:] = 0.0
        for step in range(min(steps, (row + 1) * task.substeps) - 1, row * task.substeps - 1, -1):
            if by_margin[step + 1] != 0:
                _add_r_gradient(tape[step + 1, 0], task.sign * by_margin[step + 1], costate)
            _step_back(tape[step], push, task, costate, by_push, work)
        gathered(by_push, task, by_v)
        leverage[row] = -pull_to_row(by_v, v, gain, task, gradient[row]) / (task.dt * task.substeps)
    return cost
