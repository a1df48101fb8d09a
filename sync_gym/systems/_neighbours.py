"""Sums over a node's neighbours, on every array library."""

import weakref
from typing import Any

import numpy as np
from array_api_compat import device, is_torch_array

from sync_gym._lanes.tracing.arrays import Traced
from sync_gym._support.arrays import Tensor, like, namespace
from sync_gym._support.checks import Array
from sync_gym.network import Network

_DENSE_SHARE = 0.1
_plans: "weakref.WeakKeyDictionary[Network, dict[Any, Any]]" = weakref.WeakKeyDictionary()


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

    def __init__(self, weights: Tensor) -> None:
        self.dense, self.edges = weights, (weights != 0).sum() - (weights.diagonal() != 0).sum()


def neighbour_sum(network: Network | DenseNetwork, values: Tensor) -> Tensor:
    """`sum_j A_ij values_j` over the last axis, in time and memory proportional to the edges."""
    if isinstance(network, DenseNetwork):
        return values @ network.dense.T
    xp = namespace(values)
    if isinstance(values, np.ndarray | Traced):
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
