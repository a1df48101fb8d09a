"""Copies of a user's policy and environment, so that scoring leaves the originals as they were.

They go through cloudpickle, not `deepcopy`, so that a lambda which refers to the environment follows it into the copy.
"""

import gc
import inspect
import io
import marshal
import pickle
import random
import weakref
from types import CodeType
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from sync_gym._scoring.layers import inside, is_a, is_bookkeeping, is_pool

_fetched: "weakref.WeakKeyDictionary[Any, list[Any]]" = weakref.WeakKeyDictionary()


def members(pool: Any) -> list[Any]:
    """A pool's single environments. Those in subprocesses are copied here, and outlive the pool's closing."""
    if not is_a(pool, "SubprocVecEnv", "AsyncVectorEnv"):
        return list(pool.envs)
    if not pool.closed:
        if is_a(pool, "SubprocVecEnv") and not pool.has_attr("_wrapped_copy"):
            raise TypeError("the subprocesses do not run KuramotoSync-v0")
        call = pool.env_method if is_a(pool, "SubprocVecEnv") else pool.call
        copies = call("_wrapped_copy")
        if problems := [copy for copy in copies if isinstance(copy, str)]:
            raise TypeError(problems[0])
        _fetched[pool] = [pickle.loads(copy) for copy in copies]
    if pool not in _fetched:
        raise ValueError("the environment's subprocesses are closed; give an open one, or a function that makes one")
    return _fetched[pool]


def pickled_with_wrappers(base: Any) -> bytes | str:
    """`base` inside its outermost wrapper, or why not: an exception would end the subprocess that is asked."""

    def depth(layer: Any) -> int:
        return 1 if layer is base else 0 if layer is None else (below := depth(inside(layer))) and below + 1

    wrappers = [thing for thing in gc.get_objects() if issubclass(type(thing), gym.Wrapper)]
    try:
        return Blueprint(max([base, *wrappers], key=depth), share=False).data
    except TypeError as error:
        return str(error)


def _itself(thing: Any) -> Any:
    return thing


def _local_pool(blueprint: "Blueprint", count: int, autoreset_mode: Any) -> Any:
    if autoreset_mode is not None:
        return gym.vector.SyncVectorEnv([blueprint.copy] * count, autoreset_mode=autoreset_mode)
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv([blueprint.copy] * count)


def _restore_vec_wrapper(wrapper: Any, state: dict[str, Any]) -> None:
    vars(wrapper).update(state, class_attributes=dict(inspect.getmembers(type(wrapper))))


def _is_shared(thing: Any) -> bool:
    """Weights are large and only read. A copied generator would give every episode the same numbers."""
    kind = type(thing)
    in_torch = str(kind.__module__).startswith("torch") and kind.__name__ in ("Parameter", "Generator")
    generator = issubclass(kind, np.random.Generator | np.random.RandomState | random.Random)
    return in_torch or generator or is_a(thing, "BaseAlgorithm", "BasePolicy")


class CodePickler(cloudpickle.Pickler):
    """Cloudpickle may blank the file name of code, which an error should still be able to show."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


class _Pickler(CodePickler):
    shared: list[Any] | None = None

    def persistent_id(self, thing: Any) -> int | None:
        if self.shared is None or type(thing) in (str, int, float, tuple, dict, list) or not _is_shared(thing):
            return None
        self.shared.append(thing)
        return len(self.shared) - 1

    def reducer_override(self, thing: Any) -> Any:
        if is_bookkeeping(thing) and not is_a(thing, "TimeLimit", "Autoreset"):  # it may hold an open file or a window
            return _itself, (inside(thing),)
        if is_pool(thing):
            mode = None if is_a(thing, "VecEnv") else thing.metadata["autoreset_mode"]
            return _local_pool, (Blueprint(members(thing)[0], share=False), thing.num_envs, mode)
        if is_a(thing, "VecEnvWrapper") and vars(thing).get("venv") is not None:  # its own pickling drops `venv`
            state = vars(thing) | {"class_attributes": None}
            return object.__new__, (type(thing),), state, None, None, _restore_vec_wrapper
        return super().reducer_override(thing)


class Blueprint:
    """A snapshot to make copies from. Without `share`, it holds everything and can go to another process."""

    def __init__(self, thing: Any, share: bool = True) -> None:
        buffer = io.BytesIO()
        pickler = _Pickler(buffer)
        self._shared = pickler.shared = [] if share else None
        try:
            pickler.dump(thing)
        except (pickle.PicklingError, TypeError, RuntimeError, AttributeError) as error:
            raise TypeError(
                f"scoring works on a copy of the policy and its environment, which failed: {error}"
            ) from error
        self.data = buffer.getvalue()

    def copy(self) -> Any:
        return _Unpickler(self.data, self._shared or []).load()


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def persistent_load(self, index: int) -> Any:
        return self._shared[index]
