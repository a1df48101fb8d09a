"""A disk cache of compiled code that can only save time.

Numba's own cache raises where no folder is writable, the disk is full or an entry is damaged; here each is a miss.
It also overlooks edits to helpers in other files, and machines that share a home folder write to one index. So the
name of an entry holds a digest of the sources and of the processor.
"""

import contextlib
import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import get_host_cpu_features

_LOCATORS = CompileResultCacheImpl._locator_classes
_InTree: Any = next(locator for locator in _LOCATORS if "InTree" in locator.__name__)
_HOME = Path(__file__).parent
_offered = [_HOME]


def offer_helpers(folder: Path) -> None:
    """Code elsewhere inlines this folder's helpers, so an edit there outdates whatever is defined from now on."""
    _offered.append(folder)


@cache
def source_digest(folder: Path = _HOME) -> bytes:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    compiled = (source for source in sources if re.search(rb"numba|sync_gym\.(_lanes|core|laws)", source))
    return hashlib.sha256(b"".join(compiled)).digest()


@cache
def _processor() -> bytes:
    """The one that is compiled for, which need not be this one."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return repr(
        (name or binding.get_host_cpu_name(), get_host_cpu_features() if features is None else features)
    ).encode()


class _ReadOnly(_InTree):
    """The folder beside the source. Numba passes over it if it cannot write there, as in a container's image."""

    def ensure_cache_path(self) -> None:
        pass


class _InstalledCache(FunctionCache):
    class _impl_class(CompileResultCacheImpl):
        _locator_classes = (_ReadOnly,)


class _ForgivingCache(FunctionCache):
    class _impl_class(CompileResultCacheImpl):
        _locator_classes = (*_LOCATORS, _ReadOnly)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # unpickling a damaged file can raise anything
            installed = _InstalledCache(self._py_func)
            if not os.access(installed.cache_path, os.W_OK) and (found := installed.load_overload(signature, context)):
                return found
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()  # a damaged index would otherwise stop the new entry from being saved
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def attach_cache(compiler: Any, function: Callable[..., Any]) -> None:
    sources = b"".join(map(source_digest, [*_offered, Path(function.__code__.co_filename).parent]))
    function.__qualname__ += "_" + hashlib.sha256(sources + _processor()).hexdigest()[:12]
    with contextlib.suppress(RuntimeError, OSError):  # the function has no file
        compiler._cache = _ForgivingCache(function)
