"""Claims about exact minimum times and the bound."""

import numpy as np

from dp_oracle import cached_solve, greedy_penalty, level_set_spread, solve_semi_lagrangian
from dp_oracle.figure import draw_fields
from dp_oracle.statistics import relative_difference
from sync_gym import Problem, evaluate
from sync_gym._support.checks import Array
from sync_gym.benchmarks.claims.lab import SIZES, Check, Lab, at_least, at_most, near
from sync_gym.seeds import seeded_starts
from sync_gym.theory import lower_bound, order_parameter

_BINNING = "the paper does not give its bins of r, and the spread moves with their width; ours are 20 equal bins"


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


def dynamic_programming(lab: Lab) -> list[Check]:
    """Dynamic programming at N = 3, 4 and 5"""
    sizes = {3: 512, 4: 128 if lab.quick else 256, 5: 32 if lab.quick else 64}
    best = {N: cached_solve(Problem(N=N), M) for N, M in sizes.items()}
    slow = {N: cached_solve(Problem(N=N), sizes[N], greedy=True) for N in (3, 4)}
    draw_fields(best[3], slow[3], lab.folder / "n3_fields.png")
    checks = [
        near("level-set spread, N = 3", 0.224, level_set_spread(best[3]), 0.035, _BINNING),
        near("level-set spread, N = 4", 0.403, level_set_spread(best[4]), 0.06, _BINNING),
        at_least("level-set spread, N = 5", 0.447, level_set_spread(best[5]), 0.4, _BINNING),
    ]
    for N, mean, tail in ((3, 1.0, 5.8), (4, 3.5, 17)):
        ours, greedy = (np.percentile(lab.result(name, Problem(N=N)).times, 99) for name in ("dp", "greedy"))
        checks.append(near(f"mean gain of the rollout, N = {N}, %", mean, lab.gain("dp", Problem(N=N)), 0.1))
        checks.append(near(f"p99 gain of the rollout, N = {N}, %", tail, 100 * (1 - ours / greedy), 0.7))
    climbing = "the ratio climbs as viscosity falls; ours is the tightest valid bound, and the paper gives none"
    checks += [
        near("worst greedy penalty, N = 3", 1.148, greedy_penalty(best[3], slow[3]).worst, 0.03, climbing),
        near(
            f"worst greedy penalty, N = 4, M = {sizes[4]} (paper: 256)",
            1.134,
            greedy_penalty(best[4], slow[4]).worst,
            0.03,
            climbing,
        ),
        at_most(
            "Lax-Friedrichs against semi-Lagrangian, %",
            0.6,
            100 * relative_difference(best[3], solve_semi_lagrangian(Problem(N=3))),
            0.65,
        ),
    ]
    if lab.retrain:
        finest = (cached_solve(Problem(N=4), 512, greedy=greedy) for greedy in (False, True))
        checks.append(
            near("worst greedy penalty, N = 4, M = 512", 1.244, greedy_penalty(*finest).worst, 0.03, climbing)
        )
    return checks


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
