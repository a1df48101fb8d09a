"""Stopwatches, and this processor's floating-point peak."""

import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym._lanes.jit import has_wide_registers, kernel
from sync_gym._lanes.simd import LANES, aligned_zeros, load, pointer, splat, store
from sync_gym._lanes.threads import run_on_threads
from sync_gym._support.checks import Array

_CHAINS = 12 if has_wide_registers() else 6
"""As many vectors as stay in registers."""


def best_seconds(works: list[Callable[[], Any]], budget: float, warm_up: bool = True) -> list[float]:
    """The shortest time of each work after a warm-up. They take turns, so a busy spell slows them all alike."""
    best = [np.inf] * len(works)
    for work in works if warm_up else ():
        work()
    end = time.perf_counter() + budget * len(works)
    while np.inf in best or time.perf_counter() < end:
        for index, work in enumerate(works):
            began = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


@kernel
def _multiply_adds(numbers: Array, rounds: int) -> None:
    at = pointer(numbers)
    a, b, c, d, e, f = load(at, 0), load(at, 1), load(at, 2), load(at, 3), load(at, 4), load(at, 5)
    g, h, i, j, k, m = load(at, 6), load(at, 7), load(at, 8), load(at, 9), load(at, 10), load(at, 11)
    x = load(at, 12)
    for _ in range(rounds):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        if _CHAINS > 6:
            g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    store(at, 0, a + b + c + d + e + f + g + h + i + j + k + m)


def peak_flops(threads: int, budget: float) -> float:
    """float64 operations a second, from independent multiply-adds on the core's own vector type."""
    rounds, size = 10_000_000, 13 * LANES
    (seconds,) = best_seconds(
        [lambda: run_on_threads(lambda _: _multiply_adds(np.full(size, 0.5), rounds), threads)], budget
    )
    return 2 * _CHAINS * LANES * rounds * threads / seconds


@kernel
def _read(numbers: Array, rounds: int) -> None:
    at, a = pointer(numbers), splat(0.0)
    b = c = d = a
    for _ in range(rounds):
        for index in range(0, len(numbers) // LANES - 3, 4):
            a, b, c, d = a + load(at, index), b + load(at, index + 1), c + load(at, index + 2), d + load(at, index + 3)
    store(at, 0, a + b + c + d)


def read_bandwidth(size: int, budget: float) -> float:
    """Bytes a second at which one thread reads `size` bytes in order, again and again."""
    numbers, rounds = aligned_zeros(size // 8), max(1, 100_000_000 // size)
    numbers[:] = 0  # untouched pages would all be one page
    return size * rounds / best_seconds([lambda: _read(numbers, rounds)], budget)[0]


def processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return platform.processor() or platform.machine()
    name = next(
        (line.partition(":")[2].strip() for line in lines if line.startswith("model name")),
        platform.machine(),
    )
    return name + (", AVX-512" if any("avx512f" in line for line in lines) else "")
