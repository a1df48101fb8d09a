"""What the array API lacks: constants beside an array, and a root whose gradient is finite."""

import sys
from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj, is_jax_array, is_torch_array

Tensor: TypeAlias = Any
"""An array of NumPy, torch or JAX. They share no type."""
UNBOUNDED = float(np.finfo(np.float32).max)
"""A space's bound where nothing is known of a range, since the checkers ask for a finite one."""
_namespaces: dict[type, Any] = {}


def namespace(array: Tensor) -> Any:
    """`array_namespace`, which costs as much as several operations on a small array."""
    if (found := _namespaces.get(type(array))) is None:
        found = _namespaces[type(array)] = array_namespace(array)
    return found


def as_floats(values: Tensor) -> tuple[Any, Tensor]:
    """The namespace of `values`, and them as an array of floats. Lists become NumPy arrays."""
    array = values if is_array_api_obj(values) else np.asarray(values)
    xp = array_namespace(array)
    return xp, array if xp.isdtype(array.dtype, "real floating") else array * 1.0


def _has_library(values: object) -> bool:
    return is_array_api_obj(values) and not isinstance(values, np.ndarray | np.generic)


def joined(first: Tensor, *others: Tensor) -> Tensor:
    """`first`, moved to the library and the device of any of `others` if it is a NumPy array or a list."""
    leader = None if _has_library(first) else next(filter(_has_library, others), None)
    return first if leader is None else like(as_floats(leader)[1], first)


def largest(array: Tensor) -> float | None:
    """The largest size of an entry. None while tracing, and on an accelerator, which would have to be waited for."""
    if is_torch_array(array):
        if array.device.type != "cpu" or sys.modules["torch"].compiler.is_compiling():
            return None
        array = array.detach()
    elif is_jax_array(array) and getattr(device(array), "platform", None) != "cpu":
        return None
    try:
        return float(abs(array).max())
    except (TypeError, ValueError, RuntimeError):  # under vmap, or empty
        return None


def like(reference: Tensor, values: Tensor, dtype: Any = None) -> Tensor:
    """`values` in the library, on the device and in the precision of `reference`. Gradients pass through."""
    if type(reference) is np.ndarray and type(values) is np.ndarray:
        return np.array(values, dtype or reference.dtype)
    xp, dtype = namespace(reference), dtype or reference.dtype
    if not _has_library(values):
        return xp.asarray(np.array(values), dtype=dtype, device=device(reference))
    if array_namespace(values) is not xp:
        first, second = (type(one).__module__.partition(".")[0] for one in (reference, values))
        raise TypeError(f"arrays of {first} and of {second} cannot be mixed; use one library, or NumPy beside it")
    return values.to(reference.device, dtype) if is_torch_array(values) else xp.astype(values, dtype, copy=False)


def safe_sqrt(square: Tensor, floor: float = 1e-24) -> tuple[Tensor, Tensor]:
    """The root where `square` is above `floor` and else 1, and that test. Its gradient is finite everywhere."""
    xp = namespace(square)
    defined = square > floor
    return xp.sqrt(xp.where(defined, square, xp.ones_like(square))), defined


def indexed(observations: Any, index: object) -> Any:
    """An array, or each in a dict or a tuple of them, at `index`."""
    if isinstance(observations, dict):
        return {key: indexed(value, index) for key, value in observations.items()}
    if isinstance(observations, tuple):
        return tuple(indexed(value, index) for value in observations)
    return observations[index]
