"""Copies of a user's policy and environment, so that scoring leaves the originals as they were.

They go through cloudpickle, not `deepcopy`, so that a lambda which refers to the environment follows it into the copy.
"""

import copy
import gc
import inspect
import io
import pickle
import random
import weakref
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from sync_gym._support.shipping import CodePickler
from sync_gym.envs._layers import inside, is_a, is_bookkeeping, is_pool
from sync_gym.systems import System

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
        if problems := [one for one in copies if isinstance(one, str)]:
            raise TypeError(problems[0])
        _fetched[pool] = [pickle.loads(one) for one in copies]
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


def _local_pool(first: Any, count: int, autoreset_mode: Any) -> Any:
    makers = [lambda: first, *[Blueprint(first).copy] * (count - 1)]
    if autoreset_mode is not None:
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=autoreset_mode)
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(makers)


def _restore_vec_wrapper(wrapper: Any, state: dict[str, Any]) -> None:
    vars(wrapper).update(state, class_attributes=dict(inspect.getmembers(type(wrapper))))


def _is_generator(thing: Any) -> bool:
    kinds = np.random.Generator | np.random.RandomState | random.Random
    return issubclass(type(thing), kinds) or is_a(thing, "Generator")


def _is_shared(thing: Any) -> bool:
    """Weights are large and only read, and a copy would compile again. Copied generators would draw alike.

    Copying a system would replace the methods of a script's class by copies, which no longer see its globals.
    """
    is_fixed = issubclass(type(thing), System) or is_a(
        thing, "Parameter", "PjitFunction", "BaseAlgorithm", "BasePolicy"
    )
    return is_fixed or _is_generator(thing)


def _forked(generator: Any, entropy: list[int] | None) -> Any:
    if entropy is None:
        return copy.deepcopy(generator)
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    if isinstance(generator, np.random.Generator):
        return np.random.Generator(type(generator.bit_generator)(seed))
    own = copy.deepcopy(generator)
    getattr(own, "manual_seed", own.seed)(seed)
    return own


class _Pickler(CodePickler):
    shared: dict[int, Any] | None = None

    def persistent_id(self, thing: Any) -> int | None:
        if self.shared is None:
            return None
        if type(thing) not in (str, int, float, tuple, dict, list) and _is_shared(thing):
            self.shared[id(thing)] = thing
        return id(thing) if id(thing) in self.shared else None

    def reducer_override(self, thing: Any) -> Any:
        if is_bookkeeping(thing) and not is_a(thing, "TimeLimit", "Autoreset"):  # it may hold an open file or a window
            return _itself, (inside(thing),)
        if is_pool(thing):
            mode = None if is_a(thing, "VecEnv") else thing.metadata["autoreset_mode"]
            return _local_pool, (members(thing)[0], thing.num_envs, mode)
        if is_a(thing, "VecEnvWrapper") and vars(thing).get("venv") is not None:  # its own pickling drops `venv`
            state = vars(thing) | {"class_attributes": None}
            return object.__new__, (type(thing),), state, None, None, _restore_vec_wrapper
        return super().reducer_override(thing)


class Blueprint:
    """A snapshot to make copies from. They all refer to the very objects in `keep`.

    Without `share`, it holds everything and can go to another process.
    """

    def __init__(self, thing: Any, share: bool = True, keep: Iterable[Any] = ()) -> None:
        buffer = io.BytesIO()
        pickler = _Pickler(buffer)
        self._shared = {id(kept): kept for kept in keep}
        pickler.shared = self._shared if share else None
        try:
            pickler.dump(thing)
        except Exception as error:
            raise TypeError(
                f"scoring works on a copy of the policy and its environment, which failed: {error}"
            ) from error
        self.data = buffer.getvalue()

    def copy(self) -> Any:
        return _Unpickler(self.data, self._shared).load()

    def forked(self, seed: int | None = None) -> "Blueprint":
        """The same, with generators that only its own copies share. They go on from here, or else from `seed`."""
        twin = copy.copy(self)
        twin._shared = dict(self._shared)
        for place, (key, thing) in enumerate(self._shared.items()):
            if _is_generator(thing) and not isinstance(thing, random.SystemRandom):
                twin._shared[key] = _forked(thing, None if seed is None else [seed, place, 2, 2])
        return twin


def snapshot(policy: Any, keep: Iterable[Any] = ()) -> Blueprint:
    """A policy that cannot be copied stands in for its own copies."""
    try:
        (blueprint := Blueprint(policy, keep=keep)).copy()
    except Exception:
        return Blueprint(policy, keep=[policy])
    return blueprint


def parts_of(thing: Any) -> list[Any]:
    """The objects that `thing` holds, at any depth."""
    pickler = _Pickler(io.BytesIO())
    pickler.shared = {}
    with suppress(Exception):  # the parts that were reached still count
        pickler.dump(thing)
    return [part for _, part in pickler.memo.copy().values()]


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, shared: dict[int, Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def persistent_load(self, key: int) -> Any:
        return self._shared[key]
