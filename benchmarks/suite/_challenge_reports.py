"""The challenge as a table and as a figure, with a row for each agent."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sync_gym.benchmarks.board.reports import printable
from sync_gym.benchmarks.suite._standings import RESULT, ChallengeStanding
from sync_gym.benchmarks.suite.reports import _entry_notes
from sync_gym.tracks import TASKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Standings = Sequence[ChallengeStanding]


def title(seeds: str) -> str:
    return f"{ChallengeStanding._heading(seeds)}: a score is the reference's mean cost over the agent's"


def _ranked(standings: _Standings) -> list[ChallengeStanding]:
    """By division, then by result, then by label."""
    return sorted(standings, key=lambda one: (one.division, -one.estimates().get(RESULT, [0])[0], one.label))


def _absence(one: ChallengeStanding, task: str) -> str:
    statuses = {row.status for row in one.rows(task)}
    return "FAILED" if "failed" in statuses else "refused" if "declined" in statuses else "not run"


def grid(seeds: str, standings: _Standings, tracks: Sequence[str] = tuple(TASKS)) -> list[list[str]]:
    """All the tasks' scores and the result; or some tasks' scores, each with its interval and its mean cost."""
    is_whole = len(tracks) == len(TASKS)
    columns = [*tracks, f"{RESULT} [95%]"] if is_whole else [f"{task} [95%] (mean cost)" for task in tracks]
    rows = [["agent", "division", "steps", "runs", *columns]]
    for one in _ranked(standings):
        found = one.estimates()
        cells = {
            task: f"{found[task].value:.3f}" if is_whole else f"{found[task]} ({one.costs(task).mean():.2f})"
            for task in one.played
        }
        steps = "" if one.steps is None else f"{one.steps:,}"
        rows.append([printable(one.label), one._division_text, steps, str(one.runs)])
        rows[-1] += [cells.get(task) or _absence(one, task) for task in tracks] + [
            str(found.get(RESULT, ""))
        ] * is_whole
    return rows


def notes(standings: _Standings, tracks: Sequence[str] = tuple(TASKS)) -> list[str]:
    found = []
    if len(tracks) == len(TASKS) and not all(one.is_complete for one in standings):
        found.append(f"A {RESULT} needs all the tasks.")
    if any(one.runs == 1 and one.steps for one in standings):
        found.append("With one run, an interval covers only the seeds, and not the luck of training.")
    for one in standings:
        reasons = dict.fromkeys(training.why_open for training in one._trainings if training.why_open)
        found += [f"{one.label} is open: {'; '.join(reasons)}"] * bool(reasons) + _entry_notes(one)
    return [printable(note) for note in found]


def figure(seeds: str, standings: _Standings, tracks: Sequence[str] = tuple(TASKS)) -> "Figure":
    """A panel for each task and for the result. A bar is a 95% interval, and a tick is a run."""
    from matplotlib.figure import Figure  # Matplotlib is slow to load

    from sync_gym._rendering.scene import COLOURS, plain

    standings, names = _ranked(standings), [RESULT] * (len(tracks) == len(TASKS)) + list(tracks)
    drawn = Figure((max(5.5, 2 + 1.15 * len(names)), 1.3 + 0.28 * len(standings)), dpi=150, layout="constrained")
    panels = dict(zip(names, drawn.subplots(1, len(names), sharex=True, sharey=True, squeeze=False)[0], strict=True))
    handles = {}
    for place, one in enumerate(standings):
        colour = COLOURS[one.division == "open"]
        for name, (value, low, high) in one.estimates().items():
            panels[name].barh(place, value, 0.6, color=colour, alpha=0.25)
            (handles[one.division],) = panels[name].plot([low, high], [place] * 2, color=colour, linewidth=2)
            runs = np.array([value]) if name == RESULT else one.scores(name)[:, 0]
            panels[name].plot(runs, [place] * len(runs), "|", color=colour, markersize=7)
    labels = [plain(printable(one.label))[:40] for one in standings]
    for name, axes in panels.items():
        axes.set_title(name, fontsize=9, fontweight="bold" if name == RESULT else "normal")
        axes.set(yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.5, -0.5))
        axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
        axes.axvline(1, color="0.6", linewidth=0.8, zorder=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8, left=False)
    key = "1 is the reference; a line is a 95% interval, and a tick a run."
    drawn.suptitle(f"{ChallengeStanding._heading(seeds)}. {key}", fontsize=8)
    if handles:
        drawn.legend(handles.values(), handles, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return drawn
