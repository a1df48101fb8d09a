"""The product with a dense matrix of weights, for packs whose lanes run along the oscillators.

The matrix is stored in *panels* of three rows of a pack: for each node j, three vectors of the weights with which
j pulls those 24 oscillators. A block keeps a panel's sums for several episodes in registers, so each weight that is
loaded serves eight multiply-adds. Every sum runs over j in order, so it is the same whatever the block.
"""

from itertools import product
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sync_gym._lanes import simd
from sync_gym._lanes.jit import cold, has_wide_registers
from sync_gym._lanes.simd import LANES, Pointer, after, shifted
from sync_gym._support.checks import Array
from sync_gym.core.layout import DRIFT, HEAD, WORKSPACE, Model

PANEL = 3
_BLOCK_ROWS, _BLOCK_EPISODES = (PANEL, 4) if has_wide_registers() else (1, 2)


def panels_of(matrix: Any, rows: int) -> Array:
    """A SciPy sparse matrix as panels, for packs of `rows` rows."""
    N, height = matrix.shape[0], PANEL * LANES
    panels = simd.aligned_zeros(rows * LANES * -(-N // LANES) * LANES)
    for index, panel in enumerate(panels.reshape(rows // PANEL, -1, height)):
        part = matrix[index * height : (index + 1) * height].toarray()
        panel[:N, : len(part)] = part.T
    return panels


def _block(rows: int, episodes: int) -> Any:
    """Code that multiplies `rows` rows of a panel into the x and y of the `episodes` packs at `offsets`.

    `source`, `to_x` and `to_y` count vectors from the start of a pack.
    """

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        panel, tile, offsets, source_rows, source, to_x, to_y = values
        packs = [builder.gep(tile, [builder.load(cgutils.gep(builder, offsets, e))]) for e in range(episodes)]
        places = list(product(range(episodes), range(2), range(rows)))
        sums = {place: cgutils.alloca_once_value(builder, simd.DOUBLES(None)) for place in places}

        def index(first: Any, scale: int, more: int) -> Any:
            return builder.add(builder.mul(first, first.type(scale)), first.type(more))

        with cgutils.for_range(builder, source_rows) as loop:
            first = builder.add(source, index(loop.index, 2, 0))
            for lane in range(LANES):
                at = [
                    simd.vector_address(builder, panel, index(loop.index, LANES * PANEL, lane * PANEL + r))
                    for r in range(rows)
                ]
                weights = [builder.load(address, align=8) for address in at]
                for e, part in product(range(episodes), range(2)):
                    one = builder.load(builder.gep(packs[e], [index(first, LANES, part * LANES + lane)]))
                    value = simd.widen(context, builder, one, types.float64)
                    for row, weight in enumerate(weights):
                        term, total = builder.fmul(weight, value, flags=simd.FUSED), sums[e, part, row]
                        builder.store(builder.fadd(builder.load(total), term, flags=simd.FUSED), total)
        for e, part, row in places:
            address = simd.vector_address(builder, packs[e], index((to_x, to_y)[part], 1, row))
            builder.store(builder.load(sums[e, part, row]), address, align=8)
        return context.get_dummy_value()

    @intrinsic
    def block(typing: Any, panel: Any, tile: Any, offsets: Any, count: Any, source: Any, to_x: Any, to_y: Any) -> Any:
        return types.none(panel, tile, offsets, *[types.int64] * 4), emit

    return block


_wide_block, _lone_block = _block(_BLOCK_ROWS, _BLOCK_EPISODES), _block(PANEL, 1)


@cold
def dense_sums(tile: Pointer, offsets: Pointer, count: int, source: int, model: Model, panels: Pointer) -> None:
    """Write A x into DRIFT and A y into WORKSPACE, for the oscillators in the field `source` of `count` packs."""
    rows, source_rows = model.rows, (model.n + LANES - 1) // LANES
    at, blocked = HEAD + source * rows, count - count % _BLOCK_EPISODES
    for first in range(0, rows, PANEL):  # outermost, so that a panel stays in cache for all the packs
        panel = after(panels, first * source_rows * LANES)
        to_x, to_y = HEAD + DRIFT * rows + first, HEAD + WORKSPACE * rows + first
        for pack in range(0, blocked, _BLOCK_EPISODES):
            for row in range(0, PANEL, _BLOCK_ROWS):
                _wide_block(after(panel, row), tile, shifted(offsets, pack), source_rows, at, to_x + row, to_y + row)
        for pack in range(blocked, count):
            _lone_block(panel, tile, shifted(offsets, pack), source_rows, at, to_x, to_y)
