"""Claims about why greedy gives up time."""

from typing import Any

import numpy as np

from dp_oracle import cached_solve, greedy_penalty
from sync_gym import Problem
from sync_gym._engines import seeded_episodes, wrapped_phases
from sync_gym._scoring.runner import Runner
from sync_gym._support.checks import Array
from sync_gym.benchmarks.claims._chance import of_a_grid, resampled, with_chance
from sync_gym.benchmarks.claims.lab import NETWORK, Check, Lab, at_least, at_most, near, near_excess
from sync_gym.benchmarks.reading import observe_agent
from sync_gym.seeds import BLOCKS, parse_seeds
from sync_gym.state import State

_PROBLEMS = [Problem(N=N, K=K, P=P) for N, K, P in ((3, 1, 1), (10, 0.3, 4), (100, 2, 0.5))]


def _greedy_flow(lab: Lab, problem: Problem) -> tuple[Array, Array, Array, Array]:
    """At 200 starts: phi, r, the pairwise drift, and the compiled greedy control."""
    state = State._of(seeded_episodes(problem, BLOCKS["train"][:200], None))
    drift = problem.K * np.sin(state.phi[:, None, :] - state.phi[:, :, None]).mean(axis=2)
    return state.phi, state.r[:, None], drift, lab.agent("greedy").act(state)


def gradient_flow(lab: Lab) -> list[Check]:
    """Greedy is a gradient flow of r"""
    worst = 0.0
    for problem in _PROBLEMS:
        phi, r, drift, u = _greedy_flow(lab, problem)
        ascent = -np.sin(phi) / problem.N
        speed = problem.K * problem.N * r + np.sqrt(problem.P) / np.linalg.norm(ascent, axis=1, keepdims=True)
        worst = max(worst, np.abs(drift + u - speed * ascent).max())
    return [at_most("largest error of the identity", 4e-16, worst, 1e-12)]


def r_w_identity(lab: Lab) -> list[Check]:
    """The identity for dr/dt in r and w"""
    worst = 0.0
    for problem in _PROBLEMS:
        phi, r, drift, u = _greedy_flow(lab, problem)
        z, spare = np.exp(1j * phi), 1 - np.cos(2 * phi).mean(axis=1)
        rate = ((1j * z * (drift + u)).mean(axis=1) * z.mean(axis=1).conj()).real / r[:, 0]
        formula = problem.K * r[:, 0] / 2 * spare + np.sqrt(problem.P * spare / (2 * problem.N))
        worst = max(worst, np.abs(rate - formula).max())
    return [at_most("largest error of the identity", 0, worst, 1e-12)]


def _p99_penalties(N: int, M: int) -> list[float]:
    problems = (Problem(N=N, P=P) for P in (0.25, 10))
    return [greedy_penalty(cached_solve(one, M), cached_solve(one, M, greedy=True)).p99 for one in problems]


def penalty_and_power(lab: Lab) -> list[Check]:
    """The greedy penalty over a fortyfold range of P (the paper does not give its ends; ours are 0.25 and 10)"""
    checks = []
    for N, M, coarse, ends in ((3, 512, 256, (1.069, 1.057)), (4, 96 if lab.quick else 192, 64, (1.104, 1.109))):
        ours = _p99_penalties(N, M)
        lower = " and ".join(f"{100 * (p99 - 1):.1f}" for p99 in _p99_penalties(N, coarse))
        cause = f"the grid, which the paper does not give. At N = {N} ours has M = {M}, and M = {coarse} gives {lower}"
        for end, paper, found in zip(("low", "high"), ends, ours, strict=True):
            checks.append(of_a_grid(near_excess(f"p99 penalty at {end} P, N = {N}", paper, found, cause)))
        paper, change = (100 * abs(high - low) / (low - 1) for low, high in (ends, ours))
        checks.append(at_most(f"change of that excess, N = {N}, %", round(paper), change, 25))
    return checks


def w_at_matched_r(lab: Lab) -> list[Check]:
    """The learned policy lowers w, at N = 10"""
    learned, greedy = (observe_agent(lab.agent(name), Problem(N=10), "train") for name in (NETWORK, "greedy"))
    edges = np.linspace(0.1, 0.9, 9)
    ours, theirs = (
        np.histogram(one.r, edges, weights=one.moments()[:, 2])[0] / np.histogram(one.r, edges)[0]
        for one in (learned, greedy)
    )
    sin = np.sin(learned.phi)
    drift = learned.r * (sin**2).sum(axis=1)
    kept = (drift - (sin * learned.u).sum(axis=1)) / (drift + np.linalg.norm(sin, axis=1))
    return [
        at_least("smallest drop in w over 8 bins of r", 0, (theirs - ours).min(), 0.01),
        near("mean drop in w", 0.13, (theirs - ours).mean(), 0.05),
        near("instantaneous ascent given up, %", 5, 100 * (1 - kept.mean()), 3),
    ]


def _cross_ratio_drift(agent: Any) -> Array:
    """How far each start's cross-ratio has moved by the crossing, relative to 1 + its size."""
    problem, seeds = Problem(N=4), parse_seeds("frozen:1000")
    episodes = seeded_episodes(problem, seeds, None)

    def ratio() -> Array:
        a, b, c, d = np.exp(1j * wrapped_phases(episodes)).T
        return ((a - c) * (b - d) / ((a - d) * (b - c))).real

    before, moving = ratio(), episodes.status.running
    Runner(agent, episodes, seeds).run(problem.max_steps)
    return (np.abs(ratio() - before) / (1 + np.abs(before)))[moving]


def cross_ratio(lab: Lab) -> list[Check]:
    """Drift of the Moebius cross-ratio at N = 4 (medians; the paper does not define its measure)"""
    free, greedy, optimal = (_cross_ratio_drift(lab.agent(name)) for name in ("none", "greedy", "dp"))
    cause = f"the paper may give means. Ours are {free.mean():.1e}, {greedy.mean():.1e} and {optimal.mean():.2f}"
    median = near("dynamic programming", 0.16, np.median(optimal), 0.05, cause)
    return [
        at_most("uncontrolled", 8.6e-13, np.median(free), 1e-9),
        at_most("greedy", 2.3e-11, np.median(greedy), 1e-9),
        with_chance(median, resampled(np.median, optimal, size=1000)),
        near("starts whose drift under DP exceeds 1e-6, %", 99.4, 100 * (optimal > 1e-6).mean(), 2),
    ]
