"""Frozen, named settings. Each has its own board."""

from sync_gym._support.imports import old_names
from sync_gym.tracks._lookup import TRACKS, get_track, track_of
from sync_gym.tracks._track import Track

__all__ = ["TRACKS", "Track", "get_track", "track_of"]
__getattr__ = old_names(__name__)
