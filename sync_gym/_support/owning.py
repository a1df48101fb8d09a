"""Copies of users' data that nobody else can change."""

import copy
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sync_gym._support.checks import constant

_Value = TypeVar("_Value")


def is_cached(kind: type, name: str) -> bool:
    """Whether the attribute is only computed once it is asked for, and so is no part of an object's own data."""
    return isinstance(getattr(kind, name, None), cached_property)


def _is_constant(array: object) -> bool:
    while isinstance(array, np.ndarray) and not array.flags.writeable:
        array = array.base
    return isinstance(array, bytes)


def owned(value: _Value) -> _Value:
    """`value` with its arrays constant, and its lists and tables copied, at any depth. What is so already is kept."""
    return _owned(value)


def _owned(value: Any) -> Any:
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value if _is_constant(value) else constant(value)
    if isinstance(value, list | tuple):
        items = list(map(_owned, value))
        is_kept = isinstance(value, tuple) and all(new is old for new, old in zip(items, value, strict=True))
        return value if is_kept else getattr(value, "_make", type(value))(items)
    if isinstance(value, Mapping):
        copied = copy.copy(value) if isinstance(value, dict) else {}
        copied.update({key: _owned(item) for key, item in value.items()})
        return copied
    if is_dataclass(value) and not isinstance(value, type):
        return _owned_record(value)
    is_table = hasattr(value, "__array__") and getattr(value, "ndim", 0) > 0 and not callable(value)
    return copy.deepcopy(value) if is_table and not getattr(value, "requires_grad", False) else value


def _owned_record(record: Any) -> Any:
    """What it derived from its fields may be a view of them, and so is copied too. It may be scratch, so not frozen."""
    given = {one.name: getattr(record, one.name) for one in fields(record) if one.init}
    own = {name: _owned(value) for name, value in given.items()}
    if record.__dataclass_params__.frozen and all(own[name] is value for name, value in given.items()):
        return record
    copied = copy.copy(record)
    for name, value in list(getattr(copied, "__dict__", {}).items()):
        if is_cached(type(record), name):
            del vars(copied)[name]
        elif name not in own and isinstance(value, np.ndarray):
            own[name] = value.copy()
    for name, value in own.items():
        object.__setattr__(copied, name, value)
    return copied
