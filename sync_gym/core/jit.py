"""Numba's decorators with a disk cache that is safe to use.

Numba's own cache raises where no folder is writable, and misses edits to helpers in other files. Here the
first falls back to compiling in memory, and the second is caught by a digest of the sources in the cache's name.
"""

import hashlib
import logging
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

Function = Callable[..., Any]
_OPTIONS = {"nogil": True, "error_model": "numpy"}
logger = logging.getLogger("sync_gym.compile")


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    compiled = (source for source in sources if b"numba" in source or b"sync_gym.core" in source)
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:6]


def _cached(compile_with: Callable[[bool], Any], function: Function) -> Any:
    folders = (Path(__file__).parent, Path(function.__code__.co_filename).parent)
    function.__qualname__ += "_" + "".join(_digest(folder) for folder in folders)
    try:
        return compile_with(True)
    except (RuntimeError, OSError):
        return compile_with(False)


def kernel(function: Function, **options: Any) -> Any:
    """A function that Python calls. It releases the GIL."""
    return _cached(lambda cache: numba.njit(cache=cache, **_OPTIONS, **options)(function), function)


def reducing_kernel(function: Function) -> Any:
    """A kernel whose sums may be reordered, so that they vectorize. NaN checks stay."""
    return kernel(function, fastmath={"reassoc", "contract"})


def inline(function: Function) -> Any:
    """A helper that only compiled code calls."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def cold(function: Function) -> Any:
    """A helper off the hot path, which LLVM need not inline."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


class Callback:
    """A function with a C signature, compiled when its address is first needed."""

    _lock = threading.Lock()

    def __init__(self, function: Function, signature: Any, cache: bool = True) -> None:
        self._function, self._signature, self._cache = function, signature, cache
        self._compiled: Any = None

    def _compile(self, cache: bool) -> Any:
        return numba.cfunc(self._signature, cache=cache, forceinline=True, error_model="numpy")(self._function)

    @property
    def address(self) -> int:
        if self._compiled is None:
            with self._lock:
                if self._compiled is None:
                    self._compiled = _cached(self._compile, self._function) if self._cache else self._compile(False)
        return int(self._compiled.address)


class _Announcer(event.Listener):
    """Explains the pause of the first compilation. Silence it by raising the level of `logger`."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith(("sync_gym.", "dp_oracle.")):
            self.said = True
            if logger.level <= logging.INFO:
                print("sync-gym: compiling for this processor (seconds; cached if possible)", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
