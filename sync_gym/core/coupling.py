"""The neighbours' pull on a network. Each of its forms adds up a node's neighbours in the same order.

Small sparse networks keep eight episodes in a pack, so that a row is one node and its lanes share every weight. Dense
and large ones keep one episode in a pack, so that even a lone episode fills the lanes.
"""

import numpy as np
from numba import types

from sync_gym._lanes.jit import Callback, cold, inline, kernel
from sync_gym._lanes.shuffles import interleaved_runs, load_pairs, transposed
from sync_gym._lanes.simd import LANES, Pointer, Vec, aligned_zeros, load, pointer_type, scratch, shifted, splat, store
from sync_gym._support.checks import Array
from sync_gym.core.dense import dense_sums
from sync_gym.core.layout import DRIFT, MEMORY, MODEL, OFFSETS, OMEGA, POINT, WORKSPACE, Memory, Model, field
from sync_gym.core.physics import felt
from sync_gym.network import Network


@inline
def _set_drift(pack: Pointer, at: Pointer, row: int, sum_x: Vec, sum_y: Vec, model: Model) -> None:
    pull_x, pull_y = felt(sum_x, sum_y, model)
    pull = pull_y * load(at, 2 * row) - pull_x * load(at, 2 * row + 1)
    omega = load(field(pack, OMEGA, model.rows), row) if model.physics.has_omega else splat(0.0)
    store(field(pack, DRIFT, model.rows), row, omega + model.physics.edge_gain * pull)


@cold
def _across_episodes(pack: Pointer, at: Pointer, model: Model, memory: Memory) -> None:
    for node in range(model.n):
        sum_x = sum_y = splat(0.0)
        for edge in range(memory.indptr[node], memory.indptr[node + 1]):
            sum_x += memory.weights[edge] * load(at, 2 * memory.indices[edge])
            sum_y += memory.weights[edge] * load(at, 2 * memory.indices[edge] + 1)
        _set_drift(pack, at, node, sum_x, sum_y, model)


def slice_depths(network: Network) -> Array:
    """For each row of eight nodes, the most edges that one of them has."""
    return np.maximum.reduceat(np.diff(network.indptr), np.arange(0, network.N, LANES)).astype(np.int64)


def slices_of(network: Network) -> tuple[Array, Array]:
    """`Batch.panels` and `Batch.sources` for a large sparse network.

    A *slice* is the k-th edge of each of a row's eight nodes, or a weight of 0 where a node has no more. `sources`
    begins with the number of slices in each row.
    """
    depths = slice_depths(network)
    size = LANES * int(depths.sum())
    weights, sources = aligned_zeros(size), np.zeros(len(depths) + size, np.int32)
    _fill_slices(network.indptr, network.indices, network.weights, depths, weights, sources)
    return weights, sources


@inline
def _paired(node: int) -> int:
    """A node's place once `interleaved_runs` has paired its row: the even lanes come first."""
    return (node & ~7) + (node & 1) * 4 + (node & 7) // 2


@kernel
def _fill_slices(indptr: Array, indices: Array, values: Array, depths: Array, weights: Array, sources: Array) -> None:
    first = 0
    for row, depth in enumerate(depths):
        sources[row] = depth
        for node in range(row * LANES, min((row + 1) * LANES, len(indptr) - 1)):
            for rank in range(indptr[node + 1] - indptr[node]):
                edge, at = indptr[node] + rank, (first + rank) * LANES
                weights[at + node % LANES] = values[edge]
                sources[len(depths) + at + _paired(node % LANES)] = 2 * _paired(indices[edge])
        first += depth


@inline
def lone_sparse(pack: Pointer, at: Pointer, model: Model, memory: Memory) -> None:
    """Slices keep eight sums going at once. With each x beside its y, an edge costs one load."""
    pairs, sources, index = field(pack, WORKSPACE, model.rows), shifted(memory.sources, model.rows), 0
    for row in range(model.rows):
        low, high = interleaved_runs(load(at, 2 * row), load(at, 2 * row + 1), 2)
        store(pairs, 2 * row, low)
        store(pairs, 2 * row + 1, high)
    for row in range(model.rows):
        low = high = splat(0.0)
        for _ in range(memory.sources[row]):
            low_weights, high_weights = interleaved_runs(load(memory.panels, index), load(memory.panels, index), 2)
            low += low_weights * load_pairs(pairs, shifted(sources, index * LANES))
            high += high_weights * load_pairs(pairs, shifted(sources, index * LANES + 4))
            index += 1
        sum_x, sum_y = interleaved_runs(low, high, 2)
        _set_drift(pack, at, row, sum_x, sum_y, model)


@cold
def _four_sparse_sums(
    tile: Pointer, offsets: Pointer, source: int, model: Model, memory: Memory, spare: Pointer
) -> None:
    """Gather each node's x and y in four episodes into one vector of `spare`, so that an edge costs one load."""
    rows, block = model.rows, scratch(LANES)
    for row in range(rows):
        for index in range(LANES):
            store(block, index, load(field(shifted(tile, offsets[index >> 1]), source, rows), 2 * row + (index & 1)))
        transposed(block, shifted(spare, row * LANES * LANES))
    for row in range(rows):
        for lane in range(LANES):
            node, total = row * LANES + lane, splat(0.0)
            if node < model.n:
                for edge in range(memory.indptr[node], memory.indptr[node + 1]):
                    total += memory.weights[edge] * load(spare, memory.indices[edge])
            store(block, lane, total)
        transposed(block, block)
        for index in range(LANES):
            target = field(shifted(tile, offsets[index >> 1]), WORKSPACE if index & 1 else DRIFT, rows)
            store(target, row, load(block, index))


@inline
def spare_size(model: Model, packs: int) -> int:
    """The numbers that `write_drifts` needs in `spare`."""
    is_large_sparse = model.physics.has_network and model.group == LANES and not model.physics.is_dense
    return model.rows * LANES * LANES * (is_large_sparse and packs >= 4)


def _write_drifts(
    tile: Pointer, offsets: Pointer, count: int, stage: int, model: Model, memory: Memory, spare: Pointer
) -> None:
    """Write DRIFT for an RK stage of the `count` packs at `offsets`."""
    rows, source = model.rows, POINT + 2 * stage
    if model.physics.is_dense:
        dense_sums(tile, offsets, count, source, model, memory.panels)
    for index in range(count):
        pack = shifted(tile, offsets[index])
        at = field(pack, source, rows)
        if model.group == 1:
            _across_episodes(pack, at, model, memory)
            continue
        if not model.physics.is_dense and index >= count - count % 4:
            lone_sparse(pack, at, model, memory)
            continue
        if not model.physics.is_dense and index % 4 == 0:
            _four_sparse_sums(tile, shifted(offsets, index), source, model, memory, spare)
        sums_x, sums_y = field(pack, DRIFT, rows), field(pack, WORKSPACE, rows)
        for row in range(rows):
            _set_drift(pack, at, row, load(sums_x, row), load(sums_y, row), model)


_SIGNATURE = types.void(pointer_type, OFFSETS, types.int64, types.int64, MODEL, MEMORY, pointer_type)
write_drifts = Callback(_write_drifts, _SIGNATURE)
