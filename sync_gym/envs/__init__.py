"""The Gymnasium environments, the one in JAX, and the adapter for Stable-Baselines3."""

import importlib


def __getattr__(name: str) -> object:
    if name == "jax":  # loaded when first used
        return importlib.import_module(f"{__name__}.jax")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
