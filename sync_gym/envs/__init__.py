"""The Gymnasium environments, those in JAX and for PettingZoo, and the adapter for Stable-Baselines3."""

import importlib

from sync_gym._support.imports import moved_attribute


def __getattr__(name: str) -> object:
    if name in ("gymnax", "jax", "parallel"):  # loaded when first used
        return importlib.import_module(f"{__name__}.{name}")
    return moved_attribute(__name__, name)
