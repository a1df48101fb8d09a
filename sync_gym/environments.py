"""The environments' ids, and what `gym.make` and `gym.make_vec` call for them."""

import re
from typing import Any

import gymnasium as gym

from sync_gym.envs.observations import stamp_of, stamped
from sync_gym.envs.registration import ENV_ID, interface_of, split_task
from sync_gym.envs.single import KuramotoSyncEnv
from sync_gym.envs.vector import KuramotoSyncVectorEnv
from sync_gym.tracks import TASKS, TRACKS, Track
from sync_gym.wrappers import GraphObservation, SignalObservation

__all__ = ["make_env", "make_vector_env", "register_environment", "register_environments", "register_track"]


def _made(kind: type, keywords: dict[str, Any]) -> Any:
    task, keywords = split_task(keywords)
    control_dt, noise = interface_of(keywords.pop("control_dt", None), keywords.get("track"))
    env = kind(control_dt=control_dt, **keywords)
    # A saved model keeps its action space, and so tells where it was trained.
    made_as = {
        key: value for key, value in {"signal_noise": noise, "task": task and task.name}.items() if value is not None
    }
    env.simulation.made_as, space = made_as, env.simulation.action_space
    stamped(space, **stamp_of(space), **made_as)
    if task and task.max_edges:
        return GraphObservation(env, task.max_edges)
    return env if noise is None else SignalObservation(env, history=1, noise=noise)


def make_env(**keywords: Any) -> gym.Env[Any, Any]:
    """A `KuramotoSyncEnv`. On a track with a signal, it shows the latest sample of that, then the last action.

    `task` names a task of the challenge, which fixes the problem, `control_dt` and what is shown.
    """
    return _made(KuramotoSyncEnv, keywords)


def make_vector_env(**keywords: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
    """Likewise, a `KuramotoSyncVectorEnv`."""
    return _made(KuramotoSyncVectorEnv, keywords)


vars(make_env)["metadata"] = KuramotoSyncEnv.metadata  # Gymnasium reads the render modes before it makes one


def register_environment(env_id: str, **keywords: Any) -> None:
    if env_id not in gym.registry:
        gym.register(env_id, f"{__name__}:make_env", vector_entry_point=f"{__name__}:make_vector_env", kwargs=keywords)


def register_track(track: Track) -> None:
    """Make a track known to `get_track`, the board and Gymnasium, where its id is `KuramotoSync-NAME-v0`."""
    if TRACKS.get(track.name, track) != track or not re.fullmatch(r"[A-Za-z][\w-]*", track.name):
        raise ValueError(f"the track name {track.name!r} is taken, or is not made of letters, digits, - and _")
    TRACKS[track.name] = track
    register_environment(f"KuramotoSync-{track.name}-v0", track=track.name)


def register_environments() -> None:
    """`KuramotoSync-v0`, `KuramotoSync-NAME-v0` for each track, and `KuramotoChallenge-NAME-v0` for each task."""
    register_environment(ENV_ID)
    for track in list(TRACKS.values()):
        register_track(track)
    for task in TASKS.values():
        register_environment(task.env_id, task=task.name)
