"""Copying one episode between a batch and a slot."""

import math

from sync_gym._lanes.jit import cold, inline
from sync_gym._lanes.shuffles import copy_four
from sync_gym._lanes.simd import LANES, Pointer, shifted
from sync_gym.core.goal import share_done
from sync_gym.core.layout import (
    HELD,
    LEDGER,
    LIVE,
    MEAN_X,
    MEAN_Y,
    OMEGA,
    POINT,
    STEP,
    STOP,
    Memory,
    Model,
    R,
    cell,
    field,
)

NO_MEAN_PHASE = 1e-24
"""Below this r^2, psi is rounding error and is taken to be 0."""


@inline
def set_head(slot: Pointer, index: int, value: float, group: int) -> None:
    for lane in range(group):
        slot[index * LANES + lane] = value


# These loops are written with `while` and a running offset so that LLVM keeps them scalar: for a short
# episode, its vector gathers and their checks cost more than the copy.
@inline
def scatter(source: Pointer, target: Pointer, n: int, group: int, width: int) -> None:
    """Copy n numbers into a slot: `group` to a row, in a field with `width` vectors a row."""
    oscillator = at = 0
    while group >= 4 and oscillator + 4 <= n:
        copy_four(shifted(source, oscillator), shifted(target, at))
        oscillator += 4
        at = cell(oscillator, group, width)
    while oscillator < n:
        target[at] = source[oscillator]
        oscillator += 1
        at += 1 if oscillator & (group - 1) else width * LANES - group + 1


@inline
def gather(source: Pointer, target: Pointer, n: int, group: int, width: int) -> None:
    """The reverse of `scatter`."""
    oscillator = at = 0
    while group >= 4 and oscillator + 4 <= n:
        copy_four(shifted(source, at), shifted(target, oscillator))
        oscillator += 4
        at = cell(oscillator, group, width)
    while oscillator < n:
        target[oscillator] = source[at]
        oscillator += 1
        at += 1 if oscillator & (group - 1) else width * LANES - group + 1


@cold
def enter(slot: Pointer, episode: int, steps: int, model: Model, memory: Memory) -> None:
    """Put an episode in the slot, to take at most `steps` steps."""
    n, group = model.n, model.group
    entry = shifted(memory.ledger, episode * LEDGER)
    for column in range(R):
        set_head(slot, column, entry[column], group)
    set_head(slot, STOP, min(entry[STEP] + steps, model.max_steps), group)
    set_head(slot, LIVE, 1.0, group)
    point = field(slot, POINT, model.rows)
    scatter(shifted(memory.z, 2 * episode * n), point, n, group, 2)
    scatter(shifted(memory.z, (2 * episode + 1) * n), shifted(point, LANES), n, group, 2)
    if model.physics.has_omega:
        # In the frame of the mean frequency, which then costs no accuracy. A response needs the true phases.
        omega, target, mean = shifted(memory.omega, episode * n), field(slot, OMEGA, model.rows), 0.0
        for oscillator in range(0 if model.actuation.has_response else n):
            mean += omega[oscillator]
        for oscillator in range(n):
            target[cell(oscillator, group, 1)] = omega[oscillator] - mean / n


@cold
def leave(slot: Pointer, episode: int, model: Model, memory: Memory) -> None:
    """Give the slot's episode back to the batch. Its lanes go on computing, but nothing reads them."""
    n, group = model.n, model.group
    entry = shifted(memory.ledger, episode * LEDGER)
    for column in range(R):
        entry[column] = slot[column * LANES]
    entry[R] = math.sqrt(entry[MEAN_X] * entry[MEAN_X] + entry[MEAN_Y] * entry[MEAN_Y])
    set_head(slot, LIVE, 0.0, group)
    point = field(slot, POINT, model.rows)
    gather(point, shifted(memory.z, 2 * episode * n), n, group, 2)
    gather(shifted(point, LANES), shifted(memory.z, (2 * episode + 1) * n), n, group, 2)


@cold
def observe(episode: int, observations: Pointer, model: Model, memory: Memory) -> None:
    """Write the episode's row: cos(phi), sin(phi) and any centred frequencies, psi and dwell."""
    n = model.n
    entry = shifted(memory.ledger, episode * LEDGER)
    cos, sin = 1.0, 0.0
    if entry[R] * entry[R] > NO_MEAN_PHASE:
        cos, sin = entry[MEAN_X] / entry[R], entry[MEAN_Y] / entry[R]
    z = shifted(memory.z, 2 * episode * n)
    extras = n * (3 if model.physics.has_omega else 2)
    size = extras + 2 * model.actuation.has_response + model.goal.shows_dwell
    out = shifted(observations, episode * size)
    if model.actuation.has_response:
        out[extras], out[extras + 1] = cos, sin
    if model.goal.shows_dwell:
        out[size - 1] = share_done(entry[HELD], model.goal)
    for i in range(n):
        out[i] = z[i] * cos + z[n + i] * sin
        out[n + i] = z[n + i] * cos - z[i] * sin
    if model.physics.has_omega:
        omega, mean = shifted(memory.omega, episode * n), 0.0
        for i in range(n):
            mean += omega[i]
        for i in range(n):
            out[2 * n + i] = omega[i] - mean / n
