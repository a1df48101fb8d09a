"""`SharedPolicy`'s rule on a `GraphObservation`, written once for NumPy and torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sync_gym._support.arrays import like, namespace
from sync_gym._support.checks import Array
from sync_gym.envs._graph import OWN, SCALARS

if TYPE_CHECKING:
    from sync_gym.systems.base import Tensor

WEIGHTS = "own.weight", "pooled.weight", "pooled.bias", "out.weight"
SOFTNESS = 0.2
"""Outputs much smaller than this are not scaled up to full power, so that training can start from 0."""
_POOLED_SCALE = 0.2
"""The actor's pooled inputs are made small, so that noise in their weights does little harm."""
_OMEGA_SCALE = 2.5
_SCALARS = "r", "margin", "dwell_done", "cos_psi", "sin_psi", "K", "push"
_SCALAR_COLUMNS = [SCALARS.index(name) for name in _SCALARS]
_OMEGA, _RESPONSE = OWN.index("omega"), OWN.index("response")


def action_size(m: int | None = None, *, N: int | None = None) -> float:
    """The rms of m mean actions: well inside the box [-1, 1] where m allows, and past the edge of the power ball.

    `N` is another name for `m`.
    """
    if (count := N if m is None else m) is None or None not in (m, N):
        raise TypeError("action_size takes either m or N")
    return max(0.25, 1.2 * count**-0.5)


@dataclass(frozen=True)
class NodeRule:
    """The network without its weights. Its fields are those that `GraphObservation` notes on the space of the nodes."""

    names: tuple[str, ...]
    hops: tuple[int, ...]
    odd: tuple[str, ...]
    """The columns that change sign in the mirror image. Empty if the problem has no known mirror image."""
    centred: bool
    limited: bool = False
    """Each input has its own limits, so each action may go to the edge of its box."""

    @classmethod
    def of(cls, note: Mapping[str, Any]) -> "NodeRule":
        flags = bool(note["centred"]), bool(note.get("limited"))
        return cls(tuple(note["names"]), tuple(note["hops"]), tuple(note["odd"]), *flags)

    @property
    def own_size(self) -> int:
        return len(self.names) + 2

    @property
    def pooled_size(self) -> int:
        return 4 * self.own_size + len(_SCALARS)

    @cached_property
    def _scales(self) -> Array:
        return np.where(np.arange(len(self.names)) == _OMEGA, _OMEGA_SCALE, 1.0)

    @cached_property
    def _signs(self) -> tuple[Array, Array]:
        own = np.array([-1.0 if name in self.odd else 1.0 for name in self.names] + [1, -1])
        scalars = [-1.0 if name == "sin_psi" else 1.0 for name in _SCALARS]
        return own, np.concatenate([own, own, -own, np.ones_like(own), scalars])

    def senses(self, shown: Mapping[str, "Tensor"]) -> tuple["Tensor", "Tensor"]:
        """Each node's own inputs, with the second harmonic; and their moments over all nodes, with the scalars."""
        nodes = shown["nodes"]
        xp, cos, sin = namespace(nodes), nodes[..., :1], nodes[..., 1:2]
        own = xp.concat([nodes * like(nodes, self._scales), cos * cos - sin * sin, 2 * cos * sin], axis=-1)
        waves = xp.concat([xp.ones_like(cos), cos, sin], axis=-1)
        moments = xp.reshape(waves.mT @ own, (len(nodes), -1)) / nodes.shape[1]
        sizes = xp.sqrt(xp.mean(own * own, axis=1))
        scalars = shown["scalars"][:, _SCALAR_COLUMNS]
        return own, xp.concat([moments, sizes, 4 * scalars[:, :1] - 2, scalars[:, 1:]], axis=-1)

    def means(
        self, weights: Mapping[str, "Tensor"], shown: Mapping[str, "Tensor"], own: "Tensor", pooled: "Tensor"
    ) -> "Tensor":
        """One layer gives the push that each node wants. The inputs' commands follow through the transpose of B."""
        xp = namespace(own)
        by_own, by_pooled, bias, out = (weights[name] for name in WEIGHTS)
        if self.odd:  # a second half of the units sees the mirror image, and counts against the first
            by_own, by_pooled = (
                xp.concat([matrix, matrix * like(matrix, signs)])
                for matrix, signs in zip((by_own, by_pooled), self._signs, strict=True)
            )
            bias, out = xp.concat([bias, bias]), xp.concat([out, -out], axis=1)
        hidden = xp.tanh(own @ by_own.mT + (_POOLED_SCALE * pooled[:, None] @ by_pooled.mT + bias))
        values = (hidden @ out.mT)[..., 0] * shown["nodes"][..., _RESPONSE]
        if "inputs" in shown:
            values = (values[:, None] @ shown["inputs"])[:, 0]
            if self.limited:  # a mean, since a sum over many nodes would hold the command at a limit
                values = values / (xp.sum(xp.abs(shown["inputs"]), axis=1) + 1e-9)
        elif self.centred:
            values = values - xp.mean(values, axis=1, keepdims=True)
        size = xp.sqrt(xp.mean(values * values, axis=1, keepdims=True) + SOFTNESS**2)
        return values * (action_size(1 if self.limited else values.shape[1]) / size)
