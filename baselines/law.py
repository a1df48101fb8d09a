"""Fit a formula's numbers against measured time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sync_gym import Problem, set_num_threads
from sync_gym._command.options import ProblemOptions
from sync_gym._support.checks import Array, whole
from sync_gym._support.files import PathLike, check_writable
from sync_gym.agents.affine import MOMENTS, Affine
from sync_gym.agents.checkpoint import save_agent
from sync_gym.agents.greedy import Greedy
from sync_gym.agents.steered import TERMS, Steered
from sync_gym.baselines.search import mean_time, minimize, search_problem
from sync_gym.laws import MAX_ORDER
from sync_gym.seeds import Seeds, refuse_frozen


@dataclass
class Config:
    """Fit a law by CMA-ES or the cross-entropy method. It needs no torch."""

    family: Literal["constant", "affine", "steered"] = "affine"
    """Fixed harmonic coefficients, coefficients affine in the moments, or the steered geometric law."""
    order: int = 3
    """H, for the constant and affine families."""
    terms: tuple[str, ...] = ()
    """What may vary: moments among r w v c3 s3 for affine, or constants' names for steered. The default is all."""
    out: Path = Path("runs/law.safetensors")
    """The agent's file."""
    problem: ProblemOptions = field(default_factory=ProblemOptions)
    seeds: str = "train"
    """Seeds to fit on. Frozen seeds are refused."""
    method: Literal["cma", "cem"] = "cma"
    """The search."""
    evaluations: int | None = None
    """Laws to try. The default is 100 for each free number."""
    coarsen: int = 5
    """Search with a step this many times dt. The reported time uses dt itself."""
    seed: int = 0
    """The search's seed."""
    threads: int | None = None
    """Threads of the compiled core."""


@dataclass
class Law:
    """An agent's numbers, with a mask of those that a fit may change."""

    architecture: str
    numbers: Array
    free: Array

    @classmethod
    def harmonic(cls, order: int, moments: Sequence[str] = ()) -> "Law":
        """Greedy, with every coefficient up to `order` free to be affine in `moments`. a_1 = -1 sets the scale."""
        numbers = np.zeros((2 * whole("order", order, 1, MAX_ORDER), 1 + len(MOMENTS)))
        numbers[0, 0] = -1
        free = np.tile([True, *_chosen(moments, MOMENTS)], (2 * order, 1))
        free[0] = False
        return cls("affine", numbers, free)

    @classmethod
    def steered(cls, terms: Sequence[str] = TERMS) -> "Law":
        """The geometric law, with `terms` free."""
        return cls("steered", np.array([0.7 * (name == "rho") for name in TERMS]), _chosen(terms, TERMS))

    def mirror_symmetric(self) -> "Law":
        """The same law, with only the numbers free that keep it symmetric under phi -> -phi."""
        if self.architecture != "affine":
            return self
        is_cosine = np.arange(len(self.numbers))[:, None] >= len(self.numbers) // 2
        is_odd = np.isin(("1", *MOMENTS), ("v", "s3"))
        return Law(self.architecture, self.numbers, self.free & (is_cosine == is_odd))

    def with_free(self, values: Array) -> "Law":
        numbers = self.numbers.copy()
        numbers[self.free] = values
        return Law(self.architecture, numbers, self.free)

    @property
    def weights(self) -> dict[str, Array]:
        return {"matrix" if self.architecture == "affine" else "constants": self.numbers}

    @property
    def agent(self) -> Any:
        return Affine(self.weights) if self.architecture == "affine" else Steered(weights=self.weights)

    def save(self, path: PathLike, **info: Any) -> None:
        save_agent(path, self.architecture, self.weights, **info)

    def __str__(self) -> str:
        if self.architecture == "steered":
            return ", ".join(f"{name}={value:.3f}" for name, value in zip(TERMS, self.numbers, strict=True) if value)
        order = len(self.numbers) // 2
        names = [f"{letter}{k}" for letter in "ab" for k in range(1, order + 1)]
        sums = (
            " ".join(
                f"{value:+.3f} {moment}".rstrip() for value, moment in zip(row, ("", *MOMENTS), strict=True) if value
            )
            for row in self.numbers
        )
        return "\n".join(f"{name} = {total or 0}" for name, total in zip(names, sums, strict=True))


def _chosen(names: Sequence[str], known: Sequence[str]) -> Array:
    if unknown := set(names) - set(known):
        raise ValueError(f"unknown terms {sorted(unknown)}; choose among {', '.join(known)}")
    return np.isin(known, list(names))


def fit_law(
    law: Law,
    problems: Problem | Sequence[Problem],
    seeds: Seeds = "train",
    *,
    method: str = "cma",
    evaluations: int | None = None,
    coarsen: int = 5,
    seed: int = 0,
) -> Law:
    """`law` with the free numbers that give the lowest measured time, relative to greedy's, over `problems`."""
    chosen = refuse_frozen(seeds)
    listed = [problems] if isinstance(problems, Problem) else problems
    for problem in listed:
        problem.require_sync("a fitted law")
    budget = whole("evaluations", 100 * int(law.free.sum()) if evaluations is None else evaluations, 1, 10_000_000)
    scores = [mean_time(search_problem(problem, chosen, coarsen), chosen) for problem in listed]
    references = [score(Greedy()) or 1.0 for score in scores]

    def search(start: Law, spread: float, budget: int) -> Law:
        def cost(values: Array) -> float:
            try:
                agent = start.with_free(values).agent
            except ValueError:  # outside the law's domain
                return 1e3 + float(np.abs(values).sum())
            return float(
                np.mean([score(agent) / reference for score, reference in zip(scores, references, strict=True)])
            )

        found = minimize(cost, start.numbers[start.free], spread, max(budget, 1), method, whole("seed", seed, 0, 2**31))
        return Law(law.architecture, start.with_free(found).numbers, law.free)

    symmetric = law.mirror_symmetric()
    if not 0 < symmetric.free.sum() < law.free.sum():
        return search(law, 0.15, budget)
    # The problem is mirror-symmetric, so most of the search is best spent on the half of the numbers that are.
    return search(search(symmetric, 0.15, budget * 4 // 5), 0.01, budget // 5)


def main(config: Config) -> None:
    check_writable(config.out, ".safetensors")
    set_num_threads(config.threads)
    problems, theta0 = config.problem.resolve(default_sizes=(100,))
    if theta0 is not None or (config.family == "constant" and config.terms):
        raise ValueError("--theta0 does not apply to a fit, nor --terms to the constant family")
    if config.family == "steered":
        start = Law.steered(config.terms or TERMS)
    else:
        start = Law.harmonic(config.order, (config.terms or MOMENTS) if config.family == "affine" else ())
    options: dict[str, Any] = {name: getattr(config, name) for name in ("method", "evaluations", "coarsen", "seed")}
    law = fit_law(start, problems, config.seeds, **options)
    law.save(config.out, seed=config.seed)
    print(law)
    for problem in problems:
        score = mean_time(problem, config.seeds)
        print(f"N = {problem.N}, seeds {config.seeds}: mean {score(law.agent):.4f}, greedy {score(Greedy()):.4f}")
    print(f"Score it: sync-gym bench --agent {config.out} --seeds select")
