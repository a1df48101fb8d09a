"""Validation of users' numbers and arrays, with errors that name the argument."""

import importlib.util
import math
import numbers
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class ProblemWarning(UserWarning):
    """A problem is legal, but its scores may not mean what they seem to."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(extra: str, *modules: str) -> None:
    """Raise a one-line error that names the install command if any of `modules` is absent."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(f'{module} is not installed; in the sync-gym folder run: pip install ".[{extra}]"')


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    """`value` as an int in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be an integer, got {value!r}")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}, got {value}")
    if high is not None and int(value) > high:
        raise ValueError(f"{name} = {value} is past the limit of {high:,}")
    return int(value)


def real(name: str, value: Any, *, positive: bool = False, signed: bool = False) -> float:
    """`value` as a finite float that is not negative, unless `signed`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    number = float(value)
    if positive and number <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    if not signed and number < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    return number


def fraction(name: str, value: Any) -> float:
    """`value` as a float in [0, 1]."""
    if real(name, value) > 1:
        raise ValueError(f"{name} must be at most 1, got {value}")
    return float(value)


def one_of(choices: Collection[Any], name: str, value: Any) -> Any:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(str, choices))}; got {value!r}")
    return value


def _plain(value: Any) -> Any:
    """`value` without what NumPy would refuse (a tensor's gradient or device) or drop in silence (a mask)."""
    if type(value) is np.ndarray:
        return value
    if isinstance(value, list | tuple):
        return [item if type(item) in (float, int) else _plain(item) for item in value]
    if hasattr(value, "detach") and hasattr(value, "is_complex"):
        tensor = value.detach().cpu()
        return (tensor if tensor.is_complex() else tensor.double()).numpy()
    if hasattr(value, "filled") and np.ma.is_masked(value):
        raise ValueError("some entries are masked; say what they stand for, as in .filled(0)")
    return value


def warn_of_gradient(name: str, value: Any) -> None:
    if getattr(value, "requires_grad", False) is True:
        warnings.warn(
            f"{name} is copied as a constant, so the tensor loses its gradient; pass {name}.detach() to accept that",
            stacklevel=4,
        )


def floats(name: str, value: Any, shape: tuple[int | None, ...] | None = None) -> Array:
    """`value` as a C-ordered float64 array of `shape`, where None stands for any length."""
    try:
        array = np.asarray(_plain(value))
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be an array of real numbers, got {value!r:.60}")
    if shape is not None and array.shape != shape:
        fits = len(shape) == array.ndim and all(a in (None, b) for a, b in zip(shape, array.shape, strict=True))
        if not fits:
            expected = str(shape).replace("None", "any")
            raise ValueError(f"{name} must have shape {expected}, got {array.shape}")
    return np.asarray(array, dtype=np.float64, order="C")


def finite(name: str, value: Any, shape: tuple[int | None, ...] | None = None) -> Array:
    """Like `floats`, and without NaN or infinity."""
    array = floats(name, value, shape)
    if not np.isfinite(array).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"{name} must be finite, but entry {list(index)} is {array[index]} (NaN or inf)")
    return array


def constant(array: Array) -> Array:
    """A copy that is backed by bytes, so that nobody can make it writeable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
