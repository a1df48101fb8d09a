"""Shipping the IR of the kernels that every environment needs, so that a new machine need not derive it.

Most of a first start is Numba's front end: typing Python and lowering it to LLVM's IR. That IR is the same for every
processor, so `make prebuilt` stores it in `data/`. Each machine still optimizes it and makes its own machine code.
Its symbol holds a digest of the sources, here and beside the function, and of the arguments' types. Where that
differs, or LLVM cannot read the file, the function is compiled from its Python. Both ways give the same numbers.
"""

import hashlib
import lzma
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sync_gym._lanes.caching import source_digest
from sync_gym._lanes.helpers import ForLinking, helper
from sync_gym._lanes.jit import OPTIONS, Function

FOLDER = Path(__file__).parents[1] / "data"
derived: dict[Path, Any] = {}
"""The IR that this process had to derive, under the file that it belongs in."""


def _shipped(path: Path, symbol: str, layout: str) -> Any:
    try:
        module = binding.parse_bitcode(lzma.decompress(path.read_bytes()))
        module.get_function(symbol)
    except (OSError, lzma.LZMAError, RuntimeError, NameError):
        return None
    module.triple = binding.get_process_triple()
    return module if module.data_layout == layout else None


def _derived(function: Function, arguments: Any, symbol: str) -> Any:
    # Without reference counts, the IR calls nothing of Numba's runtime.
    compiler = helper(function, _nrt=False, **OPTIONS)
    compiler.compile(tuple(arguments))
    compiled = compiler.overloads[tuple(arguments)]
    module = compiled.library._get_module_for_linking().clone()
    module.get_function(compiled.fndesc.mangled_name).name = symbol
    for part in (*module.functions, *module.global_variables):
        if not part.is_declaration and part.name != symbol:
            part.linkage = "internal"  # another process may give its name to something else
    return module


def prebuilt(function: Function) -> Any:
    """A helper that allocates, raises and returns nothing. A kernel calls it with one tuple of all its arguments."""

    @intrinsic
    def run(typing: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            kind = context.call_conv.get_function_type(types.none, tuple(arguments))
            sources = source_digest() + source_digest(Path(function.__code__.co_filename).parent)
            digest = hashlib.sha256(sources + f"{arguments} {kind}".encode())
            symbol, codegen = f"{function.__name__}_{digest.hexdigest()[:16]}", context.codegen()
            path = FOLDER / f"{function.__name__.strip('_')}.bc.xz"
            if (module := _shipped(path, symbol, str(codegen.target_data))) is None:
                module = derived[path] = _derived(function, arguments, symbol)
            context.add_linking_libs([ForLinking.of(codegen, module)])
            callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
            unpacked = cgutils.unpack_tuple(builder, values[0])
            context.call_conv.call_function(builder, callee, types.none, tuple(arguments), unpacked)
            return context.get_dummy_value()

        return types.none(arguments), emit

    return run
