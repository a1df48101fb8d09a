"""Fit `lead` or `diffused` against measured time: on the user's problem, or on the tracks and on drawn problems."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from sync_gym import Problem, evaluate, get_track
from sync_gym._command.options import ProblemOptions
from sync_gym._support.checks import Array, whole
from sync_gym._support.files import check_writable
from sync_gym.agents.anchors import TRAITS, interpolated, traits_of
from sync_gym.agents.checkpoint import save_agent
from sync_gym.agents.lead import Diffused, Lead
from sync_gym.agents.scales import scales_of
from sync_gym.baselines.draws import draw_problem
from sync_gym.baselines.search import minimize
from sync_gym.seeds import refuse_frozen

TRACK_PROBLEMS = {
    "lead": [
        *((track, N) for track in ("spread", "marginal", "paper") for N in (100, 10)),
        *((track, 100) for track in ("subcritical", "locking", "network")),
    ],
    "diffused": [("network", 100)],
}
_START = {"tau": 0.6, "tau_left": 2.5, "tau_root": 1.0, "rho": 0.3, "rho_left": 0.4, "a1": 0.5, "a3": 2.0, "b1": 0.5}
_STEPS = {"tau": 1.5, "rho": 0.4, "c": 0.6, "bend": 1.5, "weight": 4.0, "tilt": 2.0, "a": 2.0, "b": 1.0}
_WITHOUT_FREQUENCIES = ("rho", "a", "b")
_PULL_TO_START = 0.0005


@dataclass
class Config:
    """Fit the constants of lead or diffused. With no problem given, fit the shipped table for all problems."""

    law: Literal["lead", "diffused"] = "lead"
    out: Path = Path("runs/lead.safetensors")
    """The agent's file."""
    problem: ProblemOptions = field(default_factory=ProblemOptions)
    evaluations: int = 800
    """Tries for a track or the given problem. A drawn problem has a quarter as many, on a sixth of the starts."""
    oscillators: int = 12_000
    """A try takes this many / N starts."""
    draws: int = 48
    """Drawn problems in the table."""
    seeds: str = "train"
    """Seeds to fit on. Frozen seeds are refused."""
    seed: int = 0
    """Fixes the search and the drawn problems."""


def fit(law: type[Lead], problem: Problem, seeds: Array, start: Array, evaluations: int, seed: int) -> Array:
    """The constants, from `start`. The search runs on a longer step, and a miss costs more the further it ends."""
    kinds = [name.split("_")[0].rstrip("123") for name in law.terms]
    steps = np.array([_STEPS[kind] for kind in kinds])
    free = np.array([problem.has_frequencies or kind in _WITHOUT_FREQUENCIES for kind in kinds])
    dt = min(max(problem.dt, 0.08 / scales_of(problem).rate), 10 * problem.dt, problem.t_max)
    with suppress(ValueError):  # RK4 may need the problem's own step
        problem = replace(problem, dt=dt)

    def constants(moves: Array) -> Array:
        values = start.copy()
        values[free] += steps[free] * moves
        return values

    def cost(moves: Array) -> float:
        result = evaluate(law({"traits": np.zeros((1, TRAITS)), "constants": constants(moves)[None]}), problem, seeds)
        shortfall = (1 - result.reach_rate) / 2 + 2 * np.maximum(problem.r_target - result.final_r, 0).mean()
        # Several sets of constants do equally well. Staying near the start lets the anchors be averaged.
        return float(np.log(result.mean + problem.t_max * shortfall + dt) + _PULL_TO_START * (moves @ moves))

    return constants(
        minimize(cost, np.zeros(free.sum()), 0.4, max(1, evaluations * int(free.sum()) // len(free)), seed=seed)
    )


def main(config: Config) -> None:
    check_writable(config.out, ".safetensors")
    law, seeds = Lead if config.law == "lead" else Diffused, refuse_frozen(config.seeds)
    whole("oscillators", config.oscillators, 1, 20_000_000)
    if config.problem == ProblemOptions():
        main_problems = [get_track(track).problem(N) for track, N in TRACK_PROBLEMS[config.law]]
        generator = np.random.default_rng([whole("seed", config.seed, 0), 1, 1])
        drawn = [
            draw_problem(generator, int(generator.choice([8, 16, 30, 60, 120])), law is Diffused or index % 4 == 3)
            for index in range(whole("draws", config.draws, 0, 5000))
        ]
    else:
        (main_problems, theta0), drawn = config.problem.resolve(), []
        if theta0 is not None:
            raise ValueError("the fit draws its own starts; --theta0 does not apply")
    traits, table = np.empty((0, TRAITS)), np.empty((0, len(law.terms)))
    for index, problem in enumerate(main_problems + drawn):
        is_drawn = index >= len(main_problems)
        start = np.array([_START.get(term, 0) for term in law.terms])
        if is_drawn:
            start = (start + interpolated(traits, table, problem)) / 2
        used = seeds[: max(4, config.oscillators // (6 if is_drawn else 1) // problem.N)]
        found = fit(
            law, problem, used, start, max(1, config.evaluations // (4 if is_drawn else 1)), config.seed + index
        )
        traits, table = np.vstack([traits, traits_of(problem)]), np.vstack([table, found])
        print(f"N = {problem.N}:", *(f"{x}={value:.3f}" for x, value in zip(law.terms, found, strict=True)), flush=True)
    save_agent(config.out, config.law, {"traits": traits, "constants": table}, seed=config.seed)
    print(f"Score it: sync-gym bench --agent {config.out} --seeds select")
