"""Many steps under a compiled control. Threads draw episodes from one queue, and refill slots as they empty."""

import math
from typing import NamedTuple

from sync_gym._lanes.jit import call, cold, inline, kernel, one_type_kernel
from sync_gym._lanes.prebuilt import prebuilt
from sync_gym._lanes.simd import LANES, Pointer, as_integers, bits, fetch_add, load, pointer, scratch, shifted
from sync_gym._lanes.streams import key_of
from sync_gym._support.checks import Array
from sync_gym.core.actuation import GREEDY, enforce, tally
from sync_gym.core.ascent import aim_greedily
from sync_gym.core.goal import held_at_start, is_running
from sync_gym.core.law import View
from sync_gym.core.layout import (
    CENTRED,
    COEFFICIENTS,
    DIRECTION,
    HELD,
    KEY,
    LEDGER,
    LIVE,
    MEAN_X,
    MEAN_Y,
    NOISE_KEY,
    POWER,
    STEP,
    Batch,
    Memory,
    Model,
    R,
    field,
    memory_of,
    slot_at,
    tile_in,
)
from sync_gym.core.model import MOST_PACKS
from sync_gym.core.rk4 import close_step, run_stage, stage_point
from sync_gym.core.slots import enter, leave, observe, scatter, set_head


class Drive(NamedTuple):
    """A `Control`, as compiled code takes it."""

    law: int
    """Its address, or 0."""
    params: Array
    hold: int
    """Steps between decisions. With 0, every RK stage is one."""
    held: bool
    """The direction stays fixed between decisions."""
    whole_step: int
    """The address of an `rk4.WHOLE_STEP`, or 0."""
    saturate: bool
    given: int
    """One of `actuation`'s COMMAND, PATTERN and GREEDY. With GREEDY the core steers by itself, without a law."""
    sign: float
    """-1 reverses the direction."""
    direction: Array
    coefficients: Array


@inline
def is_live(pack: Pointer) -> bool:
    return bits(load(pack, LIVE) > 0.0) != 0


@inline
def view_of(pack: Pointer, stage: int, decide: bool, model: Model) -> View:
    point, out = stage_point(pack, stage, model.rows), field(pack, DIRECTION, model.rows)
    return View(pack, point, out, model.rows, model.group, model.n, decide, model.goal.dwell, model.physics.has_omega)


@inline
def steer(pack: Pointer, stage: int, law: int, params: Pointer, decide: bool, model: Model) -> None:
    """Have the law, if there is one, write the pack's direction."""
    if law == 0:
        tally(pack, field(pack, DIRECTION, model.rows), model.rows)
    else:
        call(law, (view_of(pack, stage, decide, model), params))


@inline
def spend(pack: Pointer, stage: int, model: Model, memory: Memory, given: int, saturate: bool, sign: float) -> None:
    """Turn the pack's direction into its control."""
    if model.actuation.kind == CENTRED:
        enforce(pack, model, saturate, sign)
    else:
        at = stage_point(pack, stage, model.rows)
        call(model.actuation.actuate, (pack, at, model, memory, given, saturate, sign))


@cold
def _enter_given(slot: Pointer, direction: Pointer, size: int, coefficients: Pointer, count: int, model: Model) -> None:
    scatter(direction, field(slot, DIRECTION, model.rows), size, model.group, 1)
    for index in range(count):
        set_head(slot, COEFFICIENTS + index, coefficients[index], model.group)


@inline
def enter_control(slot: Pointer, episode: int, drive: Drive, model: Model) -> None:
    """Copy in the episode's row of any direction and coefficients that Python gave."""
    size, count = drive.direction.shape[1], drive.coefficients.shape[1]
    direction = shifted(pointer(drive.direction), episode * size)
    _enter_given(slot, direction, size, shifted(pointer(drive.coefficients), episode * count), count, model)


@one_type_kernel
def advance(
    space: Array, spare: Array, queue: Array, model: Model, batch: Batch, drive: Drive, steps: int, observations: Array
) -> None:
    """Advance each running episode by `steps` steps or to its end, and write its row of any `observations`.

    `space` is this thread's `tile_space`, of at most MOST_PACKS, and `spare` has its `spare_size`. `queue[0]`, which
    all threads share, is the first episode that none has claimed.
    """
    _advance((space, spare, queue, model, batch, drive, steps, observations))


@prebuilt
def _advance(
    space: Array, spare: Array, queue: Array, model: Model, batch: Batch, drive: Drive, steps: int, observations: Array
) -> None:
    memory, tile, params = memory_of(batch), tile_in(space), pointer(drive.params)
    packs, per_pack, episodes = len(space) // model.stride, LANES // model.group, len(batch.z)
    owner, slots = as_integers(scratch(MOST_PACKS)), packs * per_pack  # each slot's episode
    for slot in range(slots):
        owner[slot] = -1
    busy, offsets = as_integers(scratch(MOST_PACKS)), as_integers(scratch(MOST_PACKS))  # `count` packs with live slots
    ticket = last_ticket = 0  # the episodes from `ticket` up to `last_ticket` are this thread's to start
    live = count = tick = 0  # `tick` is the step within the hold
    drained = entered = changed = False
    controlled = drive.law != 0 or drive.direction.size > 0
    while True:
        # Slots are refilled only at decisions, so that all lanes decide together.
        if tick == 0 and live < slots and not drained:
            slot = 0
            while slot < slots:
                if owner[slot] >= 0:
                    slot += 1
                    continue
                if ticket == last_ticket:
                    ticket = fetch_add(pointer(queue), slots)
                    last_ticket = min(ticket + slots, episodes)
                    if ticket >= episodes:
                        drained = True
                        break
                if is_running(shifted(memory.ledger, ticket * LEDGER), model):
                    enter(slot_at(tile, slot, model), ticket, steps, model, memory)
                    enter_control(slot_at(tile, slot, model), ticket, drive, model)
                    owner[slot] = ticket
                    live, entered, changed = live + 1, True, True
                elif len(observations):
                    observe(ticket, pointer(observations), model, memory)
                ticket += 1
        if live == 0:
            if drained:
                return
            tick = 0
            continue

        if changed:
            count, changed = 0, False
            for index in range(packs):
                if is_live(shifted(tile, index * model.stride)):
                    busy[count], offsets[count] = index, index * model.stride
                    count += 1

        # Each part runs over all packs before the next, so one pack's wait for its sums overlaps another's work.
        for stage in range(1 if drive.whole_step else 4):
            decide = drive.hold == 0 or (tick == 0 and stage == 0)
            if drive.given == GREEDY and not drive.whole_step:
                for index in range(count):
                    pack = shifted(tile, offsets[index])
                    if model.actuation.kind == CENTRED:
                        aim_greedily(pack, stage_point(pack, stage, model.rows), model)
                    else:
                        spend(pack, stage, model, memory, drive.given, True, drive.sign)
            elif controlled and (decide or not drive.held):
                for index in range(count):
                    steer(shifted(tile, offsets[index]), stage, drive.law, params, decide, model)
                if model.actuation.kind == CENTRED:
                    for index in range(count):
                        enforce(shifted(tile, offsets[index]), model, drive.saturate, drive.sign)
                else:
                    for index in range(count):
                        pack = shifted(tile, offsets[index])
                        spend(pack, stage, model, memory, drive.given, drive.saturate, drive.sign)
            if drive.whole_step:
                call(drive.whole_step, (tile, offsets, count, model, entered or model.physics.kick > 0))
                entered = False
            else:
                run_stage(tile, offsets, count, stage, model, memory, pointer(spare))

        for index in range(count):
            ended = close_step(shifted(tile, offsets[index]), model)
            if ended:
                for slot in range(busy[index] * per_pack, (busy[index] + 1) * per_pack):
                    if ended >> (slot * model.group & 7) & 1:  # the bit of the slot's first lane
                        leave(slot_at(tile, slot, model), owner[slot], model, memory)
                        if len(observations):
                            observe(owner[slot], pointer(observations), model, memory)
                        owner[slot] = -1
                        live, changed = live - 1, True
        tick = tick + 1 if tick + 1 < drive.hold else 0


@kernel
def place(model: Model, batch: Batch, episodes: Array, theta: Array, noise_key: Array, observations: Array) -> None:
    """Start `episodes` from the rows of `theta`."""
    _place((model, batch, episodes, theta, noise_key, observations))


@prebuilt
def _place(model: Model, batch: Batch, episodes: Array, theta: Array, noise_key: Array, observations: Array) -> None:
    z, ledger = batch.z, batch.ledger
    for row, episode in enumerate(episodes):
        sum_x = sum_y = 0.0
        for i in range(model.n):
            z[episode, 0, i], z[episode, 1, i] = math.cos(theta[row, i]), math.sin(theta[row, i])
            sum_x += z[episode, 0, i]
            sum_y += z[episode, 1, i]
        mean_x, mean_y = sum_x / model.n, sum_y / model.n
        ledger[episode, MEAN_X], ledger[episode, MEAN_Y] = mean_x, mean_y
        ledger[episode, R] = min(math.sqrt(mean_x * mean_x + mean_y * mean_y), 1.0)
        ledger[episode, STEP] = ledger[episode, POWER] = 0.0
        ledger[episode, HELD] = held_at_start(mean_x, mean_y, model.goal)
        ledger[episode, KEY], ledger[episode, NOISE_KEY] = key_of(theta[row]), noise_key[row]
        if len(observations):
            observe(episode, pointer(observations), model, memory_of(batch))


@kernel
def observe_all(model: Model, batch: Batch, observations: Array) -> None:
    memory = memory_of(batch)
    for episode in range(len(batch.z)):
        observe(episode, pointer(observations), model, memory)
