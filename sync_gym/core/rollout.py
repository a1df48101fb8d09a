"""The driver for compiled controls. Threads draw episodes from one queue, and refill slots as they empty."""

import math

import numpy as np

from sync_gym.checks import Array
from sync_gym.core.ascent import aim_greedily
from sync_gym.core.budget import enforce, tally
from sync_gym.core.jit import cold, inline, kernel
from sync_gym.core.law import call_law
from sync_gym.core.layout import (
    COEFFICIENTS,
    DIRECTION,
    KEY,
    LIVE,
    MEAN_X,
    MEAN_Y,
    NOISE_KEY,
    POINT,
    POWER,
    STEP,
    Graph,
    Memory,
    Model,
    R,
    field,
)
from sync_gym.core.rk4 import close_step, run_stage, stage_point
from sync_gym.core.simd import LANES, Pointer, bits, fetch_add, load, pointer, scratch, shifted
from sync_gym.core.slots import enter, is_running, leave, observe, scatter, set_head
from sync_gym.core.streams import scramble


@inline
def memory_of(z: Array, ledger: Array, omega: Array, graph: Graph) -> Memory:
    edges = pointer(graph.indptr), pointer(graph.indices), pointer(graph.weights)
    return Memory(pointer(z), pointer(ledger), pointer(omega), *edges)


@inline
def slot_at(tile: Pointer, slot: int, model: Model) -> Pointer:
    lane = slot * model.group
    return shifted(tile, (lane >> 3) * model.stride + (lane & 7))


@inline
def is_live(pack: Pointer) -> bool:
    return bits(load(pack, LIVE) > 0.0) != 0


@inline
def steer(pack: Pointer, stage: int, address: int, params: Pointer, decide: bool, model: Model) -> None:
    """Have the law, if there is one, write the pack's direction."""
    out = field(pack, DIRECTION, model.rows)
    if address == 0:
        tally(pack, out, model.rows)
    else:
        point = stage_point(pack, stage, model.rows)
        call_law(address, (pack, point, out, params, model.rows, model.group, model.n, decide))


@cold
def enter_control(
    slot: Pointer, episode: int, direction: Pointer, n: int, coefficients: Pointer, count: int, model: Model
) -> None:
    scatter(shifted(direction, episode * n), field(slot, DIRECTION, model.rows), n, model.group, 1)
    for index in range(count):
        set_head(slot, COEFFICIENTS + index, coefficients[episode * count + index], model.group)


@inline
def _call_streamed(address: int, pack: Pointer, moved: bool, model: Model) -> None:
    params, rows = scratch(1), model.rows
    params[0], params[1], params[2], params[3] = (
        model.dt,
        model.mean_field_gain,
        model.amplitude,
        model.has_omega,
    )
    call_law(
        address,
        (pack, field(pack, POINT, rows), field(pack, DIRECTION, rows), params, rows, LANES, model.n, moved),
    )


@kernel
def advance(
    space: Array,
    queue: Array,
    model: Model,
    graph: Graph,
    z: Array,
    ledger: Array,
    omega: Array,
    steps: int,
    address: int,
    params: Array,
    hold: int,
    held: bool,
    greedy: bool,
    streamed: int,
    saturate: bool,
    direction: Array,
    coefficients: Array,
    observations: Array,
) -> None:
    """Advance each running episode by `steps` steps or to its end.

    `space` is this thread's tile. With `hold = 0`, every RK stage is a decision. `streamed` is 0, or
    the address of a step from `core.streamed`, for a tile of one episode.
    """
    memory, tile = memory_of(z, ledger, omega, graph), pointer(space)
    packs, per_pack = len(space) // model.stride, LANES // model.group
    owner = np.full(packs * per_pack, -1)
    busy, offsets = np.empty(packs, np.int64), np.empty(packs, np.int64)  # the packs with live slots
    ticket = last_ticket = live = count = tick = 0
    drained = entered = changed = False
    controlled = address != 0 or direction.size > 0
    while True:
        # Slots are refilled only at decisions, so that all lanes decide together.
        if tick == 0 and live < len(owner) and not drained:
            slot = 0
            while slot < len(owner):
                if owner[slot] >= 0:
                    slot += 1
                    continue
                if ticket == last_ticket:
                    ticket = fetch_add(pointer(queue), len(owner))
                    last_ticket = min(ticket + len(owner), len(z))
                    if ticket >= len(z):
                        drained = True
                        break
                if is_running(ticket, model, memory):
                    at = slot_at(tile, slot, model)
                    enter(at, ticket, steps, model, memory)
                    inputs = (
                        pointer(direction),
                        direction.shape[1],
                        pointer(coefficients),
                        coefficients.shape[1],
                    )
                    enter_control(at, ticket, *inputs, model)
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

        for stage in range(1 if streamed else 4):
            decide = hold == 0 or (tick == 0 and stage == 0)
            if greedy and not streamed:
                for index in range(count):
                    pack = shifted(tile, offsets[index])
                    aim_greedily(pack, stage_point(pack, stage, model.rows), model)
            elif controlled and (decide or not held):
                for index in range(count):
                    steer(shifted(tile, offsets[index]), stage, address, pointer(params), decide, model)
                for index in range(count):
                    enforce(shifted(tile, offsets[index]), model, saturate)
            if streamed:
                _call_streamed(streamed, tile, entered or model.kick > 0, model)
                entered = False
            else:
                run_stage(tile, pointer(offsets), count, stage, model, memory)

        for index in range(count):
            ended = close_step(shifted(tile, offsets[index]), model)
            if ended:
                for slot in range(busy[index] * per_pack, (busy[index] + 1) * per_pack):
                    if ended >> (slot * model.group & 7) & 1:
                        leave(slot_at(tile, slot, model), owner[slot], model, memory)
                        if len(observations):
                            observe(owner[slot], pointer(observations), model, memory)
                        owner[slot] = -1
                        live, changed = live - 1, True
        tick = tick + 1 if tick + 1 < hold else 0


@kernel
def place(
    model: Model,
    graph: Graph,
    z: Array,
    ledger: Array,
    omega: Array,
    episodes: Array,
    theta: Array,
    noise_key: Array,
    observations: Array,
) -> None:
    """Start `episodes` from the rows of `theta`."""
    for row, episode in enumerate(episodes):
        sum_x = sum_y = 0.0
        key = np.uint64(0)
        for i in range(model.n):
            z[episode, 0, i], z[episode, 1, i] = math.cos(theta[row, i]), math.sin(theta[row, i])
            sum_x += z[episode, 0, i]
            sum_y += z[episode, 1, i]
            key = scramble(key + np.float64(theta[row, i]).view(np.uint64))
        mean_x, mean_y = sum_x / model.n, sum_y / model.n
        ledger[episode, MEAN_X], ledger[episode, MEAN_Y] = mean_x, mean_y
        ledger[episode, R] = min(math.sqrt(mean_x**2 + mean_y**2), 1.0)
        ledger[episode, STEP] = ledger[episode, POWER] = 0.0
        ledger[episode, KEY], ledger[episode, NOISE_KEY] = key >> np.uint64(12), noise_key[row]
        if len(observations):
            observe(episode, pointer(observations), model, memory_of(z, ledger, omega, graph))


@kernel
def observe_all(model: Model, graph: Graph, z: Array, ledger: Array, omega: Array, observations: Array) -> None:
    memory = memory_of(z, ledger, omega, graph)
    for episode in range(len(z)):
        observe(episode, pointer(observations), model, memory)
