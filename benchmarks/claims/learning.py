"""Claims about the main table and the trained policies. The policies are ours, trained with the paper's settings."""

import numpy as np

from sync_gym import Problem
from sync_gym.benchmarks.claims.lab import NETWORK, SIZES, Check, Lab, at_least, at_most, near, paper_table
from sync_gym.benchmarks.reading import ablate, imitate, observe_agent, project

_ONE_STEP = 0.0051


def _statistics(lab: Lab, agent: str, N: int) -> tuple[float, ...]:
    name = NETWORK if agent == "learned" else "harmonic-paper" if (agent, N) == ("harmonic", 10) else agent
    times = lab.result(name, Problem(N=N)).times
    return times.mean(), *np.percentile(times, [50, 90, 99])


def main_table(lab: Lab) -> list[Check]:
    """The main table: the rows of no control and of greedy"""
    return [
        near(f"{agent}, N = {N}, {name}", figure, ours, 0.0005)
        for (agent, N), paper in paper_table().items()
        if agent in ("none", "greedy")
        for (name, figure), ours in zip(paper.items(), _statistics(lab, agent, N), strict=True)
    ]


def _table_gains(lab: Lab, agent: str, mean_within: float, quantile_within: float) -> list[Check]:
    """Gains over greedy, within so many points, but never more than a third of the paper's gain.

    A cell in which the paper's agent is within a step of greedy claims no gain, and is left out.
    """
    checks = []
    for N in (N for name, N in paper_table() if name == agent):
        paper, greedy = paper_table()[agent, N], paper_table()["greedy", N]
        for name, ours, our_greedy in zip(
            paper, _statistics(lab, agent, N), _statistics(lab, "greedy", N), strict=True
        ):
            if greedy[name] - paper[name] > _ONE_STEP:
                gain = round(100 * (1 - paper[name] / greedy[name]), 2)
                within = min(mean_within if name == "mean" else quantile_within, gain / 3)
                checks.append(near(f"gain in the {name}, N = {N}, %", gain, 100 * (1 - ours / our_greedy), within))
    return checks


def dp_rows(lab: Lab) -> list[Check]:
    """The main table: the DP rollout"""
    return _table_gains(lab, "dp", 0.13, 0.65)


def network_rows(lab: Lab) -> list[Check]:
    """The main table: the network"""
    return _table_gains(lab, "learned", 0.9, 1.7)


def harmonic_rows(lab: Lab) -> list[Check]:
    """The main table: the two-constant law, with the paper's own constants at N = 10 and ours elsewhere"""
    return _table_gains(lab, "harmonic", 0.36, 1.6)


def projection(lab: Lab) -> list[Check]:
    """The network's control, projected on harmonics (means over the bins of r from 0.2 to 0.8)"""
    checks = []
    for N in (10, 100):
        bins = [one for one in project(observe_agent(lab.agent(NETWORK), Problem(N=N))) if 0.2 < one.r < 0.8]
        sin, cos = np.mean([one.sin for one in bins], axis=0), np.mean([one.cos for one in bins], axis=0)
        checks += [near(f"a2, N = {N}", 0.5, sin[1], 0.15), near(f"a3, N = {N}", -0.25, sin[2], 0.1)]
        checks.append(at_most(f"largest cosine coefficient, N = {N}", 0, np.abs(cos).max(), 0.05))
    return checks


def retrained_network(lab: Lab) -> list[Check]:
    """The network retrained with a horizon that holds the crossing, at N = 100 (the paper's 4.070; our `learned`)"""
    hundred, greedy = Problem(N=100), paper_table()["greedy", 100]["mean"]
    ahead = 100 * (1 - lab.mean("learned", hundred) / lab.mean("affine", hundred))
    return [
        near("gain, %", round(100 * (1 - 4.070 / greedy), 2), lab.gain("learned", hundred), 0.5),
        near("its lead over the searched affine law, %", 0.55, ahead, 0.3),
    ]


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
    """PPO from scratch against the three-stage pipeline"""
    return [
        at_most(
            f"PPO's excess time, N = {N}, %",
            paper,
            100 * (lab.mean("ppo", Problem(N=N)) / lab.mean(NETWORK, Problem(N=N)) - 1),
            paper + 0.3,
        )
        for N, paper in ((10, 0.7), (100, 2.2))
    ]


def affine_law(lab: Lab) -> list[Check]:
    """The affine law: searched against measured time, and read from the network at one size (ours: N = 20)"""
    read = imitate(observe_agent(lab.agent(NETWORK), Problem(N=20))).agent
    shares = {N: 100 * lab.gain(read, Problem(N=N)) / lab.gain(NETWORK, Problem(N=N)) for N in SIZES}
    return [
        near(
            "gain of the searched law (the paper's 4.093), N = 100, %", 12.45, lab.gain("affine", Problem(N=100)), 0.43
        ),
        *(
            at_least(f"share of the network's gain that the read law keeps, N = {N}, %", 97, shares[N], 94)
            for N in SIZES
        ),
    ]
