"""The file that a recipe writes and an agent is made from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sync_gym._support.checks import Array
from sync_gym._support.files import PathLike, command_line, load_arrays, save_arrays
from sync_gym._support.version import __version__
from sync_gym.agents.constants import data_file
from sync_gym.agents.registry import make_agent

FORMAT, VERSION = "sync-gym-agent", 3
ARCHITECTURES = (
    "learned",
    "ppo",
    "affine",
    "champion",
    "steered",
    "ppo-signal",
    "lead",
    "diffused",
    "generalist",
    "ppo-shared",
    "local",
)
Weights = Mapping[str, Array]


def save_agent(path: PathLike, architecture: str, weights: Weights, **info: Any) -> None:
    header = {"architecture": architecture, "command": command_line(), "sync_gym": __version__}
    # Version 2 adds the reserve, and version 3 the rule. An earlier reader would not know what they mean.
    save_arrays(path, FORMAT, 3 if "rule" in weights else 2 if "reserve" in weights else 1, weights, header | info)


def load_agent(path: PathLike, **arguments: Any) -> Any:
    architecture = load_arrays(path, FORMAT, VERSION)[1].get("architecture")
    if architecture == "ppo-basis":  # no weights are shipped for it, so it has no name of its own
        return make_agent("sync_gym.agents._ppo_basis:BasisPPO", weights=path, **arguments)
    if architecture not in ARCHITECTURES:
        raise ValueError(f"{path} holds the unknown architecture {architecture!r}")
    return make_agent(architecture, weights=path, **arguments)


class Checked:
    """Weights from a file, a mapping or, given None, the shipped file, handed out with their shapes checked."""

    def __init__(self, source: PathLike | Weights | None, architecture: str, shipped: str = "") -> None:
        self.origin = "the weights" if isinstance(source, Mapping) else str(source)
        self.header: dict[str, Any] = {}
        if isinstance(source, Mapping):
            self.arrays = dict(source)
            return
        path = data_file(f"{shipped or architecture}.safetensors") if source is None else source
        self.arrays, self.header = load_arrays(path, FORMAT, VERSION)
        if self.header.get("architecture") != architecture:
            raise ValueError(f"{path} holds a {self.header.get('architecture')} agent, not a {architecture} one")

    def get(self, name: str, *shape: int | range) -> Array:
        array = self.arrays.get(name)
        if array is None:
            raise ValueError(f"{self.origin}: the array {name} is missing")
        allowed = [size if isinstance(size, range) else (size,) for size in shape]
        if array.ndim != len(shape) or any(n not in sizes for n, sizes in zip(array.shape, allowed, strict=True)):
            raise ValueError(f"{self.origin}: {name} has shape {array.shape}, expected {shape}")
        if not np.isfinite(array).all():
            raise ValueError(f"{self.origin}: {name} holds NaN or inf")
        return array.astype(np.float64)
