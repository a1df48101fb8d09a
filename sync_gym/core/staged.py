"""Many steps under a Python agent: the same packs and RK stages, with a return to Python between stages.

The tile holds all the episodes at once, and `owner` lists each slot's episode, or -1.
"""

from typing import NamedTuple

import numpy as np

from sync_gym._lanes.jit import inline, kernel, one_type_kernel
from sync_gym._lanes.simd import LANES, Pointer, bits, load, pointer, scratch, shifted, store
from sync_gym._lanes.vecmath import arctan2
from sync_gym._support.checks import Array
from sync_gym.core.actuation import COMMAND, command_of
from sync_gym.core.coupling import spare_size
from sync_gym.core.law import frame, relative
from sync_gym.core.layout import (
    DIRECTION,
    GAIN,
    HELD,
    KEY,
    LIVE,
    MIXED,
    SHIFT,
    STEP,
    TOTAL,
    Batch,
    Memory,
    Model,
    cell,
    field,
    memory_of,
    slot_at,
    tile_in,
)
from sync_gym.core.model import MOST_PACKS
from sync_gym.core.rk4 import close_step, run_stage
from sync_gym.core.rollout import Drive, enter_control, is_live, spend, steer, view_of
from sync_gym.core.slots import enter, gather, leave, scatter

SCALARS = 5
_STAGE_TIME = (0.0, 0.5, 0.5, 1.0)


class Snapshot(NamedTuple):
    """What an agent is shown of some episodes."""

    phi: Array
    scalars: Array
    """Rows of r, psi (in the core's frame), t, key and HELD."""


@inline
def _publish(pack: Pointer, owner: Pointer, stage: int, model: Model, snapshot: Snapshot, row: int) -> int:
    """Write the pack's episodes into `snapshot` from `row` on, and return the next row."""
    phi, scalars, size = pointer(snapshot.phi), pointer(snapshot.scalars), len(snapshot.phi)
    view = view_of(pack, stage, True, model)
    cos, sin, r = frame(view)
    angles = view.out  # the direction is spent, and its field is free
    for index in range(model.rows):
        x, y = relative(view, index, cos, sin)
        store(angles, index, arctan2(y, x))
    head = scratch(2)
    store(head, 0, r)
    store(head, 1, arctan2(sin, cos))
    for slot in range(LANES // model.group):
        if owner[slot] >= 0:
            lane = slot * model.group
            gather(shifted(angles, lane), shifted(phi, row * model.n), model.n, model.group, 1)
            scalars[row], scalars[size + row] = head[lane], head[LANES + lane]
            scalars[2 * size + row] = (pack[STEP * LANES + lane] + _STAGE_TIME[stage]) * model.dt
            scalars[3 * size + row] = pack[KEY * LANES + lane]
            scalars[4 * size + row] = pack[HELD * LANES + lane]
            row += 1
    for index in range(model.n // model.group, model.rows):  # empty cells must be zero
        store(angles, index, 0.0)
    return row


@kernel
def open_tile(space: Array, owner: Array, model: Model, batch: Batch, snapshot: Snapshot) -> None:
    """Load the episodes that `owner` lists, and publish their state."""
    memory, tile, per_pack = memory_of(batch), tile_in(space), LANES // model.group
    for slot, episode in enumerate(owner):
        if episode >= 0:
            enter(slot_at(tile, slot, model), episode, model.max_steps, model, memory)
    row = 0
    for index in range(len(owner) // per_pack):
        pack, owners = shifted(tile, index * model.stride), shifted(pointer(owner), index * per_pack)
        row = _publish(pack, owners, 0, model, snapshot, row)


@inline
def _close(pack: Pointer, owners: Pointer, everyone: bool, model: Model, memory: Memory) -> None:
    ended = close_step(pack, model)
    for slot in range(LANES // model.group):
        if owners[slot] >= 0 and (everyone or ended >> (slot * model.group) & 1):
            leave(shifted(pack, slot * model.group), owners[slot], model, memory)
            owners[slot] = -1


@one_type_kernel
def take_stage(
    space: Array,
    owner: Array,
    model: Model,
    batch: Batch,
    stage: int,
    direction: Array,
    saturate: bool,
    close: bool,
    snapshot: Snapshot,
) -> int:
    """Take a stage and publish the next. With `close`, all episodes return to the batch after this step.

    Returns the number of rows published, or -1 if a direction is not finite.
    """
    memory, tile, per_pack = memory_of(batch), tile_in(space), LANES // model.group
    size, given, published, packs = direction.shape[1], 0, 0, len(owner) // per_pack
    together = MOST_PACKS if model.physics.has_network and model.group == LANES else 1  # packs that share the weights
    offsets, spare, count = np.empty(together, np.int64), np.empty(spare_size(model, packs)), 0
    for index in range(packs):
        pack, owners = shifted(tile, index * model.stride), shifted(pointer(owner), index * per_pack)
        if is_live(pack):
            for slot in range(per_pack):
                if owners[slot] >= 0:
                    target = shifted(field(pack, DIRECTION, model.rows), slot * model.group)
                    scatter(shifted(pointer(direction), given * size), target, size, model.group, 1)
                    given += 1
            steer(pack, stage, 0, pack, True, model)
            spend(pack, stage, model, memory, COMMAND, saturate, 1.0)
            if bits(load(pack, LIVE) > 0.0) & ~bits(load(pack, TOTAL) * 0.0 < 1.0):  # x * 0 is NaN unless x is finite
                return -1
            offsets[count] = index * model.stride
            count += 1
        if count == together or index == packs - 1:
            run_stage(tile, pointer(offsets), count, stage, model, memory, pointer(spare))
            for k in range(count):
                pack, owners = shifted(tile, offsets[k]), shifted(pointer(owner), offsets[k] // model.stride * per_pack)
                if stage == 3:
                    _close(pack, owners, close, model, memory)
                published = _publish(pack, owners, (stage + 1) & 3, model, snapshot, published)
            count = 0
    return published


@kernel
def ask(space: Array, model: Model, batch: Batch, drive: Drive, decide: bool, control: Array) -> None:
    """Write the command that each episode would get now; for MASKED, with all N entries.

    `space` holds one pack, or one for each few episodes if the law's memory is to last until the next call.
    """
    memory, per_pack, packs = memory_of(batch), LANES // model.group, len(space) // model.stride
    for first in range(0, len(batch.z), per_pack):
        pack = shifted(tile_in(space), first // per_pack % packs * model.stride)
        count = min(per_pack, len(batch.z) - first)
        for slot in range(count):
            enter(shifted(pack, slot * model.group), first + slot, 0, model, memory)
            enter_control(shifted(pack, slot * model.group), first + slot, drive, model)
        steer(pack, 0, drive.law, pointer(drive.params), decide, model)
        spend(pack, 0, model, memory, drive.given, drive.saturate, drive.sign)
        for slot in range(count):
            at = shifted(pack, slot * model.group)
            out = field(at, DIRECTION, model.rows)
            for i in range(control.shape[1]):
                mixed = model.actuation.kind == MIXED
                entry = command_of(at, model)[i * LANES] if mixed else out[cell(i, model.group, 1)]
                control[first + slot, i] = at[GAIN * LANES] * entry + at[SHIFT * LANES]
