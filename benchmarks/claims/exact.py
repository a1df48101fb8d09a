"""Claims about exact minimum times and the bound."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from dp_oracle import cached_solve, greedy_penalty, level_set_spread, solve_semi_lagrangian
from dp_oracle.figure import draw_fields
from dp_oracle.statistics import relative_difference
from sync_gym import Problem, evaluate
from sync_gym._support.checks import Array
from sync_gym.benchmarks.claims._chance import of_a_grid
from sync_gym.benchmarks.claims.lab import SIZES, Check, Lab, at_most, near, near_excess, not_comparable
from sync_gym.seeds import seeded_starts
from sync_gym.theory import lower_bound, order_parameter

_BINNING = "the paper takes the range within bins of r whose width it does not give, and that width adds to the range"


def _bounds(problem: Problem) -> Array:
    return lower_bound(problem, order_parameter(seeded_starts(problem, "frozen").theta))


def closed_form(lab: Lab) -> list[Check]:
    """The closed form at N = 2"""
    pair = Problem(N=2)
    exact, fine = _bounds(pair).mean(), lab.mean("greedy", Problem(N=2, dt=5e-5))
    return [
        at_most("RK4 at dt = 5e-5 against the closed form, %", 0.02, 100 * abs(fine / exact - 1), 0.02),
        near("measured time / closed form at dt = 0.005", 1.004, lab.mean("greedy", pair) / exact, 0.001),
    ]


def _resolutions(lab: Lab) -> dict[int, int]:
    return {3: 512, 4: 128 if lab.quick else 256, 5: 32 if lab.quick else 64}


def level_sets(lab: Lab) -> list[Check]:
    """From N = 3 on, the minimum time is not a function of r alone"""
    spreads = {N: level_set_spread(cached_solve(Problem(N=N), M)) for N, M in _resolutions(lab).items()}
    return [
        at_most("spread at fixed r, N = 2", 0, level_set_spread(cached_solve(Problem(N=2))), 0.001),
        *(
            Check(f"spread at fixed r, N = {N}", "above 0", spread, ">= 0.05", 0.05, np.inf)
            for N, spread in spreads.items()
        ),
        *(
            not_comparable(f"its size, N = {N}", paper, spreads[N], _BINNING)
            for N, paper in ((3, 0.224), (4, 0.403), (5, 0.447))
        ),
    ]


def dynamic_programming(lab: Lab) -> list[Check]:
    """Dynamic programming at N = 3 and 4"""
    sizes = _resolutions(lab)
    best, slow = ({N: cached_solve(Problem(N=N), sizes[N], greedy=greedy) for N in (3, 4)} for greedy in (False, True))
    draw_fields(best[3], slow[3], lab.folder / "n3_fields.png")
    checks = []
    for N, mean, tail in ((3, 1.0, 5.8), (4, 3.5, 17)):
        ours, greedy = (np.percentile(lab.result(name, Problem(N=N)).times, 99) for name in ("dp", "greedy"))
        checks.append(near(f"mean gain of the rollout, N = {N}, %", mean, lab.gain("dp", Problem(N=N)), 0.1))
        checks.append(near(f"p99 gain of the rollout, N = {N}, %", tail, 100 * (1 - ours / greedy), 0.7))
    difference = 100 * relative_difference(best[3], solve_semi_lagrangian(Problem(N=3)))
    worst = {N: greedy_penalty(best[N], slow[N]).worst for N in (3, 4)}
    checks += [
        of_a_grid(near_excess("worst greedy penalty, N = 3", 1.148, worst[3])),
        of_a_grid(near_excess(f"worst penalty, N = 4, M = {sizes[4]} (paper: 256)", 1.134, worst[4])),
        at_most("Lax-Friedrichs against semi-Lagrangian, %", 0.6, difference, 0.65),
    ]
    if lab.retrain:
        finest = (cached_solve(Problem(N=4), 512, greedy=greedy) for greedy in (False, True))
        checks.append(of_a_grid(near_excess("worst penalty, N = 4, M = 512", 1.244, greedy_penalty(*finest).worst)))
    return checks


def odd_bound(lab: Lab) -> list[Check]:
    """At N = 3 no state has sum sin^2(phi) = N (1 - r^2), and its true maximum raises the bound"""
    problem = Problem(N=3)
    r = np.linspace(0, problem.r_target, 951)
    # Given r and one phase, the other two sum to w, so they lie at +-arccos(|w| / 2) from its direction.
    first = np.exp(1j * np.linspace(0, np.pi, 2001))
    w = 3 * r[:, None] - first
    squared_length = np.maximum(np.abs(w) ** 2, 1e-300)
    sines = first.imag**2 + w.imag**2 / 2 + 2 * w.real**2 * (1 / squared_length - 1 / 4)
    most = np.max(sines, axis=1, where=squared_length <= 4, initial=0)
    elapsed = cumulative_trapezoid(3 / (problem.K * r * most + np.sqrt(problem.P * most)), r, initial=0)
    starts = order_parameter(seeded_starts(problem, "frozen").theta)
    raised = np.mean(elapsed[-1] - np.interp(starts, r, elapsed))
    return [near("mean bound, N = 3", 0.715, raised, 0.002)]


def bound(lab: Lab) -> list[Check]:
    """The lower bound, and the bracket on T* at N = 100"""
    violations = 0
    for problem in (Problem(N=N) for N in (2, *SIZES)):
        floor = _bounds(problem) - 1e-9
        names = ["greedy", "geometric", "learned", *["dp"] * (problem.N < 5), *["champion"] * (not lab.quick)]
        violations += sum(int((lab.result(name, problem).times < floor).sum()) for name in names)
    count, hundred = 100 if lab.quick else 5000, Problem(N=100)
    expert = evaluate(lab.agent("expert"), hundred, f"frozen:{count}")
    violations += int((expert.times < _bounds(hundred)[:count] - 1e-9).sum())
    return [
        at_most("times below the bound, over all agents and N", 0, violations, 0),
        near("mean bound, N = 3", 0.667, _bounds(Problem(N=3)).mean(), 0.001),
        near("lower end of the bracket (the paper's seeds differ)", 2.630, _bounds(hundred).mean(), 0.03),
        at_most(f"upper end: our expert on {count} frozen seeds", 3.990, expert.mean, 3.990),
    ]
