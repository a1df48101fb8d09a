"""LLVM's IR as machine code. That is kept on disk under a digest of the IR, and a damaged file is only a miss."""

import hashlib
from contextlib import suppress
from functools import lru_cache

from llvmlite import binding
from numba.core.registry import cpu_target

from sync_gym._support.files import atomic, cache_folder


@lru_cache(maxsize=256)
def loaded(text: str) -> binding.ExecutionEngine:
    """Its functions last as long as it does."""
    triple, processor, features = target = cpu_target.target_context.codegen().magic_tuple()  # the core's
    machine = binding.Target.from_triple(triple).create_target_machine(processor, features, jit=True)
    name = hashlib.sha256(repr((text, target, binding.llvm_version_info)).encode()).digest()
    path, kept = cache_folder() / "traced" / name.hex(), b""
    with suppress(OSError):
        kept = path.read_bytes()
    if kept[:32] != hashlib.sha256(name + (compiled := kept[32:])).digest():
        module = binding.parse_assembly(text)
        module.triple = triple
        module.verify()
        compiled = machine.emit_object(module)
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(path) as draft:
                draft.write_bytes(hashlib.sha256(name + compiled).digest() + compiled)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(compiled))
    engine.finalize_object()
    return engine
