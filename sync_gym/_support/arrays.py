"""What the array API lacks: constants beside an array, and a sparse product."""

import sys
import weakref
from typing import Any

import numba
import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj, is_jax_array, is_torch_array

from sync_gym._support.checks import Array
from sync_gym.core.trigonometry import compiled_cos_sin
from sync_gym.network import Network

_DENSE_SHARE = 0.1
_namespaces: dict[type, Any] = {}
_plans: "weakref.WeakKeyDictionary[Network, dict[Any, Any]]" = weakref.WeakKeyDictionary()


def namespace(array: Any) -> Any:
    """`array_namespace`, which costs as much as several operations on a small array."""
    if (found := _namespaces.get(type(array))) is None:
        found = _namespaces[type(array)] = array_namespace(array)
    return found


def cos_sin(angles: Any) -> tuple[Any, Any]:
    """Each library's own are replaced where they would be most of a step's cost."""
    if type(angles) is np.ndarray and angles.dtype == np.float64 and not numba.config.DISABLE_JIT:
        return compiled_cos_sin(angles)
    xp = namespace(angles)
    if not is_jax_array(angles):
        return xp.cos(angles), xp.sin(angles)
    if angles.dtype == np.float64:
        from sync_gym._support.jax_trigonometry import series_cos_sin

        return series_cos_sin(angles)
    turn = xp.exp(1j * angles)  # XLA computes a sine again for each use of it, but not an exponential
    return turn.real, turn.imag


def as_floats(values: Any) -> tuple[Any, Any]:
    """The namespace of `values`, and them as an array of floats. Lists become NumPy arrays."""
    array = values if is_array_api_obj(values) else np.asarray(values)
    xp = array_namespace(array)
    return xp, array if xp.isdtype(array.dtype, "real floating") else array * 1.0


def _has_library(values: Any) -> bool:
    return is_array_api_obj(values) and not isinstance(values, np.ndarray | np.generic)


def joined(first: Any, *others: Any) -> Any:
    """`first`, moved to the library and the device of any of `others` if it is a NumPy array or a list."""
    leader = None if _has_library(first) else next(filter(_has_library, others), None)
    return first if leader is None else like(as_floats(leader)[1], first)


def largest(array: Any) -> float | None:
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


def like(reference: Any, values: Any, dtype: Any = None) -> Any:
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


def safe_sqrt(square: Any, floor: float = 1e-24) -> tuple[Any, Any]:
    """The root where `square` is above `floor` and else 1, and that test. Its gradient is finite everywhere."""
    xp = namespace(square)
    defined = square > floor
    return xp.sqrt(xp.where(defined, square, xp.ones_like(square))), defined


def padded_lists(indptr: Array) -> tuple[list[Array], Array]:
    """The nodes' edges as a few rectangular tables, and the order that undoes their grouping.

    A sum over them needs only `take`, which every library can differentiate. Nodes are grouped by the power of two
    above their degree, so the padding at most doubles the edges, even around a hub. It is the edge after the last.
    """
    degrees = np.diff(indptr)
    groups = np.ceil(np.log2(np.maximum(degrees, 1)))
    tables, members = [], [np.flatnonzero(groups == group) for group in np.unique(groups)]
    for nodes in members:
        ranks = np.arange(max(1, degrees[nodes].max()))
        tables.append(np.where(ranks < degrees[nodes, None], indptr[nodes, None] + ranks, indptr[-1]))
    return tables, np.argsort(np.concatenate(members))


def _neighbours_and_weights(network: Network) -> tuple[list[tuple[Array, Array]], Array]:
    tables, order = padded_lists(network.indptr)
    indices, weights = np.append(network.indices, 0), np.append(network.weights, 0.0)
    return [(indices[edges].ravel(), weights[edges]) for edges in tables], order


class DenseNetwork:
    """In a `Network`'s place, where the weights are a traced array."""

    complete = False

    def __init__(self, weights: Any) -> None:
        self.dense, self.edges = weights, (weights != 0).sum() - (weights.diagonal() != 0).sum()


def neighbour_sum(network: Network | DenseNetwork, values: Any) -> Any:
    """`sum_j A_ij values_j` over the last axis, in time and memory proportional to the edges."""
    if isinstance(network, DenseNetwork):
        return values @ network.dense.T
    xp = namespace(values)
    if isinstance(values, np.ndarray):
        return (
            (network.matrix @ values.reshape(-1, network.N).T).T.reshape(values.shape).astype(values.dtype, copy=False)
        )
    plans = _plans.setdefault(network, {})
    if "host" not in plans:
        dense = network.edges > _DENSE_SHARE * network.N**2
        plans["host"] = network.matrix.toarray().T if dense else _neighbours_and_weights(network)
    key = (device(values), values.dtype) if is_torch_array(values) else None  # JAX must not keep a traced constant
    plan = plans.get(key)
    if plan is None and isinstance(plans["host"], np.ndarray):
        plan = like(values, plans["host"])
    elif plan is None:
        tables, order = plans["host"]
        plan = (
            [(like(values, at, xp.int32), like(values, weights)) for at, weights in tables],
            like(values, order, xp.int32),
        )
    if key and not _in_inference_mode():
        plans[key] = plan
    if not isinstance(plan, tuple):
        return values @ plan
    parts = [
        xp.sum(xp.reshape(xp.take(values, at, axis=-1), (*values.shape[:-1], *weights.shape)) * weights, axis=-1)
        for at, weights in plan[0]
    ]
    return xp.take(xp.concat(parts, axis=-1), plan[1], axis=-1)


def _in_inference_mode() -> bool:
    """Constants made in torch's inference mode could not serve a later gradient."""
    import torch

    return torch.is_inference_mode_enabled()
