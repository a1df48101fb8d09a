"""A system from its name, and as JSON values from which it is made again."""

import sys
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from sync_gym import systems
from sync_gym._support.blame import describe_exception
from sync_gym._support.user_code import FILE_MODULE, find_object, parse_call
from sync_gym.systems._identity import checked_system
from sync_gym.systems.base import System


def resolve_system(given: object) -> System | None:
    """From a system, from text such as "my.py:Mine(J=2)", or from what `system_recipe` returns."""
    if not isinstance(given, str | Mapping):
        return checked_system("system", given)
    name, arguments = parse_call(given.strip()) if isinstance(given, str) else _unpacked(**given)
    everything = vars(systems).items()
    shipped = {key: kind for key, kind in everything if isinstance(kind, type) and issubclass(kind, System)}
    if ":" not in name and name not in shipped:
        raise ValueError(f"unknown system {name!r}; give {', '.join(shipped)}, file.py:Name or module:Name")
    found = shipped.get(name) or find_object(name)
    try:
        system = found(**arguments) if callable(found) or arguments else found
    except Exception as error:
        raise ValueError(f"cannot make the system {name}: {describe_exception(error)}") from error
    if system is None:
        raise ValueError(f"{name} gives None, which is no system")
    return checked_system(name, system)


def _unpacked(name: str, arguments: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    return name, {key: np.array(**value) if _is_array(value) else value for key, value in arguments.items()}


def _is_array(value: object) -> bool:
    return isinstance(value, dict) and value.keys() == {"object", "dtype"}


def system_recipe(system: System) -> dict[str, Any]:
    kind, where = type(system), type(system).__module__
    if where.startswith(FILE_MODULE):  # it was loaded from a file
        where = str(sys.modules[where].__file__)
    if kind.__qualname__ != kind.__name__:
        raise TypeError(f"the system {kind.__name__} has no name to be saved under; define it at the top of a file")
    given = {one.name: getattr(system, one.name) for one in fields(system) if one.init}
    arrays = {key: {"object": x, "dtype": x.dtype.name} for key, x in given.items() if isinstance(x, np.ndarray)}
    return {"name": f"{where}:{kind.__name__}", "arguments": given | arrays}
