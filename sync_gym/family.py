"""A problem of its own for each seed."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from sync_gym._support.blame import describe_exception
from sync_gym._support.checks import whole
from sync_gym._support.fingerprint import fingerprint
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.systems._identity import without_fingerprints

_SHARED = ("N", "dt", "t_max")
_PROBES = 8


class _NotOneProblem(UnsupportedProblem, AttributeError):
    """A family was asked for what only a single problem has."""


class Family:
    """A `Problem` for each seed: another graph, coupling, budget or inputs. It goes wherever a `Problem` does.

    A seed scores exactly as it does on `family.problem(seed)`, and agents are shown that plain problem. Only a
    policy that is not given its environment may see them otherwise, since a family's is padded for its largest graph.

    Args:
        draw: takes a NumPy `Generator`, which must be its only source of randomness, and returns a `Problem`.
            All of them share `N`, `dt` and `t_max`, which the family has as attributes.
    """

    def __init__(self, draw: Callable[[np.random.Generator], Problem]) -> None:
        if not callable(draw):
            raise TypeError(f"Family takes a function from a NumPy Generator to a Problem, got {draw!r:.60}")
        self._draw = draw
        self._sample = self._drawn(0)
        self._identity = self._digest(range(_PROBES))
        if self._digest(range(_PROBES)) != self._identity:
            raise ValueError(
                "draw gave two different problems for one seed. Take all its randomness from the generator that it is "
                "given, as in nx.watts_strogatz_graph(..., seed=rng)"
            )

    @property
    def N(self) -> int:
        return self._sample.N

    @property
    def dt(self) -> float:
        return self._sample.dt

    @property
    def t_max(self) -> float:
        return self._sample.t_max

    def problem(self, seed: int) -> Problem:
        """The plain problem of `seed`: `draw(np.random.default_rng(seed).spawn(1)[0])`."""
        problem = self._drawn(whole("seed", seed, 0))
        for name in _SHARED:
            if getattr(problem, name) != getattr(self, name):
                raise ValueError(
                    f"a family's problems share N, dt and t_max, but seed {seed} has {name} = "
                    f"{getattr(problem, name)} and seed 0 has {getattr(self, name)}"
                )
        return problem

    def _drawn(self, seed: int) -> Problem:
        # A child stream, so that the problem and the start are independent.
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
        try:
            drawn = self._draw(generator)
        except Exception as error:
            if isinstance(error, ValueError) and isinstance(self._draw, _Ours):
                raise
            raise ValueError(f"the family's draw failed on seed {seed}: {describe_exception(error)}") from error
        if not isinstance(drawn, Problem):
            raise ValueError(f"draw must return a Problem, but on seed {seed} it gave {drawn!r:.60}")
        return drawn

    def _digest(self, seeds: Iterable[int]) -> str:
        digest = hashlib.sha256()
        for seed in seeds:
            digest.update(json.dumps(without_fingerprints(self.problem(seed)._described), sort_keys=True).encode())
        return digest.hexdigest()[:16]

    def _fingerprinted(self) -> object:
        return self._draw

    def describe(self) -> dict[str, Any]:
        """What the problems share, the name of `draw`, and digests of the first few and of all that `draw` uses."""
        digests = ".".join(filter(None, [self._identity, fingerprint(self)]))
        return {name: getattr(self, name) for name in _SHARED} | {"family": f"{_name(self._draw)} #{digests}"}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not (hasattr(Problem, name) or name in Problem.__annotations__):
            raise AttributeError(f"'Family' object has no attribute {name!r}")
        raise _NotOneProblem(f"this needs one problem, such as family.problem(seed); a Family has no {name}")

    def __repr__(self) -> str:
        return f"Family({self.describe()['family']}, N={self.N})"


def _name(draw: object) -> str:
    return draw.name if isinstance(draw, _Ours) else str(getattr(draw, "__name__", type(draw).__name__))


class _Ours:
    """A `draw` of this package. What it raises is a plain complaint about the settings that it was given."""

    name: str


@dataclass
class _Changed(_Ours):
    family: Family
    changes: dict[str, Any]

    def __post_init__(self) -> None:
        self.name = _name(self.family._draw)

    def __call__(self, generator: np.random.Generator) -> Problem:
        return Problem(**self.family._draw(generator)._labelled_arguments() | self.changes)


_Posed = TypeVar("_Posed", bound=Problem | Family)


def _changed(posed: _Posed, **changes: Any) -> _Posed:
    """`dataclasses.replace`, for a problem or for each of a family's."""
    if isinstance(posed, Problem):
        return replace(posed, **changes)
    return Family(_Changed(posed, changes)) if changes else posed  # type: ignore[return-value]


def _sample_of(posed: Problem | Family) -> Problem:
    """A problem that tells the shapes of observations and actions, and which agents suit."""
    return posed if isinstance(posed, Problem) else posed._sample
