"""The environments' keywords, and a spec that can be saved as JSON."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from sync_gym._support.imports import old_names
from sync_gym.agent import agent_recipe
from sync_gym.family import Family
from sync_gym.network import Network
from sync_gym.problem import Problem
from sync_gym.systems import System
from sync_gym.systems._recipes import resolve_system, system_recipe
from sync_gym.tracks import ChallengeTask, Track, get_task, get_track
from sync_gym.tracks._track import TrackDraw

ENV_ID = "KuramotoSync-v0"
_FIELDS = tuple(field.name for field in fields(Problem))


def split_task(keywords: dict[str, Any]) -> tuple[ChallengeTask | None, dict[str, Any]]:
    """The challenge's task that `keywords` name, if any, and the keywords with its track and rate in its place."""
    others = {key: value for key, value in keywords.items() if key != "task"}
    if keywords.get("task") is None:
        return None, others
    task = get_task(keywords["task"])
    if changed := [key for key in (*_FIELDS, "problem", "track", "control_dt") if others.get(key) is not None]:
        raise ValueError(
            f"a task of the challenge is fixed, so {task.name} takes no {changed[0]}; "
            f"for a problem like it, use track={task.track!r} with {ENV_ID}"
        )
    return task, others | {"track": task.track, "control_dt": task.control_dt}


def interface_of(control_dt: float | None, track: str | None) -> tuple[float, float | None]:
    """`control_dt`, or else the track's; and the noise of its signal, if it shows only that."""
    own = Track("", "", ()) if track is None else get_track(track)
    return own.control_dt if control_dt is None else control_dt, own.signal_noise


def problem_from(keywords: dict[str, Any]) -> Problem | Family:
    """The `Problem` or `Family` of `gym.make`'s keywords: a `track` or a whole `problem`, with any fields changed."""
    if unknown := sorted(keywords.keys() - {*_FIELDS, "problem", "track"}):
        # Python's own wording comes first, since clients such as TorchRL look for it before they try again.
        raise TypeError(
            f"__init__() got an unexpected keyword argument {unknown[0]!r}; unknown arguments {unknown}. "
            f"A problem's fields are {', '.join(_FIELDS)}"
        )
    changes = dict(keywords)
    base, track = changes.pop("problem", None), changes.pop("track", None)
    if base is not None and track is not None:
        raise ValueError("give either track or problem, not both")
    if isinstance(base, dict):
        changes, base = base | changes, None
    if not isinstance(base, Problem | Family | None):
        raise TypeError(f"problem must be a Problem or a Family, got {base!r}; for a track's name, use track=")
    if isinstance(changes.get("coupling"), dict):
        changes["coupling"] = Network.from_json(changes["coupling"])
    if "system" in changes:
        changes["system"] = resolve_system(changes["system"])
    if base is not None:
        return base._changed(**changes)
    return Problem(**changes) if track is None else get_track(track).problem(**changes)


def _as_json(value: Any) -> Any:
    if isinstance(value, Problem):
        return _as_json(value._labelled_arguments())
    if hasattr(value, "to_json"):  # a network, or a grid's
        return value.to_json()
    if isinstance(value, System):
        return _as_json(system_recipe(value))
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_json(item) for item in value]
    if isinstance(value, float) and value == math.inf:
        return "inf"
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


class PortableSpec(EnvSpec):
    """A spec whose JSON spells out problems, graphs, arrays, systems and agents, for `gym.make` to read back."""

    def to_json(self) -> str:
        keywords = dict(self.kwargs)
        if isinstance(family := keywords.get("problem"), Family):
            if not isinstance(draw := family._code, TrackDraw):
                raise ValueError(
                    "a Family is code, which a spec's JSON cannot hold; register it as a track, and name that"
                )
            keywords = (
                draw.changes | {"track": draw.name} | {key: keywords[key] for key in keywords.keys() - {"problem"}}
            )
        problem = problem_from({key: keywords[key] for key in keywords.keys() & {*_FIELDS, "problem", "track"}})
        keywords |= {key: problem._sample._labelled_arguments()[key] for key in keywords.keys() & _FIELDS}
        wrappers = []
        for wrapper in self.additional_wrappers:
            arguments = wrapper.kwargs
            if arguments and wrapper.entry_point.startswith("sync_gym."):
                agent = {"agent": agent_recipe(arguments["agent"])} if "agent" in arguments else {}
                arguments = _as_json(arguments | agent)
            wrappers.append(replace(wrapper, kwargs=arguments))
        return EnvSpec.to_json(replace(self, kwargs=_as_json(keywords), additional_wrappers=tuple(wrappers)))

    @classmethod
    def of(cls, spec: EnvSpec) -> "PortableSpec":
        return cls(**{field.name: getattr(spec, field.name) for field in fields(spec) if field.init})


__getattr__ = old_names(__name__)
