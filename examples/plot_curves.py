"""Plot learning curves, with a panel for each track of suite 1, or for each task of the challenge.

    python plot_curves.py curves.png steps|seconds [--challenge] FOLDER [FOLDER ...]

Each FOLDER holds TRACK/RUN.csv, with the columns steps, seconds and time, and for suite 1 greedy.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sync_gym.benchmarks.suite.scale import reference_costs, scales
from sync_gym.tracks import TASKS

out, against, *folders = (word for word in sys.argv[1:] if word != "--challenge")
if "--challenge" in sys.argv:  # its curves are on 24 select seeds, and on transfer's training graphs
    references = {task: reference_costs(task, "select")[:24].mean() for task in TASKS} | {"transfer": np.nan}
    figure, panels = plt.subplots(2, 3, figsize=(9, 5.5), layout="constrained")
else:
    references = dict.fromkeys(scales("select"))  # greedy's time on the curve's own seeds stands in
    figure, panels = plt.subplots(3, 5, figsize=(11, 6), layout="constrained")
lines, level = {}, {}
for panel, (track, reference) in zip(panels.flat, references.items(), strict=False):
    for index, folder in enumerate(map(Path, folders)):
        for path in sorted(folder.glob(f"{track}/*.csv")):
            curve = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
            x = curve[against] / (1e6 if against == "steps" else 1)
            (lines[folder.name],) = panel.plot(x, curve["time"], color=f"C{index}", linewidth=1.2)
    if reference is not None:
        level["reference"] = panel.axhline(reference, color="black", linestyle=":", linewidth=0.8)
    elif panel.lines:
        level["greedy"] = panel.axhline(curve["greedy"][0], color="black", linestyle="--", linewidth=0.8)
    panel.set(title=track, ylim=(0, None))
for panel in panels.flat[len(references) :]:
    panel.axis("off")
lines |= level
figure.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines), frameon=False)
figure.supxlabel("environment steps, in millions" if against == "steps" else "seconds of training")
figure.supylabel("mean cost" if "--challenge" in sys.argv else "mean time to the goal")
figure.savefig(out, dpi=110)
