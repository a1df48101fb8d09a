"""The delayed sum alone, in a plain Numba ring buffer, for one episode."""

import numba
import numpy as np

from sync_gym._support.checks import Array


@numba.njit(fastmath=True)
def delayed_sums(starts: Array, source: Array, delay: Array, weight: Array, signal: Array, steps: int) -> Array:
    """What each node feels at the step `steps`. The nodes' exp(i theta) repeat the rows of `signal`, from step 0."""
    N, length = len(starts) - 1, delay.max()
    ring, felt = np.zeros((length, N), np.complex128), np.zeros(N, np.complex128)
    for step in range(steps):
        head = step % length
        ring[head] = signal[step % len(signal)]
        for node in range(N):
            x = y = 0.0
            for link in range(starts[node], starts[node + 1]):
                z = ring[head + 1 - delay[link], source[link]]  # a negative index wraps round
                x += weight[link] * z.real
                y += weight[link] * z.imag
            felt[node] = complex(x, y)
    return felt
