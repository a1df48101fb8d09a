"""Finding a system's methods, where its own fields and helpers may have the same names."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

from sync_gym.systems._instant import Instant, MeanField, Tensor, Variables, phases_of

if TYPE_CHECKING:
    from sync_gym.problem import Problem
    from sync_gym.systems.base import System

HOOKS = {
    "cost": ("problem", "state", "u"),
    "measures": ("problem", "state", "u"),
    "phases": ("problem", "state"),
    "signal": ("problem", "state"),
    "diffusion": ("problem", "state"),
}
"""A system may use these names for anything. Only a method that takes these arguments is called."""


@lru_cache(maxsize=256)
def _takes(function: Callable[..., object], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _gives(kind: type, name: str) -> bool:
    """Whether the class itself has `name`, in the form that the engine calls."""
    if name not in vars(kind) or name not in HOOKS:
        return name in vars(kind)
    member = vars(kind)[name]
    is_method = hasattr(member, "__get__") and name not in getattr(kind, "__dataclass_fields__", ())
    has_self = not isinstance(member, staticmethod | classmethod)
    return is_method and _takes(getattr(kind, name), has_self + len(HOOKS[name]))


def definer(system: System, name: str) -> type:
    """The class whose attribute `name` the system uses."""
    return next(kind for kind in type(system).__mro__ if _gives(kind, name))


def method_of(system: System, name: str) -> Callable[..., Tensor]:
    found = vars(definer(system, name))[name].__get__(system, type(system)) if name in HOOKS else getattr(system, name)
    return found


def phases_are_theta(system: System) -> bool:
    return definer(system, "phases").__module__ == "sync_gym.systems.base"


def mean_field(system: System, problem: Problem, state: Variables) -> MeanField:
    """Of the system's `phases`, computed once for each state."""
    if phases_are_theta(system):
        return phases_of(state)
    computed = state.computed if isinstance(state, Instant) else {}
    if mean_field not in computed:
        computed[mean_field] = MeanField(method_of(system, "phases")(problem, state))
    return computed[mean_field]
