"""The forms in which an engine hands a system its variables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sync_gym._support.arrays import Tensor
from sync_gym._support.checks import Array

Variables = Mapping[str, Tensor]


class Instant(dict[str, Tensor]):
    """A batch's variables at one instant, with what `per_state` has computed from them. A copy is a plain dict."""

    def __init__(self, *variables: Any) -> None:
        super().__init__(*variables)
        self.computed: dict[object, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[dict[str, Tensor]]]:
        return Instant, (dict(self),)


class Leaping(NamedTuple):
    """Running episodes in NumPy, for a system's own compiled loop to advance in place, each until it ends.

    The first seven are as in the engine's `Carry`.
    """

    variables: Variables
    steps: Array
    held: Array
    power: Array
    margin: Array
    row: Array
    histories: Variables
    most: int
    """The most steps to take."""
    push: Array | None
    """(B, N), and constant. None is greedy."""
    normals: Array | None
    """The noise, shape (most, B, N)."""
