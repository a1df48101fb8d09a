"""Compiling the functions that only compiled code calls, with less work than Numba would spend on them.

Numba compiles such a helper again for each constant that it is given, and turns each into optimized machine code
that nothing runs, since every caller links in a copy of its own. That is a quarter of the wait on a new machine.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.errors import NumbaError


class ForLinking(JITCodeLibrary):
    """A library whose functions exist only as IR."""

    @classmethod
    def of(cls, codegen: Any, module: Any) -> "ForLinking":
        library = cls(codegen, "prebuilt")
        library._shared_module, library._finalized = module, True
        return library

    def _optimize_final_module(self) -> None:
        self._link_as("linkonce_odr")
        self._shared_module = self._final_module.clone()  # what callers link in, and optimize with their own code
        self._link_as("available_externally")  # LLVM makes no machine code of these

    def _link_as(self, linkage: str) -> None:
        for function in self.get_defined_functions():
            if function.linkage.name in ("external", "linkonce_odr"):
                function.linkage = linkage


class _HelperCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, ForLinking(target.codegen(), "helper"), *rest)


def _template(template_for: Callable[..., Any], kinds: tuple[Any, ...], named: dict[str, Any]) -> Any:
    """A constant is typed as any other number. LLVM folds it all the same, once the helper is inlined."""
    try:
        return template_for(tuple(map(numba.types.unliteral, kinds)), named)
    except NumbaError:  # the helper needs the constant itself, as for `scratch`
        return template_for(kinds, named)


def helper(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _HelperCompiler}
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher.get_call_template = partial(_template, dispatcher.get_call_template)
    return dispatcher
