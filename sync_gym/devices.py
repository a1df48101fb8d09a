"""Choosing a torch device."""

from typing import Any

from sync_gym.checks import require


def choose_device(name: str) -> Any:
    """ "auto" is CUDA, else MPS, else the CPU. A device that is asked for and absent is an error."""
    require("train", "torch")
    import torch

    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        name = next(kind for kind, found in present.items() if found)
    kind = name.partition(":")[0]
    if kind not in present:
        raise ValueError(f"device must be auto, cuda, mps or cpu, got {name!r}")
    if not present[kind]:
        raise ValueError(f"device {name} was asked for, but torch finds no such device here")
    return torch.device(name)
