"""Finding out whether a policy remembers, by asking it the same questions twice."""

import inspect
import sys
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from sync_gym._scoring.copies import Blueprint
from sync_gym._support.checks import floats


class Memory(Enum):
    NONE = auto()
    OWN = auto()
    """It remembers, and a copy of it has a memory of its own."""
    ELSEWHERE = auto()
    """Even fresh copies answer differently: it is random, or remembers in a place that they share."""


def reset_of(policy: Any) -> Callable[[], Any] | None:
    """The `reset()` of the policy, or of the object whose method it is."""
    if isinstance(policy, partial) and not hasattr(policy, "reset"):
        return reset_of(policy.func)
    reset: Any = getattr(policy, "reset", None) or getattr(getattr(policy, "__self__", None), "reset", None)
    try:
        inspect.signature(reset).bind()
    except (TypeError, ValueError):
        return None
    return reset


def restarted(policy: Any) -> Any:
    if reset := reset_of(policy):
        reset()
    return policy


def find_memory(policy: Any, observations: Sequence[Any]) -> tuple[Memory, bool]:
    """Where the policy's answers to a repeated question come from, and whether asking changed the policy itself."""

    def answers(asked: Any) -> bytes:
        return b"".join(floats("its action", asked(np.copy(one))).tobytes() for one in observations)

    try:
        blueprint = Blueprint(policy)
    except TypeError:
        return Memory.NONE if answers(policy) == answers(policy) else Memory.ELSEWHERE, False
    first, second = restarted(blueprint.copy()), restarted(blueprint.copy())
    before, expected = Blueprint(first).data, answers(first)
    if answers(first) == expected:
        return Memory.NONE, False
    return Memory.OWN if answers(second) == expected else Memory.ELSEWHERE, Blueprint(first).data != before


def calls(function_name: str, policy: Any, observation: Any) -> bool:
    """Whether a function of that name runs while the policy answers."""
    seen, previous = set(), sys.getprofile()
    sys.setprofile(lambda frame, *_: seen.add(frame.f_code.co_name))
    try:
        policy(observation)
    finally:
        sys.setprofile(previous)
    return function_name in seen
