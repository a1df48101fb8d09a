"""The equations that can be controlled. `System` is the Kuramoto model, and the class to derive your own from."""

from sync_gym.systems.base import FaultySystem, MeanField, System, per_state
from sync_gym.systems.delayed import Delayed
from sync_gym.systems.grid import Grid
from sync_gym.systems.rhythm import Rhythm
from sync_gym.systems.swarmalators import Swarmalators

__all__ = ["Delayed", "FaultySystem", "Grid", "MeanField", "Rhythm", "Swarmalators", "System", "per_state"]
