"""The delayed sum, compiled. Each node's slots in the history are laid out as

    its ring | the ring's first BLOCK slots again | its sums over the long links, for the next BLOCK steps

A *long* link, whose delay is at least BLOCK steps, already knows what it will carry in the next BLOCK steps, and those
values lie side by side. So once in BLOCK steps, two vector loads serve it for all of them.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import carray, types

from sync_gym._lanes.jit import Callback, inline, kernel, reducing_kernel
from sync_gym._lanes.simd import LANES, Pointer, at_address, load, pointer, prefetch, shifted, splat, store
from sync_gym._support.checks import Array
from sync_gym.systems._links import Links

BLOCK = 8
_POOLED_AT_ONCE = 512
_TILE_BYTES = 20_000  # of rings, to stay in the first cache


class LinkTable(NamedTuple):
    """Links in runs: for each tile of sources, one run for each target. Run k begins at `starts[k]`."""

    starts: Array
    place: Array
    """Of the source's ring, less the delay."""
    delay: Array
    weight: Array


def tables_of(links: Links, slots: int) -> tuple[LinkTable, LinkTable]:
    """The long links and the short ones. Sources are tiled only as far as that leaves runs of eight links."""
    is_long = links.steps >= BLOCK
    tiles = max(1, min(math.ceil(16 * slots * links.nodes / _TILE_BYTES), int(is_long.sum()) // (8 * links.nodes)))
    return _table(links, is_long, slots, tiles, 2), _table(links, ~is_long, slots, 1, 1)


def _table(links: Links, chosen: Array, slots: int, tiles: int, multiple: int) -> LinkTable:
    """Each run is given links of weight 0, until their number is a `multiple`."""
    count = tiles * links.nodes
    runs = links.source[chosen].astype(np.int64) * tiles // links.nodes * links.nodes + links.target[chosen]
    spare = np.repeat(np.arange(count), -np.bincount(runs, minlength=count) % multiple)
    order = np.argsort(runs := np.append(runs, spare), kind="stable")

    def column(values: Array, filler: int, kind: type) -> Array:
        return np.append(values[chosen], np.full(len(spare), filler))[order].astype(kind)

    starts = np.searchsorted(runs[order], np.arange(count + 1))
    delay = column(links.steps, BLOCK, np.int32)
    place = 2 * (column(links.source, 0, np.int32) * slots - delay)
    return LinkTable(starts, place, delay, column(links.weight, 0, float))


@inline
def _carried(rings: Pointer, table: LinkTable, link: int, slot: int, length: int) -> Pointer:
    present = shifted(rings, 2 * slot) if pointer(table.delay)[link] <= slot else shifted(rings, 2 * (slot + length))
    return shifted(present, pointer(table.place)[link])


@inline
def _look_ahead(rings: Pointer, nodes: int, slots: int, slot: int, long: LinkTable) -> None:
    """Each node's sums over its long links, for the BLOCK steps from the one in `slot`."""
    length, starts, weight = slots - 2 * BLOCK, pointer(long.starts), pointer(long.weight)
    lines = -(-2 * nodes * slots // (LANES * (len(long.starts) - 1)))
    for first in range(0, len(long.starts) - 1, nodes):
        for node in range(nodes):
            sums = shifted(rings, 2 * (node * slots + length + BLOCK))
            for line in range(lines):  # a share of the next tile, which after the last is the next episode's first
                prefetch(shifted(rings, LANES * (lines * (first + node + nodes) + line)))
            early = late = other_early = other_late = splat(0.0)  # two links at a time, so that no sum waits
            if first:
                early, late = load(sums, 0), load(sums, 1)
            for link in range(starts[first + node], starts[first + node + 1], 2):
                values = _carried(rings, long, link, slot, length)
                early += weight[link] * load(values, 0)
                late += weight[link] * load(values, 1)
                values = _carried(rings, long, link + 1, slot, length)
                other_early += weight[link + 1] * load(values, 0)
                other_late += weight[link + 1] * load(values, 1)
            store(sums, 0, early + other_early)
            store(sums, 1, late + other_late)


@inline
def advance(
    past: Array,
    row: int,
    step: int,
    cos: Pointer,
    sin: Pointer,
    long: LinkTable,
    short: LinkTable,
    x: Pointer,
    y: Pointer,
    apart: int,
) -> None:
    """Keep one episode's `cos` and `sin` of `step`, and give the sums of the next step. Step -1 only starts it.

    The nodes' entries in `cos`, `sin`, `x` and `y` lie `apart` numbers from each other.
    """
    nodes, slots = past.shape[1:3]
    rings, length = shifted(pointer(past), row * nodes * slots * 2), slots - 2 * BLOCK
    following, ahead = (step + 1) % length, max(step, 0) % BLOCK
    for slot in range(step % length, length + BLOCK, length):
        for node in range(nodes):
            rings[2 * (node * slots + slot)], rings[2 * (node * slots + slot) + 1] = (
                cos[node * apart],
                sin[node * apart],
            )
    if ahead == 0:
        _look_ahead(rings, nodes, slots, following, long)
    starts, weight = pointer(short.starts), pointer(short.weight)
    for node in range(nodes):
        sums = shifted(rings, 2 * (node * slots + length + BLOCK + ahead))
        sum_x, sum_y = sums[0], sums[1]
        for link in range(starts[node], starts[node + 1]):
            values = _carried(rings, short, link, following, length)
            sum_x += weight[link] * values[0]
            sum_y += weight[link] * values[1]
        x[node * apart], y[node * apart] = sum_x, sum_y


@kernel
def advance_batch(
    past: Array,
    rows: Array,
    steps: Array,
    cos: Array,
    sin: Array,
    long: LinkTable,
    short: LinkTable,
    x: Array,
    y: Array,
) -> None:
    for at in range(len(rows)):
        advance(
            past,
            rows[at],
            steps[at],
            pointer(cos[at]),
            pointer(sin[at]),
            long,
            short,
            pointer(x[at]),
            pointer(y[at]),
            1,
        )


@inline
def _table_at(addresses: Pointer, runs: int, links: int) -> LinkTable:
    starts, weight = at_address(addresses[0], np.int64), at_address(addresses[3], np.float64)
    place, delay = at_address(addresses[1], np.int32), at_address(addresses[2], np.int32)
    return LinkTable(carray(starts, runs), carray(place, links), carray(delay, links), carray(weight, links))


def _advance_lanes(given: Pointer) -> None:
    """`advance` for a trace, with the addresses that `History.advanced` lists."""
    pasts, sizes, steps = (
        at_address(given[0], np.int64),
        at_address(given[1], np.int64),
        at_address(given[2], np.float64),
    )
    cos, sin, sums = (
        at_address(given[3], np.float64),
        at_address(given[4], np.float64),
        at_address(given[13], np.float64),
    )
    long, short = _table_at(shifted(given, 5), sizes[2], sizes[3]), _table_at(shifted(given, 9), sizes[4], sizes[5])
    for lane in range(LANES):
        if pasts[lane]:
            past = carray(at_address(pasts[lane], np.float64), (1, sizes[0], sizes[1], 2))
            x, y = shifted(sums, lane), shifted(sums, lane + LANES * sizes[0])
            advance(past, 0, int(steps[lane]), shifted(cos, lane), shifted(sin, lane), long, short, x, y, LANES)


advance_lanes = Callback(_advance_lanes, types.void(types.CPointer(types.int64)))


@kernel
def fill_rings(past: Array, cos: Array, sin: Array, cos_turn: Array, sin_turn: Array) -> None:
    """Write each oscillator's past to its ring, turning back from its `cos` and `sin` at step -1."""
    for row in range(len(past)):
        for at in range(cos.shape[1]):
            ring, x, y = pointer(past[row, at]), cos[row, at], sin[row, at]
            along, across = cos_turn[row, at], sin_turn[row, at]
            for slot in range(past.shape[2] - 2 * BLOCK - 1, -1, -1):
                ring[2 * slot], ring[2 * slot + 1] = x, y
                x, y = x * along + y * across, y * along - x * across


@reducing_kernel
def fill_pooled_ring(past: Array, cos: Array, sin: Array, cos_turn: Array, sin_turn: Array) -> None:
    """Likewise for one ring of their sum. It uses up `cos` and `sin`, a few hundred at a time, which vectorizes."""
    for row in range(len(past)):
        ring = past[row, 0]
        for first in range(0, cos.shape[1], _POOLED_AT_ONCE):
            part = slice(first, first + _POOLED_AT_ONCE)
            x, y, along, across = cos[row, part], sin[row, part], cos_turn[row, part], sin_turn[row, part]
            for slot in range(len(ring) - 2 * BLOCK - 1, -1, -1):
                sum_x = sum_y = 0.0
                for at in range(len(x)):
                    sum_x, sum_y = sum_x + x[at], sum_y + y[at]
                    x[at], y[at] = x[at] * along[at] + y[at] * across[at], y[at] * along[at] - x[at] * across[at]
                ring[slot, 0] += sum_x
                ring[slot, 1] += sum_y
