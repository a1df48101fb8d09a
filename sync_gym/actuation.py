"""What the controller can do:  u_i = Z(theta_i) (B v)_i,  with ||v||^2 <= P.  The agent chooses the command v."""

import math
import numbers
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, constant, finite

RESPONSES = {None: (1.0, 0.0, 0.0), "sine": (0.0, 0.0, -1.0), "type-1": (1.0, -1.0, 0.0)}
"""Each phase response Z, as (a, b, c) in a + b cos(theta) + c sin(theta)."""
MAX_ENTRIES = 2_000_000
"""Limit on N * m for a matrix B."""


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

    def __post_init__(self) -> None:
        if self.positions is not None and not 0 <= min(self.inputs) <= max(self.inputs) < self.N:
            odd = next(position for position in self.inputs if not 0 <= position < self.N)
            raise ValueError(f"inputs: the position {odd} is out of range; the oscillators are 0 to {self.N - 1}")
        if self.matrix is not None and len(self.matrix) != self.N:
            raise ValueError(
                f"inputs must have a row for each of the {self.N} oscillators, got shape {self.matrix.shape}"
            )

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
        return self.inputs is None and self.response is None and not self.keeps_mean

    @property
    def size(self) -> int:
        """m, the entries of an action or a direction."""
        return self.N if self.inputs is None else len(self.inputs) if self.matrix is None else self.matrix.shape[1]

    @property
    def amplitude(self) -> float:
        """The largest norm of a command."""
        return self.P**0.5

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
        return self.amplitude * widest * sum(map(abs, RESPONSES[self.response]))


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
