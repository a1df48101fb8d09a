"""Compiling a user's law, and the Numba helpers it calls, with every index checked."""

import hashlib
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from sync_gym._support.fingerprint import nested


def _names(code: CodeType) -> set[str]:
    return {name for part in nested(code) for name in part.co_names}


def _is_library(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] in ("numpy", "numba", "math", "cmath", "scipy", "random")


def rebuilt(function: Any, finish: Callable[[Any], Any], done: dict[int, Any] | None = None) -> Any:
    """`finish` of a copy of `function`, in which each jitted helper is itself rebuilt."""
    done = {} if done is None else done
    names, scope = _names(function.__code__), dict(function.__globals__)
    cells = tuple(CellType() for _ in function.__closure__ or ())
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells or None)
    done[id(function)] = finish(copy)

    def swapped(value: Any, depth: int = 0) -> Any:
        if is_jitted(value):
            return done.get(id(value.py_func)) or rebuilt(value.py_func, finish, done)
        if isinstance(value, ModuleType) and not _is_library(value) and depth < 4:
            module = ModuleType(value.__name__)
            vars(module).update(
                vars(value), **{key: swapped(vars(value)[key], depth + 1) for key in names & vars(value).keys()}
            )
            return module
        return value

    scope |= {name: swapped(scope[name]) for name in names & scope.keys()}
    for cell, old in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = swapped(old.cell_contents)
    return done[id(function)]


def with_bounds_checks(function: Any) -> Any:
    return rebuilt(function, numba.njit(boundscheck=True, error_model="numpy"))


def identity(function: Any) -> str:
    """Equal for two functions that compile alike. Numba freezes the globals a law reads, so their values count."""
    digest, seen = hashlib.sha256(), set()

    def add(value: Any, names: list[str]) -> None:
        value = getattr(value, "py_func", value)
        if isinstance(value, FunctionType | ModuleType):
            if (id(value), *names) in seen:
                return
            seen.add((id(value), *names))
        if isinstance(value, FunctionType):
            own = sorted(_names(value.__code__))
            read = [value.__globals__[name] for name in own if name in value.__globals__]
            add(
                (value.__code__, value.__defaults__, *read, *(cell.cell_contents for cell in value.__closure__ or ())),
                own,
            )
        elif isinstance(value, ModuleType):
            add((value.__name__, *(vars(value).get(name) for name in names if not _is_library(value))), names)
        elif isinstance(value, CodeType):
            add((value.co_code, value.co_names, value.co_varnames, value.co_consts), names)
        elif isinstance(value, tuple):
            digest.update(f"({type(value).__name__} {len(value)}".encode())
            for item in value:
                add(item, names)
        elif isinstance(value, np.ndarray):
            add((value.dtype.str, value.shape, value.tobytes()), names)
        else:
            digest.update(repr(value).encode())

    add(function, [])
    return digest.hexdigest()
