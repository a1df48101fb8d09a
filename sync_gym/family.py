"""A problem of its own for each seed."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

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
        self._code, self._name = draw, str(getattr(draw, "__name__", type(draw).__name__))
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
            drawn = self._code(generator)
        except Exception as error:
            if isinstance(error, ValueError) and type(self._code).__module__.startswith("sync_gym."):
                raise  # a plain complaint about the settings that a draw of ours was given
            raise ValueError(f"the family's draw failed on seed {seed}: {describe_exception(error)}") from error
        if not isinstance(drawn, Problem):
            raise ValueError(f"draw must return a Problem, but on seed {seed} it gave {drawn!r:.60}")
        return drawn

    def _fingerprinted(self) -> object:
        return self._code

    def describe(self) -> dict[str, Any]:
        """What the problems share, the name of `draw`, and digests of the first few and of all that `draw` uses."""
        digests = ".".join(filter(None, [self._identity, fingerprint(self)]))
        return {name: getattr(self, name) for name in _SHARED} | {"family": f"{self._name} #{digests}"}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not (hasattr(Problem, name) or name in Problem.__annotations__):
            raise AttributeError(f"'Family' object has no attribute {name!r}")
        raise _NotOneProblem(f"this needs one problem, such as family.problem(seed); a Family has no {name}")

    def __repr__(self) -> str:
        return f"Family({self.describe()['family']}, N={self.N})"

    # `Problem` says what the rest mean, and `_sample` and `_code` too.

    def _has_only(self, accepted: Collection[str]) -> bool:
        return False

    def _groups(self, count: int) -> list[slice]:
        return [slice(place, place + 1) for place in range(count)]

    def _of_seed(self, seed: int) -> Problem:
        return self.problem(seed)

    def _digest(self, seeds: Iterable[int]) -> str:
        digest = hashlib.sha256()
        for seed in seeds:
            digest.update(json.dumps(without_fingerprints(self.problem(seed)._described), sort_keys=True).encode())
        return digest.hexdigest()[:16]

    def _mapped(self, change: Callable[[Problem], Problem]) -> "Family":
        return Family(_MappedDraw(self, change))

    def _changed(self, **changes: Any) -> "Family":
        return self._mapped(partial(Problem._changed, **changes)) if changes else self


@dataclass
class _MappedDraw:
    family: Family
    change: Callable[[Problem], Problem]

    def __post_init__(self) -> None:
        self.__name__ = self.family._name

    def __call__(self, generator: np.random.Generator) -> Problem:
        return self.change(self.family._code(generator))
