"""Frozen, named settings. Each track has its own board, and six of them give the challenge its tasks."""

from sync_gym._support.imports import old_names
from sync_gym.tracks._challenge import BUDGET, TASKS, ChallengeTask, get_task
from sync_gym.tracks._lookup import TRACKS, get_track, track_of
from sync_gym.tracks._track import Track

__all__ = ["BUDGET", "TASKS", "TRACKS", "ChallengeTask", "Track", "get_task", "get_track", "track_of"]
__getattr__ = old_names(__name__)
