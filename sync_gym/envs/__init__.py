"""The Gymnasium environments, those in JAX and for PettingZoo, and the adapter for Stable-Baselines3."""

import importlib


def __getattr__(name: str) -> object:
    if name in ("jax", "parallel"):  # loaded when first used
        return importlib.import_module(f"{__name__}.jax")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
