"""Numba's decorators, as this package uses them."""

import logging
import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import event
from numba.core.ccallback import CFunc
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from sync_gym._lanes.caching import attach_cache
from sync_gym._lanes.helpers import helper

Function = Callable[..., Any]
OPTIONS = {"nogil": True, "error_model": "numpy"}
logger = logging.getLogger("sync_gym.compile")


def require_jit(*_: Any) -> None:
    if numba.config.DISABLE_JIT:
        raise ValueError("NUMBA_DISABLE_JIT is set, but sync-gym's core exists only as compiled code: unset it")


def has_wide_registers() -> bool:
    """Whether code is compiled for AVX-512, whose 32 registers each hold a whole vector."""
    return "+avx512f" in (get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES)


def kernel(function: Function, **options: Any) -> Any:
    """A function that Python calls. It releases the GIL."""
    if numba.config.DISABLE_JIT:
        return require_jit
    dispatcher = numba.njit(no_cfunc_wrapper=True, **OPTIONS, **options)(function)
    attach_cache(dispatcher, function)
    return dispatcher


def one_type_kernel(function: Function) -> Function:
    """A kernel whose callers always pass the same types, which are then not checked again.

    Finding the type of nested tuples costs several microseconds, as much as a whole step of one episode.
    """
    dispatcher, entry = kernel(function), None

    def run(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            require_jit()
            entry = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return run


def reducing_kernel(function: Function) -> Any:
    """A kernel whose sums may be reordered, so that they vectorize. NaN checks stay."""
    return kernel(function, fastmath={"reassoc", "contract"})


def reducing_inline(function: Function) -> Any:
    """A helper of a `reducing_kernel`."""
    return helper(function, forceinline=True, fastmath={"reassoc", "contract"}, _nrt=False, **OPTIONS)


def inline(function: Function) -> Any:
    """A helper that only compiled code calls."""
    return helper(function, forceinline=True, **OPTIONS)


def cold(function: Function) -> Any:
    """A helper off the hot path, which LLVM need not inline."""
    return helper(function, **OPTIONS)


def numba_type(kind: Any, pointer: Any = None) -> Any:
    """Numba's type for a NamedTuple of numbers, such tuples and, where the annotation is `Any`, `pointer`."""
    scalars = {int: numba.int64, float: numba.float64, bool: numba.boolean, Any: pointer}
    members = [scalars[one] if one in scalars else numba_type(one, pointer) for one in kind.__annotations__.values()]
    return numba.types.BaseTuple.from_types(members, kind)


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a `Callback` at its address. The tuple of `arguments` must have exactly its signature's types."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)
        return context.get_dummy_value()

    return numba.types.none(numba.int64, arguments), emit


class Callback:
    """A function with a C signature, compiled when its address is first needed."""

    _lock = threading.Lock()

    def __init__(self, function: Function, signature: Any, cache: bool = True) -> None:
        self._function, self._signature, self._cache = function, signature, cache
        self._compiled: Any = None

    def _compile(self) -> Any:
        require_jit()
        types = self._signature.args, self._signature.return_type
        compiled = CFunc(self._function, types, {}, {"forceinline": True, "error_model": "numpy"})
        if self._cache:
            attach_cache(compiled, self._function)
        compiled.compile()
        return compiled

    @property
    def address(self) -> int:
        if self._compiled is None:
            with self._lock:
                if self._compiled is None:
                    self._compiled = self._compile()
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
