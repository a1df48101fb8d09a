"""Many steps of `Delayed` in one compiled call, during which an episode's history stays in the cache.

It is a shortcut: the tests hold it to the plain methods, which serve wherever it does not.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sync_gym._lanes.jit import inline, reducing_inline, reducing_kernel
from sync_gym._lanes.simd import Pointer, pointer
from sync_gym._lanes.threads import get_num_threads, map_on_threads
from sync_gym._lanes.trigonometry import fill_cos_sin
from sync_gym._support.checks import Array
from sync_gym.systems._delayed_sum import LinkTable, advance
from sync_gym.systems._instant import Leaping

if TYPE_CHECKING:
    from sync_gym.problem import Problem

_WORK_OF_A_THREAD = 1_000_000  # links and steps; less does not repay waking it
_VARIABLES = "theta", "omega", "x", "y", "next_x", "next_y"


class _Numbers(NamedTuple):
    dt: float
    gain_cos: float
    gain_sin: float
    """K / n, times the cosine and the sine of the lag."""
    amplitude: float
    sign: float
    r_target: float
    dwell_steps: float
    max_steps: float
    kick: float


@reducing_inline
def _mean(values: Pointer, count: int) -> float:
    total = 0.0
    for at in range(count):
        total += values[at]
    return total / count


@reducing_inline
def _greedy(cos: Pointer, sin: Pointer, reach: Pointer, u: Pointer, N: int, given: _Numbers) -> float:
    """Fills `u`, and returns its power."""
    x, y, square = _mean(cos, N), _mean(sin, N), 0.0
    x += x * x + y * y <= 1e-24  # as in `MeanField`
    for at in range(N):
        u[at] = reach[at] * (y * cos[at] - x * sin[at])
        square += u[at] * u[at]
    scale = given.sign * given.amplitude / math.sqrt(square) if square > 0 else 0.0
    for at in range(N):
        u[at] *= scale
    return given.amplitude**2 * (square > 0)


@inline
def _stage(
    stage: int, state: tuple[Pointer, ...], work: tuple[Pointer, ...], u: Pointer, N: int, given: _Numbers
) -> None:
    """Add this stage's rate to the step's total, and move to the next stage's point."""
    (theta, omega, x, y, next_x, next_y), (cos, sin, point, total) = state, work
    part, weight = (0.0, 0.5, 0.5, 1.0)[stage], (1.0, 2.0, 2.0, 1.0)[stage] * given.dt / 6
    onward = (0.5, 0.5, 1.0, 0.0)[stage] * given.dt
    for at in range(N):
        felt_x, felt_y = x[at] + part * (next_x[at] - x[at]), y[at] + part * (next_y[at] - y[at])
        along, across = felt_x * cos[at] + felt_y * sin[at], felt_y * cos[at] - felt_x * sin[at]
        point[at] = given.gain_cos * across - given.gain_sin * along + omega[at] + u[at]
    for at in range(N):
        total[at] = (total[at] if stage else 0.0) + weight * point[at]
        point[at] = theta[at] + onward * point[at]


@reducing_kernel
def _run(
    first: int,
    end: int,
    count: int,
    variables: tuple[Array, ...],
    ledger: tuple[Array, ...],
    row: Array,
    step: Array,
    past: Array,
    long: LinkTable,
    short: LinkTable,
    pushes: Array,
    reach: Array,
    normals: Array,
    given: _Numbers,
) -> None:
    (steps, held, power, margin), N, v = ledger, len(reach), variables
    space = np.zeros((5, N))
    cos, sin, point, total = work = pointer(space[0]), pointer(space[1]), pointer(space[2]), pointer(space[3])
    for one in range(first, end):
        theta, omega, x, y = pointer(v[0][one]), pointer(v[1][one]), pointer(v[2][one]), pointer(v[3][one])
        next_x, next_y = pointer(v[4][one]), pointer(v[5][one])
        u = pointer(pushes[one]) if len(pushes) else pointer(space[4])
        fill_cos_sin(theta, cos, sin, N)
        for ahead in range(count):
            for stage in range(4):
                if not len(pushes):
                    power[one] = _greedy(cos, sin, pointer(reach), u, N, given)
                _stage(stage, (theta, omega, x, y, next_x, next_y), work, u, N, given)
                if stage == 3:
                    for at in range(N):
                        theta[at] += total[at]
                    for at in range(N if len(normals) else 0):
                        theta[at] += given.kick * normals[ahead, one, at]
                fill_cos_sin(theta if stage == 3 else point, cos, sin, N)
            for at in range(N):
                x[at], y[at] = next_x[at], next_y[at]
            step[one] += 1
            advance(past, row[one], step[one], cos, sin, long, short, next_x, next_y)
            margin[one] = given.sign * (math.hypot(_mean(cos, N), _mean(sin, N)) - given.r_target)
            held[one] = held[one] + 1 if margin[one] >= 0 else 0.0
            steps[one] += 1
            if held[one] > given.dwell_steps + 0.5 or steps[one] >= given.max_steps or not math.isfinite(margin[one]):
                break
    space[0, 0] = 0  # the pointers do not keep it alive


def leap(problem: Problem, tables: tuple[LinkTable, LinkTable], batch: Leaping) -> None:
    goal, driven, gain, lag = problem.objective, problem.actuation, problem.edge_gain, problem.phase_lag
    numbers = problem.dt, gain * math.cos(lag), gain * math.sin(lag), driven.amplitude, goal.sign, goal.r_target
    given = _Numbers(*map(float, (*numbers, goal.dwell_steps, problem.max_steps, problem.noise * problem.dt**0.5)))
    arguments = (
        batch.most,
        tuple(batch.variables[name] for name in _VARIABLES),
        (batch.steps, batch.held, batch.power, batch.margin),
        batch.row,
        batch.variables["step"],
        batch.histories["past"],
        *tables,
        np.zeros((0, 0)) if batch.push is None else np.require(batch.push, float, ["C", "W"]),
        driven.reach.copy(),
        np.zeros((0, 0, 0)) if batch.normals is None else batch.normals,
        given,
    )
    size = len(batch.row)
    work = size * batch.most * (len(tables[0].weight) + len(tables[1].weight) + 30 * problem.N)
    parts = max(1, min(size, 4 * get_num_threads(), work // _WORK_OF_A_THREAD))
    map_on_threads(lambda part: _run(size * part // parts, size * (part + 1) // parts, *arguments), range(parts))
