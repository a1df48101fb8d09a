"""Claims about the main table and the trained policies. The policies are ours, trained by the paper's recipe."""

import numpy as np

from sync_gym import Problem
from sync_gym.benchmarks.claims.lab import SIZES, Check, Lab, at_least, at_most, near, paper_table
from sync_gym.benchmarks.reading import ablate, imitate, observe_agent

_TRAINED_LONGER = (
    "our network is fine-tuned over a mix of N with a horizon that holds the crossing, and is faster than the paper's"
)
_OWN_CONSTANTS = (
    "the paper does not give its constants for each N; ours minimize the mean, and the tail is more sensitive"
)
_LARGER_GAIN = "our network gains more than the paper's, so a law of the same quality is a smaller share of it"
_ONE_SIZE = "our network adapts to N and gains more than the paper's, and the paper does not say at which N it fitted"


def main_table(lab: Lab) -> list[Check]:
    """The main table"""
    checks = []
    for (agent, N), paper in paper_table().items():
        times = lab.result(agent, Problem(N=N)).times
        for (name, figure), ours in zip(
            paper.items(), (times.mean(), *np.percentile(times, [50, 90, 99])), strict=True
        ):
            within = {
                "none": 0.0005,
                "greedy": 0.0005,
                "dp": 0.001 if name == "mean" else 0.01,
                "harmonic": figure * (0.004 if name == "mean" else 0.02),
                "learned": figure * (0.01 if name == "mean" else 0.02),
            }[agent]
            cause = {"learned": _TRAINED_LONGER * bool(ours < figure), "harmonic": _OWN_CONSTANTS}.get(agent, "")
            checks.append(near(f"{agent}, N = {N}, {name}", figure, ours, within, cause))
    return checks


def ablation(lab: Lab) -> list[Check]:
    """Ablating the moments that the network's coefficients depend on"""
    checks, agent = [], lab.agent("learned")
    for N, shares in ((10, (79, 81, 79, 92, 96)), (100, (94, 94, 94, 97, 100))):
        problem = Problem(N=N)
        rows = ablate(agent, problem, observe_agent(agent, problem), seeds="frozen:1000" if lab.quick else "frozen")
        checks += [
            near(
                f"share kept with {', '.join(row.moments) or 'constants'}, N = {N}, %",
                paper,
                100 * row.share,
                6,
                _LARGER_GAIN,
            )
            for row, paper in zip(rows, shares, strict=True)
        ]
    return checks


def trained_orders(lab: Lab) -> list[Check]:
    """Policies trained with H = 1, 2 and 3"""
    paper = {
        "learned-h1": (0.94, 2.89, 8.28, 10.17, 6.64, 3.05),
        "learned-h2": (0.90, 3.08, 10.67, 13.84, 11.28, 8.61),
        "learned": (0.98, 3.30, 10.69, 14.70, 13.89, 12.11),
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
                    0.5 if N < 10 else 1.5,
                    _TRAINED_LONGER * (ours > gain),
                )
            )
    return checks


def ppo_against_pipeline(lab: Lab) -> list[Check]:
    """PPO from scratch against the three-stage pipeline"""
    return [
        at_most(
            f"PPO's excess time, N = {N}, %",
            paper,
            100 * (lab.mean("ppo", Problem(N=N)) / lab.mean("learned", Problem(N=N)) - 1),
            paper + 0.3,
        )
        for N, paper in ((10, 0.7), (100, 2.2))
    ]


def affine_law(lab: Lab) -> list[Check]:
    """The affine law: searched against measured time, and read from the network at one size (ours: N = 20)"""
    read = imitate(observe_agent(lab.agent("learned"), Problem(N=20))).agent
    shares = {N: 100 * lab.gain(read, Problem(N=N)) / lab.gain("learned", Problem(N=N)) for N in SIZES}
    return [
        near("mean time of the searched law, N = 100", 4.093, lab.mean("affine", Problem(N=100)), 0.02),
        *(
            at_least(f"share of the network's gain that the read law keeps, N = {N}, %", 97, shares[N], 94, _ONE_SIZE)
            for N in SIZES
        ),
    ]
