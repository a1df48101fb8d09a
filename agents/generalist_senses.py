"""What `generalist` sees. `baselines/generalist_model.py` states the same in torch, more readably.

Each list has its mirror-even entries first, so that the mirror image is a change of sign of the rest.
"""

import math

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.scales import scales_of, strengths
from sync_gym.laws import (
    Pointer,
    Vec,
    View,
    after,
    cold,
    episode_sum,
    frame,
    frequencies,
    inline,
    load,
    multiply,
    occupied,
    phases,
    rotation,
    rsqrt,
    splat,
    store,
    where,
    workspace,
)
from sync_gym.problem import Problem

LOCAL, LOCAL_EVEN = 21, 10
POOLED, POOLED_EVEN = 36, 25
SCALARS = 10
BASE, AHEAD, NOW, NEAR, DOUBLED = 0, 1, 2, 3, 7  # cosines; each sine is LOCAL_EVEN further on
_W_SIN, _STRENGTH, _W_COS, _W, _NEAR_W = 8, 9, 18, 19, 20
R_TARGET, BLEND, RATE = SCALARS, SCALARS + 1, SCALARS + 2
FACTS = SCALARS + 3


def facts_of(problem: Problem) -> Array:
    """The scalars that the network sees, the last of them odd; then r_target, the neighbours' share and the rate."""
    scales, N, lag = scales_of(problem), problem.N, problem.phase_lag
    sizes = 4 * N**-0.5 - 1, 4 * N**-0.25 - 1.8
    shares = 6 * scales.push - 1, 0.7 * math.log(scales.push + 0.01) + 1.5, 5 * scales.spread
    goal = 4 * (1 - problem.r_target) ** 0.5 - 1.5, float(problem.dwell > 0)
    scalars = *sizes, *shares, *goal, 5 * scales.locality, 3 * (1 - math.cos(lag)), 2 * math.sin(lag)
    return np.array([*scalars, problem.r_target, min(1, 5 * scales.locality), scales.rate])


def relative_strengths(problem: Problem) -> Array:
    """How strongly each node is pulled, against the average: 0 at the average, and between -2 and 2."""
    if problem.coupling is None:
        return np.zeros(problem.N)
    own = strengths(problem.coupling)
    return 2 * (own - own.mean()) / (own + own.mean() + 1e-300)


@cold
def average(
    view: View, graph: Pointer, has_graph: bool, source: Pointer, target: Pointer, hops: int, width: int
) -> None:
    """target = S^hops source, for 1, 2 or 4 hops. The last vector of each row is spare."""
    if not has_graph:
        total = splat(0.0)
        for row in range(view.rows):
            total += load(source, row * width)
        total = episode_sum(view, total) * (1.0 / view.n)
        for row in range(view.rows):
            store(target, row * width, total * occupied(view, row))
        return
    spare = after(workspace(view), width - 1)
    for hop in range(hops):
        written = target if (hops - hop) % 2 else spare
        multiply(view, graph, source, written, width)
        source = written


@inline
def _positive(value: Vec) -> Vec:
    return where(value > 0.0, value, 0.0)


@inline
def _pair(at: Pointer, index: int) -> tuple[Vec, Vec]:
    return load(at, index), load(at, LOCAL_EVEN + index)


@inline
def _set_pair(at: Pointer, index: int, x: Vec, y: Vec) -> None:
    store(at, index, x)
    store(at, LOCAL_EVEN + index, y)


@inline
def _add(sums: Pointer, index: int, value: Vec) -> None:
    store(sums, index, load(sums, index) + value)


@cold
def sense(view: View, facts: Pointer, graph: Pointer, has_graph: bool, width: int, pooled: Pointer) -> None:
    """Write the LOCAL inputs at the start of each row of the workspace, and the `pooled` ones.

    The nodes' relative strengths stand just before `graph`.
    """
    work, r = workspace(view), frame(view)[2]
    left = 1.0 - r * (1.0 / facts[R_TARGET])
    tau, mean = 0.4 + 3.2 * _positive(left), splat(0.0)
    for row in range(view.rows):
        mean += frequencies(view, row)
    mean = episode_sum(view, mean) * (1.0 / view.n)
    far_x = far_y = sum_x = sum_y = splat(0.0)
    for row in range(view.rows):
        at, (x, y) = after(work, row * width), phases(view, row)
        w = (frequencies(view, row) - mean * occupied(view, row)) * (1.0 / facts[RATE])
        cos, sin = rotation(tau * w)
        _set_pair(at, NOW, x, y)
        x, y = x * cos - y * sin, x * sin + y * cos
        _set_pair(at, AHEAD, x, y)
        far_x, far_y = far_x + x * cos - y * sin, far_y + x * sin + y * cos
        store(at, _W, 3.0 * w)
        store(at, _STRENGTH, graph[row - view.n] if has_graph else 0.0)
    average(view, graph, has_graph, after(work, _W), after(work, _NEAR_W), 1, width)
    for part in (0, LOCAL_EVEN):
        source = after(work, part + AHEAD)
        for index, hops in enumerate((1, 1, 2, 4)):  # S, S^2, S^4 and S^8
            average(view, graph, has_graph, source, after(work, part + NEAR + index), hops, width)
            source = after(work, part + NEAR + index)

    for row in range(view.rows):
        at = after(work, row * width)
        (x, y), (x1, y1), (x4, y4) = _pair(at, AHEAD), _pair(at, NEAR), _pair(at, NEAR + 2)
        x, y = x + facts[BLEND] * (x1 + 1.5 * x4), y + facts[BLEND] * (y1 + 1.5 * y4)
        shrink = rsqrt(x * x + y * y + 1e-12)
        _set_pair(at, BASE, shrink * x, shrink * y)
        sum_x, sum_y = sum_x + shrink * x, sum_y + shrink * y
    sum_x, sum_y = episode_sum(view, sum_x) * (1.0 / view.n) + 1e-12, episode_sum(view, sum_y) * (1.0 / view.n)
    square = sum_x * sum_x + sum_y * sum_y
    inverse, zoom = rsqrt(square), rsqrt(square + 1.0 / view.n)
    cos, sin = sum_x * inverse, sum_y * inverse

    for index in range(POOLED):
        store(pooled, index, 0.0)
    even, odd = after(pooled, 15), after(pooled, POOLED_EVEN + 1)  # ten moments each
    for row in range(view.rows):
        at = after(work, row * width)
        for index in range(DOUBLED):
            x, y = _pair(at, index)
            _set_pair(at, index, x * cos + y * sin, y * cos - x * sin)
        (x, y), w = _pair(at, BASE), load(at, _W)
        _set_pair(at, DOUBLED, x * x - y * y, 2.0 * x * y)
        store(at, _W_SIN, w * y)
        store(at, _W_COS, w * x)
        power_x, power_y = x, y
        for k in range(5):
            if k < 3:
                _add(even, 5 + k, w * power_y)
                _add(odd, 5 + k, w * power_x)
            power_x, power_y = power_x * x - power_y * y, power_x * y + power_y * x
            _add(even, k, power_x)
            _add(odd, k, power_y)
        _add(even, 8, _pair(at, NOW)[0])
        _add(odd, 8, _pair(at, NOW)[1])
    store(even, 9, far_x * cos + far_y * sin)
    store(odd, 9, far_y * cos - far_x * sin)
    for index in range(10):
        store(even, index, episode_sum(view, load(even, index)) * zoom * (1.0 / view.n))
        store(odd, index, episode_sum(view, load(odd, index)) * zoom * (1.0 / view.n))

    for index in range(SCALARS - 1):
        store(pooled, index, facts[index])
    store(pooled, POOLED_EVEN, facts[SCALARS - 1])
    nearness = (1.0 - facts[R_TARGET]) / (1.0 - r + 0.5 * (1.0 - facts[R_TARGET]))
    progress = 4.0 * r - 2.0, 3.0 * left - 1.5, 0.4 * rsqrt(_positive(left) + 0.02) - 1.0, 3.0 * nearness - 1.0
    for index, value in enumerate(progress):
        store(pooled, SCALARS - 1 + index, value)
    store(pooled, SCALARS + 3, 4.0 * square * inverse - 2.0)
    store(pooled, SCALARS + 4, 4.0 * zoom * square * inverse - 3.0)
