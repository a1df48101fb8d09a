"""A thread pool that survives forking. Numba's own parallel runtime does not."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from sync_gym._support.checks import whole

MAX_THREADS = 1024
_WORK_PER_THREAD = 40_000  # steps of a few operations each, which repay waking a thread
_chosen: int | None = None
_pool: ThreadPoolExecutor | None = None
_lock = threading.Lock()


def set_num_threads(count: int | None) -> None:
    """Set how many threads the compiled code may use; None restores the default."""
    global _chosen
    _chosen = None if count is None else whole("threads", count, 1, MAX_THREADS)


def get_num_threads() -> int:
    """The value set, or else `SYNC_GYM_THREADS`, or else the cores this process may use."""
    if _chosen is not None:
        return _chosen
    if text := os.environ.get("SYNC_GYM_THREADS"):
        return whole("SYNC_GYM_THREADS", int(text) if text.isdecimal() else text, 1, MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(work: int, parts: int) -> int:
    """As many as pay, for `work` that can be cut into `parts`."""
    useful = min(parts, work // _WORK_PER_THREAD)
    return min(useful, get_num_threads()) if useful > 1 else 1


def run_on_threads(work: Callable[[int], object], count: int) -> None:
    """Call `work(0)` here and `work(1)` to `work(count - 1)` on other threads, and wait for them all."""
    global _pool
    if count <= 1:
        work(0)
        return
    with _lock:
        pool = _pool = _pool or ThreadPoolExecutor(MAX_THREADS, "sync-gym")
    helpers = [pool.submit(work, index) for index in range(1, count)]
    try:
        work(0)
    finally:
        for helper in helpers:
            helper.result()


def map_on_threads(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`work` of each item, in order. It gains only where `work` releases the GIL."""
    found: list[Any] = [None] * len(items)
    places = iter(range(len(items)))

    def run(_: int) -> None:
        for place in places:
            found[place] = work(items[place])

    run_on_threads(run, min(get_num_threads(), len(items)))
    return found


def _forget_pool() -> None:
    global _pool, _lock
    _pool, _lock = None, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)
