"""Draw the tracks' pictures, each on the select seed where its agents' scores are nearest their medians."""

from pathlib import Path

import numpy as np

from sync_gym import evaluate, get_track
from sync_gym._command.main import main
from sync_gym.agents import make_agent
from sync_gym.seeds import BLOCKS

IMAGES = Path(__file__).parents[1] / "images"
AGENTS = {
    "desync": ("greedy", "proportional", "split"),
    "swarm": ("none", "greedy", "rainbow"),
    "grid": ("none", "droop", "lqr"),
    "delays": ("none", "greedy", "echo"),
    "rhythm": ("none", "delayed", "adaptive"),
}

for track, names in AGENTS.items():
    times = np.array([evaluate(make_agent(name), get_track(track).problem(), "select").costs for name in names])
    medians = np.median(times, axis=1, keepdims=True)
    seed = BLOCKS["select"][np.abs(times / medians - 1).sum(axis=0).argmin()]
    print(track, "medians:", medians.ravel().round(2), "seed:", seed)
    if code := main(["play", "--track", track, "--agent", *names, f"--seed={seed}", f"--out={IMAGES / track}.png"]):
        raise SystemExit(code)
