"""What differs between the problems of a `Family`, as arrays that JAX may trace."""

from collections.abc import Collection

import numpy as np

from sync_gym._portable.traced import float_fields, numbers_of, system_with
from sync_gym._support.checks import Array
from sync_gym._support.fingerprint import fingerprint
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.systems._identity import text_of
from sync_gym.systems.base import System

PREFIX = "problem."
"""Before the name of such an array among an episode's variables."""
_IN_THE_START = {"omega", "omega_std", "omega_mean"}


def declined(difference: str) -> UnsupportedProblem:
    return UnsupportedProblem(
        f"in the JAX environment, a family's problems may not differ in {difference}; evaluate takes such a family"
    )


def _is_same(first: System, second: System) -> bool:
    return text_of(first) == text_of(second) and fingerprint(first) == fingerprint(second)


def differences(problem: Problem, sample: Problem) -> set[str]:
    """The fields in which `problem` differs, with a system's float fields singly. It declines the untraceable."""
    own, usual = problem._described, sample._described
    names = {name for name in own.keys() | usual.keys() if own.get(name) != usual.get(name)} - _IN_THE_START
    fields, before = float_fields(problem._system), float_fields(sample._system)
    is_same_kind = type(problem.system) is type(sample.system) and fields.keys() == before.keys()
    if is_same_kind and _is_same(system_with(sample._system, fields), problem._system):
        names = names - {"system"} | {name for name in fields if fields[name] != before.get(name)}
    odd = names - {*numbers_of(problem), "r_target", "coupling", "inputs"}
    odd |= {"having frequencies"} if problem.has_frequencies != sample.has_frequencies else set()
    odd |= {"the number of inputs"} if problem.actuation.size != sample.actuation.size else set()
    odd |= {"having inputs"} if (problem.inputs is None) != (sample.inputs is None) else set()
    if odd:
        raise declined(min(odd))
    return names


def arrays_of(problem: Problem, names: Collection[str]) -> dict[str, Array]:
    found = {}
    for name in sorted(names):
        if name == "coupling":
            value = problem.coupling.matrix.toarray() if problem.coupling else np.ones((problem.N, problem.N))
        elif name == "inputs":
            value = problem.actuation._as_matrix()
        else:
            value = np.array((numbers_of(problem) | {"r_target": problem.r_target})[name])
        found[PREFIX + name] = value
    return found
