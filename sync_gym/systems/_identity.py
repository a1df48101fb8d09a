"""The text that stands for a system in stored results. Rows are ranked together only where it is equal."""

from __future__ import annotations

import ast
import inspect
import numbers
import re
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from sync_gym._support.fingerprint import fingerprint, short_digest, without_remarks
from sync_gym._support.owning import owned
from sync_gym.network import Network
from sync_gym.readers._reduced import Reduced
from sync_gym.systems._hooks import HOOKS
from sync_gym.systems._traits import METHODS, own_classes
from sync_gym.systems.base import System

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
    if any("__init__" in vars(kind) and "__dataclass_fields__" not in vars(kind) for kind in own_classes(system)):
        raise ValueError(f"make {type(system).__name__} a frozen dataclass with no __init__: results record its fields")
    if hidden := [method for method in METHODS if method not in HOOKS and not callable(getattr(system, method))]:
        raise ValueError(f"the field {hidden[0]} of {type(system).__name__} hides the method {hidden[0]}; rename it")
    if isinstance(system.histories, str) or not isinstance(system.histories, tuple | list):
        raise ValueError(f'{type(system).__name__}.histories must be a tuple of names, such as ("past",)')
    text_of(system)
    return owned(system)


def text_of(value: object) -> str:
    if value is None or isinstance(value, bool | str):
        return repr(value)
    if isinstance(value, numbers.Real):
        return repr(float(value)).removesuffix(".0")  # J=2 and J=2.0 are one system
    if isinstance(value, Network | Reduced):
        return value.digest
    if is_dataclass(value) and not isinstance(value, type):
        given = (f"{one.name}={text_of(getattr(value, one.name))}" for one in fields(value) if one.init)
        return f"{type(value).__name__}({', '.join(given)})"
    if isinstance(value, list | tuple | range | Mapping):
        text = f"[{', '.join(map(text_of, value.items() if isinstance(value, Mapping) else value))}]"
        return text if len(value) <= _LONGEST_LIST else short_digest(text.encode())
    if isinstance(value, PathLike) or callable(value):  # what they hold is in the fingerprint
        return str(getattr(value, "name", getattr(value, "__name__", type(value).__name__)))
    if (array := np.asarray(value)).dtype.kind in "biufc":
        return short_digest(
            repr(array.shape).encode() + array.astype(complex if array.dtype.kind == "c" else float).tobytes()
        )
    raise ValueError(f"a system's fields may hold numbers, text, arrays, networks or functions; got {value!r:.60}")


def _source(kind: type) -> str:
    """Without comments, docstrings or layout. Empty for a class that was typed at a prompt."""
    try:
        return without_remarks(ast.parse(textwrap.dedent(inspect.getsource(kind))))
    except (OSError, TypeError, SyntaxError):
        return ""


def _behaviour(system: System, problem: Problem) -> Iterator[float]:
    """A few numbers that move with the libraries that it calls too, and not with a processor's rounding."""
    rng = np.random.default_rng(0)
    with suppress(Exception), np.errstate(all="ignore"):  # its faults are reported when it runs
        state = {name: np.asarray(value)[None] for name, value in system.start(problem, rng).items()}
        state |= {name: x + 0.1 * rng.random(x.shape) for name, x in state.items() if x.dtype.kind == "f"}
        state["omega"], u = rng.random((2, 1, problem.N))
        state |= system.after_start(problem, state) | ({"row": np.arange(1)} if system.histories else {})
        results = *state.values(), *system.rate(problem, state, u).values(), system.margin(problem, state)
        priced = [system.cost(problem, state, u)] if problem._has_cost else []
        for result in (*results, *system.after_step(problem, state).values(), *priced):
            if isinstance(result, np.ndarray) and result.dtype.kind != "c":
                yield round(float(np.arcsinh((result * rng.random(result.shape)).sum())), 6) + 0.0


def fingerprint_of(system: System, problem: Problem) -> str:
    """How its description ends now. Empty for a shipped system, whose fields say all."""
    labels = problem.coupling and problem.coupling.labels
    return f".{fingerprint(system, labels)}" if own_classes(system) else ""


def described(system: System, problem: Problem) -> str:
    """The class and its fields. A user's class adds two digests, so that an edit makes another problem.

    The first is of its source and one state, and the second of all that it uses.
    """
    code = [*map(_source, own), *_behaviour(system, problem)] if (own := own_classes(system)) else []
    hidden = code + system._matching(problem)
    first = f" #{short_digest(repr(hidden).encode())}" if hidden else ""
    return text_of(system) + first + fingerprint_of(system, problem)


def without_fingerprints(description: Mapping[str, object]) -> dict[str, object]:
    """The description of a problem or a family, as files hold it that were written without fingerprints."""
    texts = {name: str(description[name]) for name in description.keys() & {"system", "family"}}
    return {**description, **{name: re.sub(r"(#\w+)\.\w+$", r"\1", text) for name, text in texts.items()}}
