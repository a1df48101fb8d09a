"""What a plan costs, from the margins along its path. Both sources of gradients share this.

A *plan* has a row for each interval, which `Task` explains. The *margins* are those at the start and after each step.
"""

import math

from sync_gym._lanes.jit import reducing_inline, reducing_kernel
from sync_gym._support.checks import Array
from sync_gym.agents.planning.task import Task


@reducing_kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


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


@reducing_inline
def command_of(row: Array, task: Task, v: Array) -> float:
    """Write a row's command, with its spare entry, and return the factor that scaled the row."""
    if task.is_plain:
        return float(saturate(row, task.amplitude, v))
    gain = task.amplitude / math.sqrt(dot(row, row) + 1e-300)
    for k in range(len(v)):
        v[k] = gain * row[k]
    return gain


@reducing_inline
def pull_to_row(by_v: Array, v: Array, gain: float, task: Task, by_row: Array) -> float:
    """Write the gradient with respect to a row, from that to its command. Returns the part along the command."""
    mean, along = by_v.mean() if task.is_plain else 0.0, dot(by_v, v)
    for k in range(len(v)):
        by_row[k] = gain * (by_v[k] - mean - along * v[k] / task.amplitude**2)
    return float(along)


@reducing_kernel
def cost_of(margins: Array, task: Task, by_margin: Array) -> float:
    """The crossing time, with the margin linear within a step. The margins must end at the crossing.

    A plan that ends first costs its length plus `miss_weight` times its shortfall, so it too has a gradient.
    A task that `sustains` costs the area by which the margin stays below `spare`, from the step `first` on.
    """
    dt, steps, cost = task.dt, len(margins) - 1, 0.0
    by_margin[:] = 0.0
    if task.sustains:
        for step in range(max(int(task.first), 1), steps + 1):
            short, share = task.spare - margins[step], min(step + 1 - task.first, 1.0)
            softened = math.hypot(short, task.softness)
            cost += share * dt * (softened + short)
            by_margin[step] = -share * dt * (short / softened + 1)
        return cost
    before, after = margins[max(steps - 1, 0)], margins[steps]
    if after < 0:
        by_margin[steps] = -task.miss_weight
        return float(dt * steps - task.miss_weight * after)
    if steps == 0:
        return 0.0
    fraction = -before / (after - before)
    by_margin[steps] = -dt * fraction / (after - before)
    by_margin[steps - 1] = -dt * (1 - fraction) / (after - before)
    return float(dt * (steps - 1 + fraction))
