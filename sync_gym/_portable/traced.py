"""A problem whose numbers JAX may trace. `Problem` itself checks its fields, and so cannot hold those."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cache

from sync_gym._support.owning import is_cached
from sync_gym.problem import Problem
from sync_gym.systems._instant import Tensor
from sync_gym.systems._neighbours import DenseNetwork
from sync_gym.systems.base import System

OWN = "system."
"""Before the name of a system's field, which may also be one of the problem's."""


def float_fields(system: System) -> dict[str, float]:
    found = {}
    for one in (one for one in fields(system) if one.init):
        value = getattr(system, one.name)
        if isinstance(value, float) or (one.type in (float, "float") and isinstance(value, numbers.Real)):
            found[OWN + one.name] = float(value)
    return found


def numbers_of(problem: Problem) -> dict[str, float]:
    own = {"K": problem.K, "P": problem.P, "noise": problem.noise}
    return {name: value for name, value in own.items() if value != math.inf} | float_fields(problem._system)


def system_with(system: System, values: Mapping[str, Tensor]) -> System:
    changes = {name.removeprefix(OWN): value for name, value in values.items() if name.startswith(OWN)}
    try:
        copied = replace(system, **changes)
        for name in vars(system).keys() - vars(copied).keys():  # a subclass that is no dataclass can be assigned to
            if not is_cached(type(system), name):
                vars(copied)[name] = vars(system)[name]
        return copied
    except Exception:
        # Its __post_init__ cannot take traced values. That may be skipped only if it derives nothing from them.
        given = {one.name: getattr(system, one.name) for one in fields(system) if one.init}
        if any(name not in given and not hasattr(type(system), name) for name in vars(system)) or len(given) < len(
            fields(system)
        ):
            raise
    copied = object.__new__(type(system))
    vars(copied).update(given | changes)
    return copied


@cache
def _unchecked(kind: type[Problem]) -> type[Problem]:
    return type(kind.__name__, (kind,), {"__post_init__": lambda _: None})


def stand_in(problem: Problem, values: Mapping[str, Tensor]) -> Problem:
    """`problem` with `values` unchecked. What it derives from them, such as `edge_gain`, is derived anew."""
    changes = {name: value for name, value in values.items() if not name.startswith(OWN)}
    if changes.get("coupling") is not None:
        changes["coupling"] = DenseNetwork(changes["coupling"])
    if (
        problem.system is not None and "system" not in changes
    ):  # a copy, which keeps what it derives from traced numbers to itself
        changes["system"] = system_with(problem.system, values)
    kind: type = type(problem)
    return _unchecked(kind)(**problem.arguments() | changes)
