"""Wrappers. Each takes a single environment or the native vector one, and returns the same kind."""

from sync_gym.wrappers.action import HarmonicAction, ResidualAction, SaturatedAction
from sync_gym.wrappers.graph import GraphObservation
from sync_gym.wrappers.info import ConstantInfo
from sync_gym.wrappers.observation import MomentObservation
from sync_gym.wrappers.shaping import PotentialShaping
from sync_gym.wrappers.signal import SignalObservation

__all__ = [
    "ConstantInfo",
    "GraphObservation",
    "HarmonicAction",
    "MomentObservation",
    "PotentialShaping",
    "ResidualAction",
    "SaturatedAction",
    "SignalObservation",
]
