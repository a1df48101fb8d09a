"""Choosing a torch device."""

import re
from typing import Any

from sync_gym._support.checks import require


def check_device_name(name: str) -> None:
    if not re.fullmatch(r"auto|(cuda|mps|cpu)(:(0|[1-9]\d{0,1}))?", str(name)):
        raise ValueError(f"device must be auto, cuda, cuda:INDEX, mps or cpu, got {name!r}")


def choose_device(name: str) -> Any:
    """The device that is named, which must be present. "auto" is CUDA or else the CPU: MPS has no float64."""
    check_device_name(name)
    require("train", "torch")
    import torch

    counts = {
        "cuda": torch.cuda.device_count() if torch.cuda.is_available() else 0,
        "mps": int(torch.backends.mps.is_available()),
    }
    device = torch.device(("cuda" if counts["cuda"] else "cpu") if name == "auto" else name)
    if device.type in counts and (device.index or 0) >= counts[device.type]:
        raise ValueError(f"device {name} was asked for, but torch finds no such device here")
    return device
