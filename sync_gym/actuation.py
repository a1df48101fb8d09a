"""What the controller can do:  u_i = Z(theta_i) (B v)_i,  with ||v||^2 <= P and v within any limits."""

import math
import numbers
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sync_gym._support.arrays import Tensor
from sync_gym._support.checks import Array, constant, finite

RESPONSES = {None: (1.0, 0.0, 0.0), "sine": (0.0, 0.0, -1.0), "type-1": (1.0, -1.0, 0.0)}
"""Each phase response Z, as (a, b, c) in a + b cos(theta) + c sin(theta)."""
MAX_ENTRIES = 2_000_000
"""Limit on N * m for a matrix B."""
Limits = tuple[float | tuple[float, ...], float | tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class Actuation:
    """The actuation of a `Problem`, as `problem.actuation` gives it."""

    N: int
    P: float
    inputs: Any = None
    """None, a tuple of positions, or B."""
    response: str | None = None
    keeps_mean: bool = False
    """A common push may matter even where u = v, as it does to a `System`."""
    limits: Limits | None = None

    def __post_init__(self) -> None:
        if self.positions is not None and not 0 <= min(self.inputs) <= max(self.inputs) < self.N:
            odd = next(position for position in self.inputs if not 0 <= position < self.N)
            raise ValueError(f"inputs: the position {odd} is out of range; the oscillators are 0 to {self.N - 1}")
        if self.matrix is not None and len(self.matrix) != self.N:
            raise ValueError(
                f"inputs must have a row for each of the {self.N} oscillators, got shape {self.matrix.shape}"
            )
        if odd := [len(side) for side in self.limits or () if isinstance(side, tuple) and len(side) != self.size]:
            raise ValueError(f"limits must be numbers, or have one for each of the {self.size} inputs; got {odd[0]}")

    @cached_property
    def positions(self) -> Array | None:
        """The oscillator that each entry of v drives, where B only picks some."""
        return constant(np.array(self.inputs)) if isinstance(self.inputs, tuple) else None

    @property
    def matrix(self) -> Array | None:
        """B, where it was given as a matrix. JAX may trace it."""
        return self.inputs if hasattr(self.inputs, "shape") else None

    @property
    def is_plain(self) -> bool:
        """u = v, and a common push changes nothing. So the mean is removed before the budget is spent."""
        return self.inputs is None and self.response is None and self.limits is None and not self.keeps_mean

    @property
    def size(self) -> int:
        """m, the entries of an action or a direction."""
        return self.N if self.inputs is None else len(self.inputs) if self.matrix is None else self.matrix.shape[1]

    @property
    def amplitude(self) -> float:
        """The largest norm of a command."""
        return self._power**0.5

    @property
    def _power(self) -> float:
        """P, or less if the limits allow no more."""
        return self.P if self.limits is None else min(self.P, float(np.square(self.scale).sum()))

    @cached_property
    def _bounds(self) -> Array:
        """The limits, shape (2, m)."""
        return constant(np.array([np.broadcast_to(side, self.size) for side in self.limits or ()], float))

    @cached_property
    def scale(self) -> Tensor:
        """The command of the action 1: sqrt(P), or with limits max(-low, high) for each input."""
        return self.P**0.5 if self.limits is None else constant(abs(self._bounds).max(axis=0))

    @property
    def _box(self) -> Array:
        """The lowest and the highest action of each input."""
        box = np.outer([-1, 1], np.ones(self.size)) if self.limits is None else self._as_actions(self._bounds)
        return box.astype(np.float32)

    def _as_actions(self, commands: Array) -> Array:
        return np.asarray(commands / np.where(self.scale == 0, 1, self.scale))

    def _cautions(self) -> list[str]:
        if self.limits is None or (widest := float(self.scale.max())) ** 2 <= self.P * (1 + 1e-9):
            return []
        return [
            f"the budget P = {self.P:g} allows no command beyond {self.P**0.5:.3g}, so the limit {widest:g} cannot be "
            "reached; for limits alone, set P=math.inf (--P inf)"
        ]

    @cached_property
    def reach(self) -> Array:
        """For each oscillator, the most that a command of norm 1 can put on it, before its response."""
        if self.matrix is not None:
            return constant(np.linalg.norm(self.matrix, axis=1))
        driven = np.arange(self.N) if self.positions is None else self.positions
        return constant(np.bincount(driven, minlength=self.N) * 1.0)

    @cached_property
    def entry_of(self) -> Array:
        """For each oscillator, the entry of v that drives it, or 0 if none does. Only for `positions`."""
        entries = np.zeros(self.N, int)
        entries[self.positions] = np.arange(self.size)
        return constant(entries)

    def _as_matrix(self) -> Array:
        """B, also where `inputs` only gives positions."""
        if self.matrix is not None:
            return self.matrix
        matrix = np.zeros((self.N, self.size))
        matrix[np.arange(self.N) if self.positions is None else self.positions, np.arange(self.size)] = 1
        return matrix

    @property
    def fastest(self) -> float:
        """A bound on |u_i|."""
        widest = 1.0 if self.matrix is None else float(self.reach.max())
        widest *= self.amplitude
        if self.limits is not None:
            widest = min(widest, float((self.scale if self.matrix is None else abs(self.matrix) @ self.scale).max()))
        return widest * sum(map(abs, RESPONSES[self.response]))


def checked_inputs(name: str, inputs: Any) -> Any:
    """None, a tuple of distinct positions, or a read-only matrix."""
    if inputs is None:
        return None
    entries = len(inputs) if isinstance(inputs, range) else math.prod(getattr(inputs, "shape", ()))
    if entries > MAX_ENTRIES:
        raise ValueError(f"{name} is past the limit of {MAX_ENTRIES:,} entries")
    if isinstance(inputs, str | numbers.Number | set | dict):
        raise ValueError(f"{name} must be a sequence of positions, or a matrix of shape (N, m); got {inputs!r:.60}")
    given = inputs.toarray() if hasattr(inputs, "toarray") else inputs
    array = finite(name, given)
    if array.size == 0:
        raise ValueError(f"{name} is empty; give at least one, or None to drive every oscillator")
    if array.ndim == 2 and array.size <= MAX_ENTRIES:
        return constant(array)
    if array.ndim != 1 or np.asarray(given).dtype.kind == "b" or (array % 1).any():
        raise ValueError(
            f"{name} must be whole-number positions, or a matrix of shape (N, m) with at most {MAX_ENTRIES:,} entries; "
            f"got {np.asarray(given).dtype} of shape {array.shape}"
        )
    positions = tuple(int(position) for position in array.tolist())
    if len(set(positions)) < len(positions):
        raise ValueError(f"{name}: the position {Counter(positions).most_common(1)[0][0]} is repeated")
    return positions


def checked_limits(name: str, limits: Any) -> Limits | None:
    if limits is None:
        return None
    is_pair = (isinstance(limits, list | tuple) or np.ndim(limits) > 0) and len(limits) == 2
    sides = [finite(name, side) + 0.0 for side in limits] if is_pair else []  # the sum makes 0 of -0
    if not sides or any(side.ndim > 1 for side in sides):
        raise ValueError(f"{name} must be (low, high), each a number or one for each input; got {limits!r:.60}")
    low, high = sides
    if (low > 0).any() or (high < 0).any():
        raise ValueError(f"{name} must allow no control, so low <= 0 <= high for each input; got {limits!r:.60}")
    return _plainest(low), _plainest(high)


def _plainest(side: Array) -> float | tuple[float, ...]:
    return tuple(side.tolist()) if side.ndim else float(side)
