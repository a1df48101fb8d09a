"""Plot learning curves, with a panel for each track.

    python plot_curves.py curves.png steps|seconds FOLDER [FOLDER ...]

Each FOLDER holds TRACK/RUN.csv, with the columns steps, seconds, time and greedy.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sync_gym.benchmarks.suite.scale import scales

out, against, *folders = sys.argv[1:]
figure, panels = plt.subplots(4, 4, figsize=(10, 8), layout="constrained")
lines = {}
for panel, (track, scale) in zip(panels.flat, scales("select").items(), strict=False):
    for index, folder in enumerate(map(Path, folders)):
        for path in sorted(folder.glob(f"{track}/*.csv")):
            curve = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
            x = curve[against] / (1e6 if against == "steps" else 1)
            (lines[folder.name],) = panel.plot(x, curve["time"], color=f"C{index}", linewidth=1.2)
    if panel.lines:
        lines["greedy"] = panel.axhline(curve["greedy"][0], color="black", linestyle="--", linewidth=0.8)
    lines["reference feedback"] = panel.axhline(scale.best, color="black", linestyle=":", linewidth=0.8)
    panel.set(title=track, ylim=(0, None))
for panel in panels.flat[len(scales("select")) :]:
    panel.axis("off")
panels.flat[-2].legend(lines.values(), lines, loc="center", frameon=False)
figure.supxlabel("environment steps, in millions" if against == "steps" else "seconds of training")
figure.supylabel("mean time to the goal")
figure.savefig(out, dpi=110)
