"""The text that stands for a system in stored results. Rows are ranked together only where it is equal."""

from __future__ import annotations

import ast
import hashlib
import inspect
import numbers
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from sync_gym.network import Network
from sync_gym.systems._reduced import Reduced
from sync_gym.systems.base import _METHODS, System, _own_classes

if TYPE_CHECKING:
    from sync_gym.problem import Problem

_LONGEST_LIST = 8


def checked_system(name: str, system: object) -> System | None:
    if system is None:
        return None
    if isinstance(system, type) and issubclass(system, System):
        raise ValueError(f"{name} is the class {system.__name__}; pass an instance, {system.__name__}()")
    if not isinstance(system, System):
        raise ValueError(f"{name} must be an instance of a subclass of sync_gym.System, got {system!r:.60}")
    if any("__init__" in vars(kind) and "__dataclass_fields__" not in vars(kind) for kind in _own_classes(system)):
        raise ValueError(f"make {type(system).__name__} a frozen dataclass with no __init__: results record its fields")
    if hidden := [method for method in _METHODS if not callable(getattr(system, method))]:
        raise ValueError(f"the field {hidden[0]} of {type(system).__name__} hides the method {hidden[0]}; rename it")
    if isinstance(system.histories, str) or not isinstance(system.histories, tuple | list):
        raise ValueError(f'{type(system).__name__}.histories must be a tuple of names, such as ("past",)')
    _text(system)
    return system


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _text(value: object) -> str:
    if value is None or isinstance(value, bool | str):
        return repr(value)
    if isinstance(value, numbers.Real):
        return repr(float(value)).removesuffix(".0")  # J=2 and J=2.0 are one system
    if isinstance(value, Network | Reduced):
        return value.digest
    if is_dataclass(value) and not isinstance(value, type):
        given = (f"{one.name}={_text(getattr(value, one.name))}" for one in fields(value) if one.init)
        return f"{type(value).__name__}({', '.join(given)})"
    if isinstance(value, list | tuple | range | Mapping):
        text = f"[{', '.join(map(_text, value.items() if isinstance(value, Mapping) else value))}]"
        return text if len(value) <= _LONGEST_LIST else _digest(text.encode())
    if isinstance(value, PathLike) or callable(value):  # what they hold shows in the behaviour
        return str(getattr(value, "name", getattr(value, "__name__", type(value).__name__)))
    if (array := np.asarray(value)).dtype.kind in "biufc":
        return _digest(
            repr(array.shape).encode() + array.astype(complex if array.dtype.kind == "c" else float).tobytes()
        )
    raise ValueError(f"a system's fields may hold numbers, text, arrays, networks or functions; got {value!r:.60}")


def _source(kind: type) -> str:
    """Without comments, docstrings or layout. Empty for a class that was typed at a prompt."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(kind)))
    except (OSError, TypeError, SyntaxError):
        return ""
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return "\n".join(line for line in ast.unparse(tree).splitlines() if line.strip(" '\""))


def _behaviour(system: System, problem: Problem) -> Iterator[float]:
    """A few numbers that move with the constants and helpers outside the class, and not with a processor's rounding."""
    rng = np.random.default_rng(0)
    with suppress(Exception), np.errstate(all="ignore"):  # its faults are reported when it runs
        state = {name: np.asarray(value)[None] for name, value in system.start(problem, rng).items()}
        state |= {name: x + 0.1 * rng.random(x.shape) for name, x in state.items() if x.dtype.kind == "f"}
        state["omega"], u = rng.random((2, 1, problem.N))
        state |= system.after_start(problem, state) | ({"row": np.arange(1)} if system.histories else {})
        results = *state.values(), *system.rate(problem, state, u).values(), system.margin(problem, state)
        for result in (*results, *system.after_step(problem, state).values()):
            if isinstance(result, np.ndarray) and result.dtype.kind != "c":
                yield round(float(np.arcsinh((result * rng.random(result.shape)).sum())), 6) + 0.0


def described(system: System, problem: Problem) -> str:
    """The class and its fields. A user's class adds a digest of its code, so that an edit makes another problem."""
    code = [*map(_source, own), *_behaviour(system, problem)] if (own := _own_classes(system)) else []
    hidden = code + system._matching(problem)
    return f"{_text(system)} #{_digest(repr(hidden).encode())}" if hidden else _text(system)
