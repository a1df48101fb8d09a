"""The GPU back end: Jacobi sweeps in torch. Within a batch of sweeps nothing returns to the host."""

from typing import Any

import torch

from dp_oracle.scheme import Scheme
from sync_gym._support.checks import Array

CHUNK = 2**21
"""Nodes updated at once. It bounds the temporaries, to about 400 MB."""


class TorchSweeper:
    def __init__(self, scheme: Scheme, size: int, device: Any, dtype: str) -> None:
        kind = getattr(torch, dtype)
        self.amplitude, self.time_step = scheme.amplitude, scheme.time_step
        self.current = torch.zeros(size, dtype=kind, device=device)
        self.previous = torch.zeros_like(self.current)
        self.chunks = [
            (
                torch.from_numpy(scheme.own[first : first + CHUNK]).to(device, torch.int64),
                torch.from_numpy(scheme.neighbours[first : first + CHUNK].T.copy()).to(device),
                torch.from_numpy(scheme.drift[first : first + CHUNK].T.copy()).to(kind).to(device),
            )
            for first in range(0, len(scheme.own), CHUNK)
        ]

    def sweep_on_device(self, count: int) -> torch.Tensor:
        for _ in range(count):
            self.current, self.previous = self.previous, self.current
            for own, neighbours, drift in self.chunks:
                around = self.previous.index_select(0, neighbours.view(-1)).view(neighbours.shape)
                slope = around[0::2] - around[1::2]
                norm = (slope.square().sum(0) + slope.sum(0).square()).sqrt()
                new = around.mean(0) + ((slope * drift).sum(0) - self.amplitude * norm + self.time_step)
                self.current.index_copy_(0, own, new)
            # From 0 the iterates only rise. Enforcing that stops float32 from flickering in its last bit.
            torch.maximum(self.current, self.previous, out=self.current)
        return (self.current - self.previous).max()

    def sweep(self, count: int) -> float:
        """Take `count` sweeps, and return the largest change in the last."""
        return float(self.sweep_on_device(count))

    def values(self) -> Array:
        return self.current.cpu().double().numpy()
