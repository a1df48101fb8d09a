"""Claims about laws with constant coefficients."""

from itertools import product

import numpy as np

from sync_gym import Problem, evaluate
from sync_gym._support.checks import Array
from sync_gym._support.files import save_figure
from sync_gym.agents.affine import Affine
from sync_gym.agents.harmonic import Harmonic
from sync_gym.baselines.constants import grid_search, tune_harmonic
from sync_gym.baselines.law import Law, fit_law
from sync_gym.baselines.search import mean_time, minimize, search_problem
from sync_gym.benchmarks.board.charts import new_chart, size_axis
from sync_gym.benchmarks.board.ranking import _percent_fall
from sync_gym.benchmarks.claims._chance import PAPERS_FIT, resampled, with_chance
from sync_gym.benchmarks.claims.lab import (
    NETWORK,
    SIZES,
    Check,
    Lab,
    at_least,
    at_most,
    between,
    near,
    not_comparable,
    paper_table,
)
from sync_gym.seeds import parse_seeds

TEN, HUNDRED = Problem(N=10), Problem(N=100)


def _papers_law() -> Harmonic:
    """The two constants tuned at N = 100, held fixed."""
    return Harmonic(sin=Harmonic().series(HUNDRED)[0].tolist())


def _sloped(constants: np.ndarray) -> Affine:
    matrix = Law.harmonic(2).numbers
    matrix[1, :2] = constants
    return Affine({"matrix": matrix})


def _fit_one_term(lab: Lab, problem: Problem) -> tuple[float, np.ndarray]:
    score = mean_time(search_problem(problem, lab.fit_seeds, 2), lab.fit_seeds)
    (c,) = grid_search(lambda c: score(Harmonic(c, 0)), [(0.3, 0.4, 0.5)], (0.025,))
    return c, minimize(lambda line: score(_sloped(line)), np.array([c, 0]), 0.15, 60 if lab.quick else 150)


def one_term(lab: Lab) -> list[Check]:
    """The law with one extra term, c sin(2 phi)"""
    checks = []
    for N, constant_share, sloped_share in ((10, 62, 68), (100, 65, 71)):
        c, line = _fit_one_term(lab, Problem(N=N))
        c0, c1 = line
        checks += [
            between(f"best c, N = {N}", 0.4, 0.45, c, 0.05),
            near(
                f"share of the paper's network's gain with c, N = {N}, %",
                constant_share,
                lab.share(Harmonic(c, 0), N),
                5,
            ),
            near(
                f"share with c(r) = {c0:.2f} {c1:+.2f} r, N = {N}, %",
                sloped_share,
                lab.share(_sloped(line), N),
                5,
            ),
            at_most(f"slope of c(r) is negative, N = {N}", 0, c1, -0.05),
        ]
    return checks


def flat_optimum(lab: Lab) -> list[Check]:
    """The flat optimum in (a2, a3) at N = 100"""
    seeds = "frozen:1000" if lab.quick else "frozen"
    region = list(product((0.65, 0.75, 0.85), (-0.45, -0.4, -0.35)))
    laws = [*(Harmonic(a2, a3) for a2, a3 in region), Harmonic()]
    times = np.column_stack([evaluate(law, HUNDRED, seeds).times for law in laws])

    def excess(sample: Array) -> float:
        """The last column is the shipped optimum, which may lie outside the region."""
        means = sample.mean(axis=0)
        return float(means[:-1].max() - means.min())

    worst = region[times.mean(axis=0)[:-1].argmax()]
    check = at_most(f"excess over the best, at its worst point {worst}", 0.01, excess(times), 0.015)
    return [with_chance(check, resampled(excess, times, size=PAPERS_FIT))]


def two_cluster_lock(lab: Lab) -> list[Check]:
    """The two-cluster lock at N = 10 with a3 = 0"""
    seeds = "frozen:1000" if lab.quick else "frozen"
    results = [evaluate(Harmonic(a2, 0), TEN, seeds) for a2 in (0.65, 0.75)]
    reach = max(float(result.reached[result.times > 0].mean()) for result in results)
    return [
        at_most("reach rate at a2 = 0.65 and 0.75, %", 0, 100 * reach, 0.5),
        near("median final r at a2 = 0.65", 0.9417, np.median(results[0].final_r), 0.002),
    ]


def _gains_by_order(lab: Lab, problem: Problem, orders: range) -> dict[int, float]:
    """Each order starts from the fit of the one below."""
    gains, previous = {}, Law.harmonic(1)
    for order in orders:
        law, below = Law.harmonic(order), len(previous.numbers) // 2
        law.numbers.reshape(2, order, -1)[:, :below] = previous.numbers.reshape(2, below, -1)
        previous = fit_law(law, problem, lab.fit_seeds, evaluations=(25 if lab.quick else 70) * (2 * order - 1))
        gains[order] = lab.gain(previous.agent, problem)
    return gains


def constant_orders(lab: Lab) -> list[Check]:
    """Constant coefficients up to order H, and the two-constant law's share"""
    gains = {N: _gains_by_order(lab, Problem(N=N), range(1, 7 if lab.quick else 11)) for N in (4, 10, 20, 100)}
    shares = {N: lab.share("harmonic", N) for N in (10, 100)}
    # The paper's table is too coarse to divide by at small N, so the figure uses our measured network.
    measured = [100 * lab.gain("harmonic", Problem(N=N)) / lab.gain(NETWORK, Problem(N=N)) for N in SIZES]
    figure, (left, right) = new_chart(10, 3.6, 2)
    for N, by_order in gains.items():
        (line,) = left.plot(list(by_order), list(by_order.values()), marker="o", markersize=4, label=f"N = {N}")
        left.axhline(lab.gain("geometric", Problem(N=N)), color=line.get_color(), linestyle=":", linewidth=1)
    left.set(
        xlabel="harmonic order H",
        ylabel="gain over greedy (%)",
        title="Constant coefficients (dotted: geometric)",
    )
    left.legend(frameon=False, loc="lower right", ncols=4, fontsize=8)
    right.plot(SIZES, measured, marker="o", markersize=4)
    right.set(ylabel="share of the gain of our network (%)", title="The two-constant law")
    size_axis(right, SIZES)
    save_figure(figure, lab.folder / "harmonic_law.png")

    checks = [
        at_most(f"gain at H = 1, N = {N}, %", paper, gains[N][1], 0.1)
        for N, paper in ((4, -0.45), (10, -0.24), (20, -0.42), (100, -0.23))
    ]
    checks += [
        near(f"gain at H = {H}, N = 100, %", paper, gains[100][H], 0.7)
        for H, paper in enumerate((7.4, 11.4, 13.3, 14.4, 14.9), 2)
    ]
    law, told = "two-constant law's share of the gain of", ((10, 84), (100, 99))
    why = "the figure shows the share of our network's gain, which is larger than the gain in the paper's table"
    exhausted = at_most("gains are exhausted: geometric's gain, N = 100, %", 15.1, lab.gain("geometric", HUNDRED), 15.5)
    times = (lab.result(name, HUNDRED).times for name in ("geometric", "greedy"))
    return [
        *checks,
        with_chance(exhausted, resampled(lambda law, greedy: float(_percent_fall(law, greedy)), *times, size=1000)),
        *(near(f"{law} the network in the paper's table, N = {N}, %", paper, shares[N], 3) for N, paper in told),
        *(not_comparable(f"{law} our network, N = {N}, %", paper, measured[SIZES.index(N)], why) for N, paper in told),
    ]


def power(lab: Lab) -> list[Check]:
    """The constants over a sixteenfold range of P, at N = 10"""
    checks = []
    for P in (0.25, 0.5, 1, 2, 4):
        problem = Problem(N=10, P=P)
        a2, a3 = tune_harmonic(problem, parse_seeds("train"))
        checks.append(between(f"gain at P = {P}, %", 8.3, 9.1, lab.gain(Harmonic(a2, a3), problem), 0.3))
        if P >= 0.5:
            checks += [near(f"a2 at P = {P}", 0.65, a2, 0.1), near(f"a3 at P = {P}", -0.25, a3, 0.1)]
    return checks


def large_populations(lab: Lab) -> list[Check]:
    """The law with fixed constants at N = 200, 500 and 1000"""
    checks, misses, seeds = [], 0, "frozen:300" if lab.quick else "frozen"
    for N, paper in ((200, 10.3), (500, 7.9), (1000, 5.9)):
        ours, greedy = (evaluate(agent, Problem(N=N), seeds) for agent in (_papers_law(), lab.agent("greedy")))
        checks.append(near(f"gain at N = {N}, %", paper, 100 * (1 - ours.mean / greedy.mean), 0.7))
        misses += int((~ours.reached).sum())
    return [*checks, at_most("trajectories that miss the target", 0, misses, 0)]


def frequencies(lab: Lab) -> list[Check]:
    """The law under a frequency spread, at N = 100"""
    seeds = "frozen:1000" if lab.quick else "frozen"
    (mild, mild_greedy), (wide, wide_greedy) = (
        [evaluate(agent, Problem(N=100, omega_std=spread), seeds) for agent in (_papers_law(), lab.agent("greedy"))]
        for spread in (0.2, 0.4)
    )
    table = paper_table()
    kept = (mild_greedy.mean - mild.mean) / (table["greedy", 100]["mean"] - table["harmonic", 100]["mean"])
    return [
        at_least("share of its time saving that is left at a spread of 0.2, %", 100, 100 * kept, 80),
        at_least(
            "greedy's reach rate minus the law's at 0.4, points",
            0,
            100 * (wide_greedy.reach_rate - wide.reach_rate),
            1,
        ),
    ]
