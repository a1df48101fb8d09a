"""The dict in which an engine hands a system its variables."""

from collections.abc import Mapping
from typing import Any, TypeAlias

Tensor: TypeAlias = Any
"""An array of NumPy, torch or JAX. They share no type."""
Variables = Mapping[str, Tensor]


class Instant(dict[str, Tensor]):
    """A batch's variables at one instant, with what `per_state` has computed from them. A copy is a plain dict."""

    def __init__(self, *variables: Any) -> None:
        super().__init__(*variables)
        self.computed: dict[object, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[dict[str, Tensor]]]:
        return Instant, (dict(self),)
