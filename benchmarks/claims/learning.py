"""Claims about the main table and the trained policies. The policies are ours, trained with the paper's settings."""

from functools import partial

import numpy as np

from sync_gym import Problem, evaluate
from sync_gym._support.checks import Array
from sync_gym.benchmarks.claims._chance import (
    over_trainings,
    refitted,
    refitted_times,
    resampled,
    trained,
    trainings,
    with_chance,
)
from sync_gym.benchmarks.claims.lab import NETWORK, SIZES, Check, Lab, at_least, at_most, near, paper_table
from sync_gym.benchmarks.reading import ablate, imitate, observe_agent, project

_ONE_STEP = 0.0051
_PERCENTILES = {"median": 50, "p90": 90, "p99": 99}


def _times(lab: Lab, agent: str, N: int) -> Array:
    name = NETWORK if agent == "learned" else "harmonic-paper" if (agent, N) == ("harmonic", 10) else agent
    return lab.result(name, Problem(N=N)).times


def _statistic(name: str, times: Array) -> float:
    return float(times.mean() if name == "mean" else np.percentile(times, _PERCENTILES[name]))


def _gain(name: str, times: Array, baseline: Array) -> float:
    return 100 * (1 - _statistic(name, times) / _statistic(name, baseline))


def main_table(lab: Lab) -> list[Check]:
    """The main table: the rows of no control and of greedy"""
    return [
        near(f"{agent}, N = {N}, {name}", figure, _statistic(name, _times(lab, agent, N)), 0.0005)
        for (agent, N), paper in paper_table().items()
        if agent in ("none", "greedy")
        for name, figure in paper.items()
    ]


def _table_gains(lab: Lab, agent: str, mean_within: float, quantile_within: float) -> list[Check]:
    """Gains over greedy, within so many points, but never more than a third of the paper's gain.

    A cell in which the paper's agent is within a step of greedy claims no gain, and is left out.
    """
    checks = []
    for N in (N for name, N in paper_table() if name == agent):
        paper, greedy = paper_table()[agent, N], paper_table()["greedy", N]
        ours, our_greedy = _times(lab, agent, N), _times(lab, "greedy", N)
        refits = refitted_times(Problem(N=N)) if agent == "harmonic" and not lab.quick else []
        for name in (name for name in paper if greedy[name] - paper[name] > _ONE_STEP):
            gain = round(100 * (1 - paper[name] / greedy[name]), 2)
            within = min(mean_within if name == "mean" else quantile_within, gain / 3)
            check = near(f"gain in the {name}, N = {N}, %", gain, _gain(name, ours, our_greedy), within)
            # Greedy's percentiles are the paper's to the last digit, so resampling them would only widen the range.
            figure = partial(_gain, name, baseline=our_greedy)
            chances = [resampled(partial(_gain, name), ours, our_greedy) if name == "mean" else resampled(figure, ours)]
            checks.append(with_chance(check, *chances, *([refitted(figure, refits)] if refits else [])))
    return checks


def dp_rows(lab: Lab) -> list[Check]:
    """The main table: the DP rollout"""
    return _table_gains(lab, "dp", 0.13, 0.65)


def network_rows(lab: Lab) -> list[Check]:
    """The main table: the network"""
    return over_trainings(lab, lambda one: _table_gains(one, "learned", 0.9, 1.7))


def harmonic_rows(lab: Lab) -> list[Check]:
    """The main table: the two-constant law, with the paper's own constants at N = 10 and ours elsewhere"""
    return _table_gains(lab, "harmonic", 0.36, 1.6)


def _mean_coefficients(lab: Lab, N: int) -> Array:
    """Of the sines, and of the cosines."""
    bins = [one for one in project(observe_agent(lab.agent(NETWORK), Problem(N=N))) if 0.2 < one.r < 0.8]
    return np.mean([(one.sin, one.cos) for one in bins], axis=0)


def projection(lab: Lab) -> list[Check]:
    """The network's control, projected on harmonics (means over the bins of r from 0.2 to 0.8)"""
    checks = []
    for N in (10, 100):
        runs = np.array([_mean_coefficients(one, N) for one in trainings(lab)])
        a2, a3, largest = runs[:, 0, 1], runs[:, 0, 2], runs[:, 1, np.abs(runs[0, 1]).argmax()]
        largest = largest * np.sign(largest[0])  # with its sign, another training may lie on the other side of 0
        checks += [
            with_chance(near(f"a2, N = {N}", 0.5, a2[0], 0.15), trained(a2)),
            with_chance(near(f"a3, N = {N}", -0.25, a3[0], 0.1), trained(a3)),
            with_chance(at_most(f"largest cosine coefficient, N = {N}", 0, largest[0], 0.05), trained(largest)),
        ]
    return checks


def _retrained_gains(lab: Lab) -> list[Check]:
    ours, greedy, affine = (lab.result(name, Problem(N=100)).times for name in ("learned", "greedy", "affine"))
    figure, gain = partial(_gain, "mean"), round(100 * (1 - 4.070 / paper_table()["greedy", 100]["mean"]), 2)
    return [
        with_chance(near(what, paper, figure(ours, other), within), resampled(figure, ours, other, size=2000))
        for what, paper, other, within in (
            ("gain, %", gain, greedy, 0.5),
            ("its lead over the searched affine law, %", 0.55, affine, 0.3),
        )
    ]


def retrained_network(lab: Lab) -> list[Check]:
    """The network retrained with a horizon that holds the crossing, at N = 100 (the paper's 4.070; our `learned`)"""
    return over_trainings(lab, _retrained_gains)


def ablation(lab: Lab) -> list[Check]:
    """Ablating the moments that the network's coefficients depend on"""
    checks, agent = [], lab.agent(NETWORK)
    for N, shares in ((10, (79, 81, 79, 92, 96)), (100, (94, 94, 94, 97, 100))):
        problem = Problem(N=N)
        rows = ablate(agent, problem, observe_agent(agent, problem), seeds="frozen:1000" if lab.quick else "frozen")
        checks += [
            near(
                f"share kept with {', '.join(row.moments) or 'constants'}, N = {N}, %",
                paper,
                100 * row.share,
                6,
            )
            for row, paper in zip(rows, shares, strict=True)
        ]
    return checks


def trained_orders(lab: Lab) -> list[Check]:
    """Policies trained with H = 1, 2 and 3"""
    paper = {
        "learned-h1": (0.94, 2.89, 8.28, 10.17, 6.64, 3.05),
        "learned-h2": (0.90, 3.08, 10.67, 13.84, 11.28, 8.61),
        NETWORK: (0.98, 3.30, 10.69, 14.70, 13.89, 12.11),
    }
    checks = []
    for H, (name, gains) in enumerate(paper.items(), 1):
        for N, gain in zip(SIZES, gains, strict=True):
            ours = lab.gain(name, Problem(N=N))
            checks.append(
                near(
                    f"gain, H = {H}, N = {N}, %",
                    gain,
                    ours,
                    min(0.5 if N < 10 else 1.5, gain / 3),
                )
            )
    return checks


def ppo_against_pipeline(lab: Lab) -> list[Check]:
    """The network trained by PPO alone, starting from greedy (our `ppo`), against the three-stage pipeline"""
    return [
        at_most(
            f"PPO's excess time, N = {N}, %",
            paper,
            100 * (lab.mean("ppo", Problem(N=N)) / lab.mean(NETWORK, Problem(N=N)) - 1),
            paper + 0.3,
        )
        for N, paper in ((10, 0.7), (100, 2.2))
    ]


def _share(law: Array, network: Array, greedy: Array) -> float:
    return 100 * _gain("mean", law, greedy) / _gain("mean", network, greedy)


def _read_law(lab: Lab) -> list[Check]:
    checks, read = [], imitate(observe_agent(lab.agent(NETWORK), Problem(N=20))).agent
    for N in SIZES:
        times = evaluate(read, Problem(N=N)).times, _times(lab, "learned", N), _times(lab, "greedy", N)
        check = at_least(f"share of the network's gain that the read law keeps, N = {N}, %", 97, _share(*times), 94)
        checks.append(with_chance(check, resampled(_share, *times)))
    return checks


def affine_law(lab: Lab) -> list[Check]:
    """The affine law: searched against measured time, and read from the network at one size (ours: N = 20)"""
    return [
        near(
            "gain of the searched law (the paper's 4.093), N = 100, %", 12.45, lab.gain("affine", Problem(N=100)), 0.43
        ),
        *over_trainings(lab, _read_law),
    ]
