"""The past of a delayed network, and the sum over its links: plainly for torch and JAX, and compiled for the others.

A history has shape (episodes, nodes, slots, 2). A node's first `length` slots are a ring of its cosine and sine, in
which step n has the slot n mod `length`. Only the compiled sum uses the others.
"""

from functools import cached_property

import numpy as np
from array_api_compat import is_jax_array

from sync_gym._lanes.tracing.arrays import Kept
from sync_gym._lanes.trigonometry import cos_sin
from sync_gym._support.arrays import like, namespace
from sync_gym._support.checks import Array
from sync_gym.systems._delayed_sum import (
    BLOCK,
    LinkTable,
    advance_batch,
    advance_lanes,
    fill_pooled_ring,
    fill_rings,
    tables_of,
)
from sync_gym.systems._instant import Tensor
from sync_gym.systems._links import Links
from sync_gym.systems._neighbours import padded_lists

MAX_HISTORY = 20_000_000
"""Limit on the numbers in one episode's history."""
_MAX_PAST = 5_000_000_000  # oscillators * steps before time 0, all of which a start computes


class History:
    def __init__(self, links: Links) -> None:
        self._links, self._length = links, int(links.steps.max(initial=1))
        self._shape = links.nodes, self._length + 2 * BLOCK, 2
        if (numbers := 2 * self._shape[0] * self._shape[1]) > MAX_HISTORY:
            raise ValueError(
                f"the longest delay has {self._length:,} steps, so a history would hold {numbers:,} numbers, "
                f"past the limit of {MAX_HISTORY:,}; use a longer dt, and check the delays' unit"
            )
        if (work := links.N * self._length) > _MAX_PAST:
            raise ValueError(
                f"N * the delay's {self._length:,} steps = {work:,} is past the limit of {_MAX_PAST:,}; "
                "use a longer dt, and check the delay's unit"
            )

    @cached_property
    def tables(self) -> tuple[LinkTable, LinkTable]:
        return tables_of(self._links, self._shape[1])

    @cached_property
    def _lists(self) -> tuple[list[tuple[Array, Array, Array]], Array]:
        links = self._links
        groups, order = padded_lists(np.searchsorted(links.target, np.arange(links.nodes + 1)))
        columns = np.append(links.source, 0), np.append(links.steps, 1), np.append(links.weight, 0.0)
        return [(columns[0][at], columns[1][at], columns[2][at]) for at in groups], order

    def _sent(self, values: Tensor) -> Tensor:
        return namespace(values).sum(values, axis=-1, keepdims=True) if self._links.pooled else values

    def filled(self, theta: Array, turn: Array) -> tuple[Array, ...]:
        """As `advanced` leaves it after step -1, for phases that came to `theta` by a `turn` in each step."""
        count, length = len(theta), self._length
        past = np.zeros((count, *self._shape))
        fill = fill_pooled_ring if self._links.pooled else fill_rings
        fill(past, *map(np.ascontiguousarray, (*cos_sin(theta - turn), *cos_sin(np.broadcast_to(turn, theta.shape)))))
        return self._compiled(past, np.arange(count), np.full(count, -1), *np.moveaxis(past[:, :, length - 1], 2, 0))

    def advanced(self, past: Tensor, row: Tensor, step: Tensor, cos: Tensor, sin: Tensor) -> tuple[Tensor, ...]:
        """Keep the cosines and sines of `step`. Returns the history, and the two sums that are felt one step later."""
        cos, sin = self._sent(cos), self._sent(sin)
        if tuple(past.shape[1:]) != self._shape or tuple(cos.shape) != (len(row), self._shape[0]):
            raise ValueError("this history belongs to another problem")
        if isinstance(past, Kept):
            sizes = np.array([*self._shape[:2], *(len(column) for table in self.tables for column in table[:2])])
            sums = past.called(
                advance_lanes.address, (2, *cos.shape), sizes, step, cos, sin, *self.tables[0], *self.tables[1]
            )
            return past, sums[0], sums[1]
        return (self._compiled if isinstance(past, np.ndarray) else self._plainly)(past, row, step, cos, sin)

    def _compiled(self, past: Array, row: Array, step: Array, cos: Array, sin: Array) -> tuple[Array, ...]:
        if len(step) != len(row) or not 0 <= row.min() <= row.max() < len(past):
            raise ValueError("these rows are not in the history")
        past, cos, sin = (np.require(one, float, ["C", "W"]) for one in (past, cos, sin))
        x, y = np.empty(cos.shape), np.empty(cos.shape)
        advance_batch(past, row.astype(np.int64), step.astype(np.int64), cos, sin, *self.tables, x, y)
        return past, x, y

    def _plainly(self, past: Tensor, row: Tensor, step: Tensor, cos: Tensor, sin: Tensor) -> tuple[Tensor, ...]:
        xp, place = namespace(cos), (row, slice(None), step % self._length)
        if is_jax_array(past):
            past = past.at[place].set(xp.stack([cos, sin], axis=-1))
        else:
            past[place] = xp.stack([cos, sin], axis=-1)
        parts, (groups, order) = [], self._lists
        for source, delay, weight in groups:
            slot = (step[:, None, None] + 1 - like(step, delay)) % self._length
            carried = past[row[:, None, None], like(step, source), slot]
            parts.append(xp.sum(carried * like(cos, weight[..., None]), axis=2))
        sums = xp.take(xp.concat(parts, axis=1), like(step, order), axis=1)
        return past, sums[..., 0], sums[..., 1]
