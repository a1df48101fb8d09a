"""A user's own Stable-Baselines3 model. SB3's files hold pickle, and loading one can run any code."""

import inspect
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Dict

from sync_gym._scoring.stacks import Interface, Stack
from sync_gym._support.checks import Array, whole
from sync_gym.agents.registry import find_environment
from sync_gym.agents.sb3_files import is_zoo_run, load_model, load_normalizer, read_zoo_run, vectorize
from sync_gym.agents.sb3_interface import _check_observations, _reconcile, read_interface
from sync_gym.envs import _layers as layers
from sync_gym.envs._copies import Blueprint
from sync_gym.envs.actions import Raw, Saturated
from sync_gym.envs.observations import stamp_of
from sync_gym.policy import EnvAgent, PolicyAgent
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.systems._traits import KURAMOTO


class _Policy:
    """A model's deterministic actions for a batch. A recurrent one needs its rows to keep their places."""

    def __init__(self, model: Any, normalizer: Any) -> None:
        self.network, self.state = model.policy, None
        self.normalizer = normalizer

    def __getstate__(self) -> dict[str, Any]:
        detached = None
        if self.normalizer is not None:  # its statistics alone, without the environments inside it
            detached = object.__new__(type(self.normalizer))
            vars(detached).update(vars(self.normalizer), venv=None, class_attributes={}, returns=None)
        return vars(self) | {"normalizer": detached}

    def __call__(self, observations: Array) -> Array:
        if self.normalizer is not None:
            observations = self.normalizer.normalize_obs(observations)
        actions, self.state = self.network.predict(observations, self.state, deterministic=True)
        return actions


class _RecurrentPolicy(_Policy):
    def reset(self) -> None:
        self.state = None


class SB3Agent(PolicyAgent):
    """The deterministic policy of a model of Stable-Baselines3 or SB3 Contrib.

    Args:
        model: the model, its `.zip`, or the folder of an RL Zoo run, which is read whole.
        env: the environment it was trained in, or a function that makes it; by default the model's own. All its
            wrappers count. Without one, the interface is read from the model: what cannot be read gives an
            `InterfaceWarning`, or an error where there are two likely readings.
        vec_normalize: the `VecNormalize` used in training, or its file, if `env` does not hold it.
        action: as for `PolicyAgent`. Left out, it is that of `env`'s action wrapper, or else what the model records.
        control_dt: likewise.
        frame_stack: the frames of its `VecFrameStack`, if `env` does not hold it.
    """

    _is_stateless = True

    def __init__(
        self,
        model: Any,
        env: Any = None,
        *,
        vec_normalize: Any = None,
        action: Any = None,
        control_dt: float | None = None,
        frame_stack: int | None = None,
    ) -> None:
        described = env is not None or action is not None or control_dt is not None or frame_stack is not None
        assumptions: list[str] = []
        if isinstance(model, str | os.PathLike):
            path = Path(model)
            if path.is_dir() and (described or vec_normalize is not None):
                raise ValueError("an RL Zoo run is read whole; to change a part, name its .zip instead")
            if path.is_dir() or (not described and vec_normalize is None and is_zoo_run(path.parent)):
                path, env, assumptions = read_zoo_run(path)
            model = load_model(path)
        elif not described:
            env = model.get_env()
        if isinstance(vec_normalize, str | os.PathLike):
            vec_normalize = load_normalizer(vec_normalize)
        frames = 1 if frame_stack is None else whole("frame_stack", frame_stack, 1, 1000)
        self._shapes = _shape(model.observation_space), model.action_space.shape
        stamp = stamp_of(model.action_space)
        self._trained = int(model.num_timesteps), stamp.get("task", "") if stamp else None
        """Its steps, and the challenge's task that they were in."""
        super().__init__(_Policy(model, None))
        if env is None:
            normalizer = model.get_vec_normalize_env() if vec_normalize is None else vec_normalize
            found, assumptions = read_interface(model, normalizer is not None, action, control_dt, frames)
            self._connect(model, found, found.environment, normalizer, frames, must_run=False)
        else:
            assumptions += self._connect_env(model, find_environment(env), vec_normalize, frames, action, control_dt)
        for text in assumptions:
            self._assume(text)

    def _connect_env(
        self, model: Any, env: Any, normalizer: Any, frames: int, action: Any, control_dt: float | None
    ) -> list[str]:
        takes_problem = callable(env) and "problem" in inspect.signature(env).parameters
        made = EnvAgent(self.policy, env).env
        stack = Stack(made)
        found, assumptions = _reconcile(model, stack.interface, action, control_dt)
        foreign = stack.foreign
        inside = [layer for layer in foreign if layers.is_a(layer, "VecNormalize")]
        if normalizer is None and not inside:
            normalizer = model.get_vec_normalize_env()
        elif normalizer is None and not layers.lacks_statistics(inside[0]):
            normalizer = inside[0]
        if foreign == inside[:1] and normalizer is not None and not (_is_recurrent(model) or found.sensor):
            foreign = []  # the policy applies it, which is faster
            if inside and not (layers.lacks_statistics(inside[0]) or _same_statistics(inside[0], normalizer)):
                assumptions.append(
                    "env's VecNormalize has other statistics than vec_normalize, which was used; pass one"
                )
        elif inside and normalizer not in (None, *inside):
            raise ValueError("env has a VecNormalize of its own; load the statistics into that one, or leave it out")
        elif inside:
            normalizer = None
        source = env if takes_problem else made
        if not foreign and not found.sensor and found.words != stack.interface.words:
            source = found.environment
        else:
            stack.interface.require(found)
        self._connect(model, found, source, normalizer, frames, bool(foreign))
        if normalizer is None and not inside:
            missing = _check_observations(model, found, as_they_are=not foreign and frames == 1)
            if not any(layers.is_a(layer, "VecNormalize") for layer in stack.layers):  # one for the rewards alone
                assumptions += missing
        return assumptions

    def _connect(self, model: Any, found: Interface, env: Any, normalizer: Any, frames: int, must_run: bool) -> None:
        """`env` is an environment, or a function of the problem that makes one. It is run only if need be."""
        self.moments, self.action_kind, self.control_dt = found.moments, found.action_kind, found.control_dt
        self._trained_with, self._known = found, replace(self._known, graph_view=found.graph_view)
        self._warn_of_blank([] if normalizer is None else [normalizer])
        self.policy = (_RecurrentPolicy if _is_recurrent(model) else _Policy)(
            model, normalizer if frames == 1 else None
        )
        self._extras = "; normalized" * (normalizer is not None) + "; recurrent" * _is_recurrent(model)
        if must_run or found.sensor or frames > 1 or _is_recurrent(model):
            widen = partial(_widened, normalizer if frames > 1 else None, frames)
            wide = partial(_made, widen, env) if callable(env) else widen(env)
            self._run_with(EnvAgent(self.policy, wide, batched=True))

    @property
    def interface(self) -> str:
        return super().interface + self._extras

    def prepare(self, problem: Problem) -> None:
        super().prepare(problem)
        needed: Any = [(size,) for size in self._interface.sizes(problem)]
        if self._runner:
            env = self._runner.env
            needed = [
                _shape(getattr(env, f"single_{name}_space", getattr(env, f"{name}_space")))
                for name in ("observation", "action")
            ]
        elif self._known.graph_view:
            needed[0] = _shape(self._interface.environment(problem).observation_space)
        if self._fits_at_any_size(problem):
            return
        if tuple(needed) != self._shapes:
            own, needed = ([" x ".join(map(str, shape or ())) for shape in pair] for pair in (self._shapes, needed))
            raise UnsupportedProblem(
                f"the model maps {own[0]} observations to {own[1]} actions, "
                f"but N = {problem.N} needs {needed[0]} and {needed[1]}"
            )
        self._trained_with.require_same_phases(problem)

    def _fits_at_any_size(self, problem: Problem) -> bool:
        """For a `SharedPolicy` that sees the observations as they are: whether only N differs."""
        policy: Any = self.policy
        if self._runner or policy.normalizer is not None or not hasattr(policy.network, "takes_any_size"):
            return False
        networks = policy.network.mlp_extractor
        if self._known.graph_view:
            names = self._known.graph_view.of_a_start(problem)[1]
            return names == networks.rule.names and type(self.action_kind) in (Raw, Saturated)
        shown = 2 + problem.has_frequencies, problem.extra_observations
        is_usual = problem._has_only({*KURAMOTO} - {"inputs"}) and not self._trained_with.shows
        return is_usual and shown == (networks.channels, networks.extras)


def _shape(space: Any) -> tuple[object, ...] | None:
    if isinstance(space, Dict):
        return tuple(f"{key} {_shape(part)}" for key, part in space.items())
    return space.shape


def _is_recurrent(model: Any) -> bool:
    return hasattr(model.policy, "lstm_actor")


def _same_statistics(first: Any, second: Any) -> bool:
    if isinstance(first.observation_space, Dict):
        return bool(first is second)
    samples = np.linspace(0, np.ones(first.observation_space.shape), 5)
    return bool(np.allclose(first.normalize_obs(samples), second.normalize_obs(samples)))


def _made(widen: Any, make_env: Any, problem: Problem) -> Any:
    return widen(make_env(problem=problem))


def _widened(normalizer: Any, frames: int, env: Any) -> Any:
    """`env` as a vector environment, with the frame stack that it lacks."""
    if Stack(env).width is None:
        return vectorize(Blueprint(env).copy, (), normalizer, frames if frames > 1 else None)
    if frames > 1:
        raise ValueError("with a vector env, put the VecFrameStack around it instead of passing frame_stack")
    return env
