"""Drawing episodes' starts. What a system's `start` and `after_start` return is checked."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sync_gym._support.blame import describe_exception
from sync_gym._support.checks import Array, finite
from sync_gym.problem import Problem
from sync_gym.systems._instant import SUPPLIED, Tensor, Variables
from sync_gym.systems._traits import fault, overrides
from sync_gym.systems.base import System

_KINDS = {"b": np.bool_, "i": np.int64, "u": np.int64}


class Drawn(NamedTuple):
    """`Starts`, with a system's further variables and the generators' seeds."""

    theta: Array
    """Shape (B, 0) for a system without "theta"."""
    omega: Array
    noise_key: Array
    further: dict[str, Array]
    seeds: list[object]


def drawn_starts(problem: Problem, generators: Sequence[np.random.Generator], phases: Array | None = None) -> Drawn:
    """One from each generator. `phases` take the place of those that were drawn."""
    count, is_own = len(generators), overrides(problem._system, "start")
    is_uniform = not is_own and problem.goal != "desync"
    theta = np.empty((count, problem.N))
    omega = np.empty((count, problem.N if problem.has_frequencies else 0))
    noise_key = np.zeros(count)
    starts: list[dict[str, Array]] = []
    if problem.omega is not None:
        omega[:] = problem.omega
    for row, generator in enumerate(generators):
        if is_uniform:
            generator.random(out=theta[row])
        elif is_own:
            starts.append(_started(problem, generator, starts[0] if starts else None))
            theta[row] = starts[-1].get("theta", 0)
        else:
            theta[row] = problem._system.start(problem, generator)["theta"]
        if problem.omega_std > 0:
            omega[row] = generator.normal(0, problem.omega_std, problem.N)
        if problem.noise > 0:
            noise_key[row] = generator.integers(2**53)
    if is_uniform:
        theta *= 2 * np.pi  # bit for bit what `System.start` draws, at a third of the cost
    if starts and "theta" not in starts[0]:
        theta = theta[:, :0]
        if phases is not None:
            raise ValueError(f'{type(problem.system).__name__} has no variable "theta", so its phases cannot be set')
    omega += problem.omega_mean
    names = [name for name in starts[0] if name != "theta"] if starts else []
    further = {name: np.stack([start[name] for start in starts]) for name in names}
    return Drawn(theta if phases is None else phases, omega, noise_key, further, list(map(_seed_of, generators)))


def starts_of(problem: Problem, seeds: Iterable[int], phases: Array | None = None) -> Drawn:
    if phases is not None and not (problem.has_frequencies or problem.noise or overrides(problem._system, "start")):
        return Drawn(phases, phases[:, :0], np.zeros(len(phases)), {}, list(seeds))  # seeding would cost the most
    return drawn_starts(problem, [np.random.default_rng(int(seed)) for seed in seeds], phases)


def _seed_of(generator: np.random.Generator) -> object:
    return getattr(generator.bit_generator.seed_seq, "entropy", None)


def _started(problem: Problem, rng: np.random.Generator, like: Mapping[str, Array] | None = None) -> dict[str, Array]:
    """One episode's variables, with the names and shapes of `like`. Whole numbers and booleans keep their kind."""
    system, where = problem._system, f"on seed {_seed_of(rng)}"
    try:
        given = system.start(problem, rng)
    except Exception as error:
        raise fault(system, "start", f"raised {describe_exception(error)}, {where}") from error
    is_named = isinstance(given, Mapping) and given and all(isinstance(name, str) for name in given)
    if not is_named or not ("theta" in given or overrides(system, "phases")):
        needed = 'a dict of named arrays, with "theta" unless the class overrides phases'
        raise fault(system, "start", f"must return {needed}; got {given!r:.60}")
    if taken := [name for name in SUPPLIED if name in given]:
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


def _completed(problem: Problem, variables: dict[str, Array]) -> dict[str, Array]:
    """A batch's variables, with those that `after_start` adds."""
    system, count = problem._system, len(variables["omega"])
    if overrides(system, "after_start"):
        try:
            given = system.after_start(problem, {name: value.copy() for name, value in variables.items()})
        except Exception as error:
            raise fault(system, "after_start", f"raised {describe_exception(error)}") from error
        if not isinstance(given, Mapping) or given.keys() & {*variables, *SUPPLIED}:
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


def variables_of(problem: Problem, starts: Drawn) -> dict[str, Array]:
    omega = starts.omega if problem.has_frequencies else np.full((len(starts.theta), problem.N), problem.omega_mean)
    theta = {"theta": starts.theta} if starts.theta.shape[1] else {}
    return _completed(problem, {**theta, **starts.further, "omega": omega})


def widened(variables: Mapping[str, Array], usual: Mapping[str, Array]) -> dict[str, Array]:
    """`variables` in the order of `usual`, each of a kind that holds both its values and the usual ones."""
    return {name: variables[name].astype(np.result_type(variables[name], x), copy=False) for name, x in usual.items()}
