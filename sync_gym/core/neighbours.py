"""For compiled laws: products with a sparse matrix of the law's own choosing."""

from typing import Any

import numpy as np

from sync_gym._lanes.jit import cold
from sync_gym._lanes.simd import Pointer, load, splat, store
from sync_gym._support.checks import Array
from sync_gym.core.law import View


def matrix_params(matrix: Any) -> Array:
    """A SciPy CSR matrix as `multiply` reads it: where each row starts, then each entry's column and value."""
    return np.append(len(matrix.indptr) + 2.0 * matrix.indptr, np.stack([matrix.indices, matrix.data], axis=1))


@cold
def multiply(view: View, matrix: Pointer, source: Pointer, target: Pointer, width: int) -> None:
    """target = matrix @ source, where each has one vector in every `width`.

    It needs `Control(max_rows=N)`: a row is then one node, so its lanes share every weight.
    """
    for node in range(view.n):
        total = splat(0.0)
        for at in range(int(matrix[node]), int(matrix[node + 1]), 2):
            total += matrix[at + 1] * load(source, int(matrix[at]) * width)
        store(target, node * width, total)
