"""Draw the tracks' pictures, each on the select seed where its agents' scores are nearest their medians."""

from pathlib import Path

import numpy as np

from sync_gym import evaluate, get_track
from sync_gym._command.main import main
from sync_gym._rendering.scene import COLOURS
from sync_gym._support.files import save_figure
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.charts import new_chart
from sync_gym.benchmarks.board.entrants import parse_entrant
from sync_gym.benchmarks.commands.play import record
from sync_gym.seeds import BLOCKS

IMAGES = Path(__file__).parents[1] / "images"
AGENTS = {
    "desync": ("greedy", "proportional", "split"),
    "swarm": ("none", "greedy", "rainbow"),
    "grid": ("none", "droop", "lqr"),
    "delays": ("none", "greedy", "echo", "ppo-shared"),
    "rhythm": ("none", "delayed", "adaptive"),
}


def draw_delays(names: tuple[str, ...], seed: int) -> None:
    """A circle of phases cannot show a delay, so this track has a picture of its own."""
    problem = get_track("delays").problem()
    figure, (left, right) = new_chart(9, 3.2, 2)
    weights, quarter = problem.coupling.matrix.toarray().ravel(), np.pi / 2 / problem.omega_mean
    edges = problem.dt * (np.arange(0, 70, 3) + 0.5)
    left.hist(np.ravel(problem.system.delays), edges, weights=100 * weights / weights.sum(), color="0.55", rwidth=0.9)
    left.axvspan(quarter, 3 * quarter, color=COLOURS[1], alpha=0.12, linewidth=0, zorder=0)
    left.text(
        2.3 * quarter, 0.95 * left.get_ylim()[1], "over a quarter\nturn late: these\npush apart", ha="center", va="top"
    )
    left.set(xlabel="delay", ylabel="share of all the pull, %", title="the links' delays", xlim=(0, edges[-1]))
    for name, colour in zip(names, COLOURS, strict=False):
        t, r = record(parse_entrant(name), problem, seed, None, 0.05).curve.T
        right.plot(t, r, color=colour, label=f"{name}: " + (f"{t[-1]:.2f}" if t[-1] < problem.t_max else "a miss"))
    right.axhline(problem.r_target, color="0.6", linestyle="--", linewidth=1)
    right.set(xlabel="t", ylabel="r", title=f"goal: r >= {problem.r_target}", xlim=(0, 10), ylim=(0, 1))
    right.legend(frameon=False, loc="center right")
    save_figure(figure, IMAGES / "delays.png")


for track, names in AGENTS.items():
    times = np.array([evaluate(make_agent(name), get_track(track).problem(), "select").costs for name in names])
    medians = np.median(times, axis=1, keepdims=True)
    seed = BLOCKS["select"][np.abs(times / medians - 1).sum(axis=0).argmin()]
    print(track, "medians:", medians.ravel().round(2), "seed:", seed)
    if track == "delays":
        draw_delays(names, seed)
    elif code := main(["play", "--track", track, "--agent", *names, f"--seed={seed}", f"--out={IMAGES / track}.png"]):
        raise SystemExit(code)
