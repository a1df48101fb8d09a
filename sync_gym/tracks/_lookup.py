"""Finding a track by its name, or by a problem."""

from contextlib import suppress

from sync_gym.family import Family
from sync_gym.problem import Problem
from sync_gym.tracks._shipped import SHIPPED
from sync_gym.tracks._track import Track

TRACKS = {track.name: track for track in SHIPPED}


def get_track(name: str) -> Track:
    """The track called `name`. Its `problem(N=...)` is what `evaluate` takes."""
    if name not in TRACKS:
        raise ValueError(f"unknown track {name!r}; the tracks are {', '.join(TRACKS)}")
    return TRACKS[name]


def track_of(problem: Problem | Family, *, any_horizon: bool = False) -> str | None:
    """The track that `problem` belongs to. With `any_horizon`, `dt` and `t_max` may differ from the track's."""
    horizon = {"dt": problem.dt, "t_max": problem.t_max} if any_horizon else {}
    for track in TRACKS.values():
        if isinstance(problem, Family):  # a digest covers only a few seeds, so the draw must be the track's own
            is_own = track.drawn is not None and getattr(problem._code, "drawn", None) is track.drawn
            if is_own and track.problem(problem.N, **horizon).describe() == problem.describe():
                return track.name
            continue
        scalars = {name: value for name, value in track.settings.items() if isinstance(value, str | int | float)}
        if not track.drawn and all(getattr(problem, name) == value for name, value in (scalars | horizon).items()):
            with suppress(ValueError):  # the track does not exist at this N
                if track.problem(problem.N).describe() | horizon == problem.describe():
                    return track.name
    return None


def tracks_like(posed: Problem | Family) -> list[Track]:
    """Those whose agents and weights may suit it. Its own track comes first."""
    own = track_of(posed, any_horizon=True)
    alike = [track for track in TRACKS.values() if track.name != own and track._is_like(posed._sample)]
    return [TRACKS[own], *alike] if own else alike
