"""Store the IR that `sync_gym._lanes.prebuilt` ships. `make prebuilt` runs this."""

import lzma
import os
import tempfile

with tempfile.TemporaryDirectory() as empty:
    os.environ["NUMBA_CACHE_DIR"] = empty  # or nothing would be compiled
    import gymnasium as gym

    from sync_gym import ENV_ID
    from sync_gym._lanes.prebuilt import derived
    from sync_gym._support.files import atomic

    env = gym.make(ENV_ID)
    env.reset(seed=0)
    env.step(env.action_space.sample())

for path, module in derived.items():
    needs = {part.name for part in module.functions if part.is_declaration and not part.name.startswith("llvm.")}
    if needs - {"cos", "sin", "sqrt"} or "llvm.x86" in str(module) or "pickle" in str(module):
        raise SystemExit(
            f"{path.name} must not allocate, raise (as ** may), or use one processor's instructions; it calls {needs}"
        )
    with atomic(path) as temporary:
        temporary.write_bytes(lzma.compress(module.as_bitcode()))
    print(f"wrote {path.name}")
