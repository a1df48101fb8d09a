"""Scoring on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from sync_gym._support.checks import require

CONNECT_SECONDS = 15
WORKER_SECONDS = 600


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """An executor on the scheduler at `address`, or None without one. Dask reruns the tasks of a lost worker."""
    if address is None:
        yield None
        return
    require("cluster", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ValueError(f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise ValueError(f"no worker joined the scheduler at {address} within {WORKER_SECONDS} s") from None
        yield client.get_executor(pure=False)
