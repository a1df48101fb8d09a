"""JAX as a `Library`. Rows are picked and replaced in NumPy, since JAX would compile for each number of them."""

import hashlib
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import TypeVar

import numpy as np

from sync_gym._portable.libraries import ON_ACCELERATOR, Library
from sync_gym._support.checks import Array, require
from sync_gym.systems._instant import Instant, Tensor

require("jax", "jax")

import jax  # noqa: E402

_Result = TypeVar("_Result")

# JAX would sort a dict's names, and an observation follows their order.
jax.tree_util.register_pytree_with_keys(
    Instant,
    lambda state: ([(jax.tree_util.DictKey(name), value) for name, value in state.items()], tuple(state)),
    lambda names, values: Instant(zip(names, values, strict=True)),
)


def compiled_once(function: Callable[..., _Result], **options: int) -> Callable[..., _Result]:
    """`jax.jit`. It traces anew, since a system may read globals, but does not compile a program that it has seen."""
    jitted, by_kinds = jax.jit(function, **options), dict[Hashable, Callable[..., _Result]]()

    def run(*given: object) -> _Result:
        leaves, tree = jax.tree.flatten(given)
        if (kinds := (tree, *map(jax.typeof, leaves))) not in by_kinds:
            text = (lowered := jitted.lower(*given)).as_text()
            devices = frozenset(leaf.device for leaf in leaves if isinstance(leaf, jax.Array))
            key = hashlib.sha256(text.encode()).digest(), kinds, lowered.out_tree, devices
            # The text does not show what a callback does, or a constant that JAX passes as an argument.
            kept = [] if "callback" in text or "jax.const" in text else _kept_for(key)
            kept[:] = kept or [lowered.compile()]
            by_kinds[kinds] = kept[0]
        return by_kinds[kinds](*given)

    return run


@lru_cache(maxsize=32)
def _kept_for(program: Hashable) -> list[jax.stages.Compiled]:
    return []


def _device(name: str | None) -> object:
    if name in (None, "auto"):
        return jax.devices()[0]
    platform, _, index = str(name).partition(":")
    try:
        return jax.devices(platform)[int(index or 0)]
    except (RuntimeError, IndexError, ValueError):
        found = ", ".join(f"{one.platform}:{place}" for place, one in enumerate(jax.devices()))
        raise ValueError(f"device {name} was asked for, but JAX finds only {found} here") from None


class Jax(Library):
    name = arrays = "jax"
    loops = "jax_loops"
    keeps_shapes = True
    batch_numbers = 2**19

    def __init__(self, device: str | None = None, token: str = "") -> None:
        super().__init__(device, token)
        self._device = _device(device)
        if getattr(self._device, "platform", "cpu") != "cpu":
            self.call_numbers = self.batch_numbers = ON_ACCELERATOR

    def array(self, values: Tensor) -> Tensor:
        if isinstance(values, jax.Array):
            return values
        with self.working():
            return jax.device_put(np.array(values), self._device)

    def put(self, array: Tensor, rows: Array, values: Tensor) -> Tensor:
        if isinstance(values, jax.Array) and np.array_equal(rows, np.arange(len(array))):
            return values
        return super().put(np.array(array), rows, np.asarray(values))

    def working(self) -> AbstractContextManager[object]:
        return jax.enable_x64(True)

    asking = working

    def either(self, condition: Tensor, then: Callable[[], _Result], otherwise: Callable[[], _Result]) -> _Result:
        if isinstance(condition, jax.core.Tracer):
            return jax.lax.cond(condition, then, otherwise)
        return super().either(condition, then, otherwise)

    def each(self, function: Callable[[Tensor], Tensor], items: Tensor) -> Tensor:
        return jax.lax.map(function, items) if isinstance(items, jax.core.Tracer) else super().each(function, items)
