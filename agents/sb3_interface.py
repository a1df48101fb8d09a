"""What a Stable-Baselines3 model tells of its interface, and whether an environment agrees with that.

There are three witnesses: the note that sync-gym leaves on an action space, the bounds of the observation space,
and the last observations of training, which SB3 saves.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict, flatdim

from sync_gym._scoring.stacks import Interface, action_words
from sync_gym._support.checks import Array
from sync_gym.envs import actions
from sync_gym.envs._graph import GraphView
from sync_gym.envs._layers import is_a
from sync_gym.envs.observations import Moments, stamp_of
from sync_gym.laws import MAX_ORDER
from sync_gym.sensors import Sensor

GIVE_ENV = 'give its environment, as in env="my.py:make_env"'


class Reading(NamedTuple):
    interface: Interface
    assumptions: list[str]


def last_observations(model: Any, normalized: bool) -> Array | None:
    """What the environment last showed in training: inside the normalizer, if there was one."""
    seen = model._last_original_obs if normalized else model._last_obs
    return seen if isinstance(seen, np.ndarray) and seen.ndim == 2 else None


def size_shown(seen: Array, on_moments: bool, guesses: tuple[float, ...]) -> int | None:
    """The N of which `seen` are true observations, or None if they are not."""
    with np.errstate(all="ignore"):
        if on_moments:
            sizes = seen[:, 1].astype(float) ** -2
            whole = (
                np.allclose(sizes, sizes.round(), rtol=1e-5, atol=0) and (seen[:, :2] >= 0).all() and sizes.min() > 1.5
            )
            return round(sizes[0]) if whole and np.isfinite(sizes).all() and np.abs(seen).max() <= 1 else None
        for N in (int(guess) for guess in guesses if guess % 1 == 0):
            cos, sin = seen[:, :N], seen[:, N : 2 * N]
            if np.allclose(cos**2 + sin**2, 1, atol=1e-4) and np.allclose(sin.mean(axis=1), 0, atol=1e-4):
                return N
    return None


def read_interface(model: Any, normalized: bool, action: Any, control_dt: float | None, frames: int) -> Reading:
    """Raises ValueError, naming the argument that is needed, where the witnesses do not settle it."""
    spaces = model.observation_space, model.action_space
    view = _graph_view(model.observation_space)
    if not all(isinstance(space, Box) and len(space.shape) == 1 for space in spaces[bool(view) :]):
        raise ValueError(f"the model's spaces are not those of sync-gym's wrappers; {GIVE_ENV}")
    stamp = stamp_of(model.action_space)
    assumptions: list[str] = []
    sensor = None if view else _tracks_sensor(model, frames)
    if sensor:
        moments, N = None, stamp["N"]
        _check_normalizer(model, normalized, assumptions)
    elif view:
        moments, N = None, model.observation_space["nodes"].shape[0]
        _check_normalizer(model, normalized, assumptions)
    elif _sees_a_system(model):
        moments, N = None, stamp["N"]
        _check_system_observations(model, normalized, frames, stamp["size"], assumptions)
    else:
        moments, N = _observation(model, normalized, frames, stamp.get("N"), stamp.get("extras", 0), assumptions)
    low, high = stamp.get("box", (-1, 1))
    if not (np.all(model.action_space.low == low) and np.all(model.action_space.high == high)) and action is None:
        raise ValueError(f"a wrapper changed the bounds of the model's actions; {GIVE_ENV}")
    kind = _action(model.action_space.shape[0], N, moments is not None, action, stamp, assumptions)
    if control_dt is None:
        control_dt = stamp.get("control_dt")
    elif stamp.get("control_dt", control_dt) != control_dt:
        assumptions.append(f"control_dt={control_dt} was given, but the model was trained with {stamp['control_dt']}")
    if control_dt is None:
        assumptions.append("control_dt=0.05 was assumed; pass control_dt if it was trained with another")
    assumptions.append(f"no other wrappers were assumed, since a model does not record them; to be sure, {GIVE_ENV}")
    held, shows = 0.05 if control_dt is None else control_dt, stamp.get("shows", "") if stamp else None
    return Reading(Interface(moments, kind, held, N, stamp.get("extras"), sensor, shows, view), assumptions)


def _tracks_sensor(model: Any, frames: int) -> Sensor | None:
    """For a model that was trained on a track's signal as its environment shows it, or on a stack of that."""
    noise, seen = stamp_of(model.action_space).get("signal_noise"), stamp_of(model.observation_space).get("signal")
    if noise is None and seen is None:
        return None
    stacked = model.observation_space.shape[0] / (1 + model.action_space.shape[0])
    if noise is None or (seen and (seen, stacked) != (str(Sensor(1, noise=noise)), 1)):
        raise ValueError(f"the model was trained on a measured signal; {GIVE_ENV}")
    if stacked != frames:
        raise ValueError(
            f"the model's observations look like a stack of {stacked:g} frames of a signal: "
            f"pass frame_stack={stacked:g} if VecFrameStack made it, or else {GIVE_ENV}"
        )
    return Sensor(1, noise=noise)


def _graph_view(space: Any) -> GraphView | None:
    """Those of the `GraphObservation` whose very space this is."""
    if not isinstance(space, Dict) or "observation" not in stamp_of(space):
        return None
    return GraphView(flatdim(space["mask"]) if "mask" in space.spaces else 0, tuple(stamp_of(space["nodes"])["hops"]))


def _sees_a_system(model: Any) -> bool:
    """Its observations are those of a `System`, of which only the size is known. Moments have entries from 0 up."""
    return "size" in stamp_of(model.action_space) and not np.any(getattr(model.observation_space, "low", 1) == 0)


def _was_normalized(model: Any) -> bool:
    return is_a(model, "OnPolicyAlgorithm") and model._last_original_obs is not None


def _check_system_observations(model: Any, normalized: bool, frames: int, size: int, assumptions: list[str]) -> None:
    high = model.observation_space.high
    if len(high) != size * frames or (high != np.finfo(np.float32).max).any():
        raise ValueError(
            f"a wrapper changed the system's {size} observations: pass frame_stack if it was VecFrameStack, "
            f"or else {GIVE_ENV}"
        )
    _check_normalizer(model, normalized, assumptions)


def _check_normalizer(model: Any, normalized: bool, assumptions: list[str]) -> None:
    if _was_normalized(model) and not normalized:
        raise ValueError("the model was trained with a VecNormalize; pass vec_normalize=FILE")
    if not normalized and not is_a(model, "OnPolicyAlgorithm"):
        assumptions.append("no normalizer was assumed; pass vec_normalize if it was trained with one")


def _reconcile(model: Any, own: Interface, action: Any, control_dt: float | None) -> Reading:
    """What the environment `own` has stands. Its missing action wrapper is `action`, or else the model's record."""
    stamp, used = stamp_of(model.action_space), own
    given = {} if control_dt is None else {"control_dt": f"{control_dt:g}"}
    if action is not None or (stamp.get("action", "raw") != "raw" and type(own.action_kind) is actions.Raw):
        asked = replace(own, action_kind=_action(model.action_space.shape[0], None, False, action, stamp, []))
        used = own.completed_by(asked)
        given |= {} if action is None else {"action": asked.words["action"]}
    assumptions = used.overruled(given)
    if action is None and used.words != own.words:
        assumptions.append(
            f"env has raw actions, but the model records {used.words['action']}, which were used; "
            "pass the env that it was trained in, or action= to choose"
        )
    recorded = {"action": action_words(stamp), "control_dt": f"{stamp['control_dt']:g}"} if stamp else {}
    recorded |= stamp_of(model.observation_space)
    scored = used.words | {"signal": str(used.sensor or "state")}
    return Reading(
        used,
        assumptions
        + [
            f"the model was trained with {name} = {words}, but is scored with {scored[name]}; "
            "pass the env that it was trained in"
            for name, words in recorded.items()
            if words != scored[name]
        ],
    )


def _check_observations(model: Any, found: Interface, as_they_are: bool) -> list[str]:
    """For a model that is given no normalizer. `as_they_are`: no other wrapper changes its observations either."""
    normalized, seen = _was_normalized(model), last_observations(model, False)
    if seen is not None and as_they_are and not found.sensor and not _sees_a_system(model):
        size = seen.shape[1] - (found.extras or 0)
        if not size_shown(seen[:, :size], found.moments is not None, (size / 2, size / 3)):
            raise ValueError("the model was trained on other observations than env gives; is vec_normalize missing?")
        return []
    return ["the model was trained with a VecNormalize, and none was given; pass vec_normalize"] if normalized else []


def _observation(
    model: Any, normalized: bool, frames: int, N: int | None, extras: int, assumptions: list[str]
) -> tuple[Moments | None, int | None]:
    low, high = model.observation_space.low, model.observation_space.high
    size, zeros = len(low) // frames, int((low == 0).sum())
    # Moments have two entries that start at 0, in each frame of a stack.
    stacked = zeros // 2 if zeros else len(low) // (2 * N + extras) if N and len(low) > 3 * N + extras else frames
    if stacked != frames or size * frames != len(low):
        raise ValueError(
            f"the model's {len(low)} observations look like a stack of {stacked} frames: "
            f"pass frame_stack={stacked} if VecFrameStack made it, or else {GIVE_ENV}"
        )
    frame, size = size, size - extras
    if zeros:
        ours = zeros == 2 * frames and size % 2 == 0 and size <= 2 * MAX_ORDER and (high == 1).all()
    else:
        ours = np.isfinite(high).all() and (low == -high).all() and high[0] == 1
    if not ours:
        raise ValueError(f"a wrapper changed the model's observations; {GIVE_ENV}")
    seen = last_observations(model, normalized)
    if seen is None and not normalized:
        assumptions.append("no normalizer was assumed; pass vec_normalize if it was trained with one")
    elif seen is not None:
        N = size_shown(
            seen[:, -frame:][:, :size], bool(zeros), (N,) if N and size in (2 * N, 3 * N) else (size / 2, size / 3)
        )
        if N is None:
            raise ValueError(
                "the model was not trained on the environment's own observations: pass vec_normalize=FILE if it had a "
                f"VecNormalize and frame_stack if it had a VecFrameStack, or else {GIVE_ENV}"
            )
    return Moments(size // 2) if zeros else None, N


def _action(outputs: int, N: int | None, on_moments: bool, given: Any, stamp: Any, assumptions: list[str]) -> Any:
    stamped = stamp.get("action")
    if isinstance(given, str) and stamped not in (None, given):
        assumptions.append(f"action={given} was given, but the model was trained with {stamped} actions")
    name = stamped if given is None else given
    if name is None:
        could_be_harmonic = outputs % 2 == 0 and outputs <= 2 * MAX_ORDER
        if could_be_harmonic and (outputs == 6 == N or (on_moments and N in (None, outputs))):
            raise ValueError(
                f"the model's {outputs} actions may be one for each oscillator or {outputs // 2} harmonics: "
                "pass action=raw, action=saturated or action=harmonic"
            )
        name = "harmonic" if could_be_harmonic and N not in (None, outputs) else "raw"
        if name == "raw":
            others = "action=saturated" + " or action=harmonic" * could_be_harmonic
            assumptions.append(f"raw actions were assumed; pass {others} if it was trained with those")
    if name == "harmonic":
        if stamped != name:
            assumptions.append("harmonic actions of scale 1 were assumed")
        return actions.HarmonicSeries(outputs // 2, stamp["scale"] if stamped == name else 1.0)
    if name == "residual" and stamp.get("agent"):
        return actions.Residual(stamp["agent"], stamp["scale"])
    if isinstance(name, str) and name not in ("raw", "saturated"):
        raise ValueError(f"action must be raw, saturated or harmonic; for {name} actions, {GIVE_ENV}")
    return {"raw": actions.Raw(), "saturated": actions.Saturated()}[name] if isinstance(name, str) else name
