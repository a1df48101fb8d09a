"""Calling a system's `start` and `after_start`, and checking what they return."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sync_gym._support.blame import describe_exception
from sync_gym._support.checks import Array, finite
from sync_gym.systems._instant import Tensor, Variables
from sync_gym.systems.base import _SUPPLIED, FaultySystem, System, _definer

if TYPE_CHECKING:
    from sync_gym.problem import Problem
    from sync_gym.seeds import _Drawn

_KINDS = {"b": np.bool_, "i": np.int64, "u": np.int64}


def fault(system: System, method: str, cause: str) -> FaultySystem:
    return FaultySystem(f"{type(system).__name__}.{method} {cause}")


def seed_of(generator: np.random.Generator) -> object:
    return getattr(generator.bit_generator.seed_seq, "entropy", None)


def started(problem: Problem, rng: np.random.Generator, like: Mapping[str, Array] | None = None) -> dict[str, Array]:
    """One episode's variables, with the names and shapes of `like`. Whole numbers and booleans keep their kind."""
    system, where = problem._system, f"on seed {seed_of(rng)}"
    try:
        given = system.start(problem, rng)
    except Exception as error:
        raise fault(system, "start", f"raised {describe_exception(error)}, {where}") from error
    if not isinstance(given, Mapping) or "theta" not in given or not all(isinstance(name, str) for name in given):
        raise fault(system, "start", f'must return a dict of named arrays, with "theta"; got {given!r:.60}')
    if taken := [name for name in _SUPPLIED if name in given]:
        raise fault(system, "start", f'returned "{taken[0]}", which the engine supplies; choose another name')
    if like is not None and given.keys() != like.keys():
        raise fault(system, "start", f"returned {', '.join(given)} {where}, but {', '.join(like)} on another")
    variables = {}
    for name, value in given.items():
        shape = (problem.N,) if name == "theta" else None if like is None else like[name].shape
        try:
            array = finite(f'"{name}"', value, shape)
        except ValueError as error:
            raise fault(system, "start", f"gave a bad variable {where}: {error}") from None
        kind = _KINDS.get(np.asarray(value).dtype.kind) if name != "theta" else None
        variables[name] = np.array(value, kind) if kind else array.copy()
    return variables


def completed(problem: Problem, variables: dict[str, Array]) -> dict[str, Array]:
    """A batch's variables, with those that `after_start` adds."""
    system, count = problem._system, len(variables["theta"])
    if _definer(system, "after_start") is not System:
        try:
            given = system.after_start(problem, {name: value.copy() for name, value in variables.items()})
        except Exception as error:
            raise fault(system, "after_start", f"raised {describe_exception(error)}") from error
        if not isinstance(given, Mapping) or given.keys() & {*variables, *_SUPPLIED}:
            raise fault(system, "after_start", f"must return a dict of new variables, got {given!r:.60}")
        for name, value in given.items():
            array = np.asarray(value)
            if array.shape[:1] != (count,) or array.dtype.kind not in "fbiu" or not np.isfinite(array).all():
                raise fault(system, "after_start", f'must give "{name}" as finite real numbers, a row for each episode')
            variables = variables | {name: array.astype(_KINDS.get(array.dtype.kind, float), copy=False)}
    if odd := [name for name in system.histories if name not in variables or name in ("theta", "omega")]:
        raise fault(system, "histories", f"must be a tuple of names of further variables; {odd[0]!r} is none")
    return variables


def parted(system: System, variables: Variables) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """The variables of the state, and the histories."""
    histories = {name: variables[name] for name in system.histories}
    return {name: value for name, value in variables.items() if name not in histories}, histories


def variables_of(problem: Problem, starts: _Drawn) -> dict[str, Array]:
    omega = starts.omega if problem.has_frequencies else np.full(starts.theta.shape, problem.omega_mean)
    return completed(problem, {"theta": starts.theta, **starts.further, "omega": omega})


def widened(variables: Mapping[str, Array], usual: Mapping[str, Array]) -> dict[str, Array]:
    """`variables` in the order of `usual`, each of a kind that holds both its values and the usual ones."""
    return {name: variables[name].astype(np.result_type(variables[name], x), copy=False) for name, x in usual.items()}
