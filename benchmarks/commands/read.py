"""`sync-gym read`."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sync_gym._command.options import ProblemOptions
from sync_gym._support.checks import whole
from sync_gym._support.files import FIGURE_SUFFIXES, check_writable, save_figure
from sync_gym.benchmarks.board.charts import new_chart
from sync_gym.benchmarks.board.entrants import parse_entrant
from sync_gym.benchmarks.board.reports import print_table
from sync_gym.benchmarks.reading import Projection, ablate, observe_agent, project
from sync_gym.seeds import refuse_frozen


@dataclass
class Config:
    """Project an agent's control on circular harmonics, and ablate the moments that its coefficients use."""

    agent: str = "learned"
    """As for bench."""
    problem: ProblemOptions = field(default_factory=ProblemOptions)
    order: int = 3
    """H, the number of harmonics."""
    bins: int = 9
    """Bins of r."""
    seeds: str = "train:200"
    """Seeds to read on. Frozen seeds are refused."""
    score_seeds: str = "select"
    """Held-out seeds to score the ablated laws on. Frozen seeds are refused."""
    out: Path | None = None
    """Save the affine law in all five moments as an agent (.safetensors)."""
    figure: Path | None = None
    """Draw the coefficients against r (.png, .pdf or .svg)."""


def draw_projection(bins: list[Projection], path: Path) -> None:
    figure, (sines, cosines, missed) = new_chart(11, 3.7, 3)
    r = [one.r for one in bins]
    for axes, values, letter, wave in (
        (sines, [one.sin for one in bins], "a", "sin"),
        (cosines, [one.cos for one in bins], "b", "cos"),
    ):
        for k, series in enumerate(np.transpose(values), 1):
            axes.plot(r, series, marker="o", markersize=3, label=f"${letter}_{{{k}}}$")
        axes.set(xlabel="r", title=rf"coefficients of $\{wave}\,k\phi$", ylim=sines.get_ylim())
        axes.legend(
            frameon=False,
            ncols=6,
            fontsize=8,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.2),
            handlelength=1,
            columnspacing=1,
        )
    missed.plot(r, [one.residual for one in bins], marker="o", markersize=3, label="these coefficients")
    missed.plot(r, [one.basis_residual for one in bins], marker="o", markersize=3, label="fitted to each state")
    missed.set(xlabel="r", title="share of the power missed")
    missed.legend(frameon=False, fontsize=8)
    save_figure(figure, path)


def main(config: Config) -> None:
    for path, suffixes in ((config.out, (".safetensors",)), (config.figure, FIGURE_SUFFIXES)):
        if path:
            check_writable(path, *suffixes)
    whole("the number of -N options", len(config.problem.N), 0, 1)
    problems, theta0 = config.problem.resolve(default_sizes=(100,))
    if theta0 is not None:
        raise ValueError("reading draws its starts from --seeds; --theta0 does not apply")
    problem, agent, held_out = (
        problems[-1],
        parse_entrant(config.agent).agent,
        refuse_frozen(config.score_seeds),
    )
    behaviour = observe_agent(agent, problem, config.seeds)
    bins = project(behaviour, config.order, config.bins)
    print(f"N = {problem.N}: u ~ sum_k a_k sin(k phi) + b_k cos(k phi); residuals are shares of the control's power")
    names = [f"{letter}{k}" for letter in "ab" for k in range(1, config.order + 1)]
    rows = [
        [
            f"{one.r:.2f}",
            str(one.states),
            *(f"{value:z.2f}" for value in (*one.sin, *one.cos)),
            f"{one.residual:.1%}",
            f"{one.basis_residual:.1%}",
        ]
        for one in bins
    ]
    print_table([["r", "states", *names, "residual", "outside the basis"], *rows], 0)

    ablations = ablate(agent, problem, behaviour, config.order, held_out)
    print(f"\nLaws fitted to this control, scored on seeds {config.score_seeds}")
    rows = [
        [
            ", ".join(one.moments) or "nothing",
            f"{one.mean:.3f}",
            "" if np.isnan(one.share) else f"{one.share:.0%}",
        ]
        for one in ablations
    ]
    print_table([["coefficients depend on", "mean", "share of the gain"], *rows], 1)
    print(f"\n{ablations[-1].law}")
    if config.out:
        ablations[-1].law.save(config.out)
        print(f"Score it: sync-gym bench --agent {config.out} --seeds select")
    if config.figure:
        draw_projection(bins, config.figure)
