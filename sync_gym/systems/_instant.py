"""The forms in which an engine hands a system its variables, and what is computed once from them."""

from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from typing import Any, TypeVar

from sync_gym._lanes.trigonometry import cos_sin
from sync_gym._support.arrays import Tensor, namespace

Variables = Mapping[str, Tensor]
SUPPLIED = ("omega", "dwell_done", "row")
"""The entries of a state that come from the engine."""
_Result = TypeVar("_Result")


class Instant(dict[str, Tensor]):
    """A batch's variables at one instant, with what `per_state` has computed from them. A copy is a plain dict."""

    def __init__(self, *variables: Any) -> None:
        super().__init__(*variables)
        self.computed: dict[object, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[dict[str, Tensor]]]:
        return Instant, (dict(self),)


def per_state(function: Callable[[Variables], _Result]) -> Callable[[Variables], _Result]:
    """Decorate a function of the state alone, so that it is computed once for all the methods that call it."""

    @wraps(function)
    def once(state: Variables) -> _Result:
        if not isinstance(state, Instant):
            return function(state)
        if function not in state.computed:
            state.computed[function] = function(state)
        result: _Result = state.computed[function]
        return result

    return once


class MeanField:
    """r e^{i psi} = mean_j e^{i angle_j}, over the last axis. Where r vanishes, psi is 0 and gradients are finite.

    angles, and their cos and sin: (..., N).
    r, cos_psi, sin_psi: (..., 1).
    cos_phi, sin_phi: (..., N) of phi = angle - psi.
    """

    def __init__(self, angles: Tensor) -> None:
        xp, self.angles = namespace(angles), angles
        self.cos, self.sin = cos_sin(angles)
        x, y = xp.mean(self.cos, axis=-1, keepdims=True), xp.mean(self.sin, axis=-1, keepdims=True)
        square = x * x + y * y
        vanishes = xp.astype(square <= 1e-24, x.dtype)  # there, 1 is added under the root and taken off again
        length = xp.sqrt(square + vanishes)
        self.r, self.cos_psi, self.sin_psi = length - vanishes, (x + vanishes) / length, y / length

    @cached_property
    def cos_phi(self) -> Tensor:
        return self.cos * self.cos_psi + self.sin * self.sin_psi

    @cached_property
    def sin_phi(self) -> Tensor:
        return self.sin * self.cos_psi - self.cos * self.sin_psi


@per_state
def phases_of(state: Variables) -> MeanField:
    return MeanField(state["theta"])
