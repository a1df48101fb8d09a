"""Suite 1 as a table and as a figure, and either suite as CSV. Labels stay plain text in each."""

import csv
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sync_gym.benchmarks.board.reports import _inert, printable
from sync_gym.benchmarks.suite.results import SuiteStanding
from sync_gym.benchmarks.suite.scale import SEEDS, SUITE, scales

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure


def title(seeds: str) -> str:
    return f"{SuiteStanding._heading(seeds)}: 0 is no control, and 1 is the reference feedback"


def _marked(standing: SuiteStanding) -> str:
    return " (incomplete)" * bool(standing.left_out)


def _cell(standing: SuiteStanding, track: str) -> str:
    rows = standing.rows(track)
    if len(rows) < standing.runs or any(row.status == "failed" for row in rows):
        return "FAILED" if any(row.status == "failed" for row in rows) else "not run"
    if not any(row.scored for row in rows):
        return "0 (declined)"
    time = f" ({np.mean([row.times.mean() for row in rows]):.2f})" if all(row.scored for row in rows) else ""
    return f"{standing.scores(track).mean():z.3f}{time}"


def grid(seeds: str, standings: Sequence[SuiteStanding], tracks: Sequence[str] | None = None) -> list[list[str]]:
    """A header, a row for each track with each agent's score and mean time, and for all tracks the aggregates."""
    rows = [["track", "time for 0", "time for 1", *(printable(one.label) for one in standings)]]
    for track, scale in scales(seeds).items():
        if tracks is None or track in tracks:
            rows.append([track, f"{scale.none:.2f}", f"{scale.best:.2f}", *(_cell(one, track) for one in standings)])
    if len(rows) <= len(scales(seeds)):
        return rows
    summaries = {
        "mean [95%]": lambda one: f"{one.aggregates().mean}{_marked(one)}",
        "interquartile mean [95%]": lambda one: f"{one.aggregates().iqm}{_marked(one)}",
        "tracks faster than greedy": lambda one: sum(map(one.beats_greedy, scales(seeds))),
        "training runs": lambda one: one.runs,
    }
    for name, of in summaries.items():
        rows.append([name, "", "", *(str(of(one)) if one.is_complete else "" for one in standings)])
    return rows


def _entry_notes(one: SuiteStanding) -> list[str]:
    tracks: dict[str, list[str]] = {}
    for (track, _), (file, row) in one.entries.items():
        verb = {"scored": "WARNING", "declined": "declined", "failed": f"FAILED {file}".strip()}[row.status]
        if row.note:
            tracks.setdefault(f"{verb}: {row.note}", []).append(track)
    return [f"{one.label} on {', '.join(dict.fromkeys(names))}: {note}" for note, names in tracks.items()]


def notes(standings: Sequence[SuiteStanding], tracks: Sequence[str] | None = None) -> list[str]:
    found = ["In brackets beside a score: the mean time."]
    for one in standings:
        if not one.is_complete and (tracks is None or len(tracks) == len(scales(one.seeds))):
            found.append(f"{one.label} has no result, since some tracks failed or have not been run")
        elif one.is_complete and one.runs == 1:
            found.append(f"{one.label}: with one run, the interval covers only the seeds, and not the luck of training")
        if one.is_complete and one.left_out:
            found.append(
                f"{one.label} is incomplete: it has 0 for {', '.join(one.left_out)}, and playing might score less"
            )
        found += _entry_notes(one)
    return [printable(note) for note in found]


def to_csv(seeds: str, standings: Sequence[SuiteStanding]) -> str:
    """A line for each agent, track and run; then one without a run for each figure that has an interval."""
    out, kind = io.StringIO(), type(standings[0]) if standings else SuiteStanding
    is_challenge = kind is not SuiteStanding
    cost = "cost" if is_challenge else "time"
    columns = [kind._kind, "seeds", "agent", "track", "run", "file", "status", cost, "reach", "score", "low", "high"]
    writer = csv.DictWriter(out, [*columns, "note", *["division", "steps"] * is_challenge], lineterminator="\n")
    writer.writeheader()
    for one in standings:
        lines: list[dict[str, object]] = []
        for (track, run), (file, row) in one.entries.items():
            lines.append({"track": track, "run": run, "file": file, "status": row.status, "note": row.note})
            if row.scored:
                mean = float(row.scores.mean())
                lines[-1] |= {cost: mean, "reach": float(row.reached.mean()), "score": one._score(track, mean)}
            elif row.status == "declined" and not is_challenge:
                lines[-1]["score"] = 0.0
            if training := one._training.get((track, run)):
                lines[-1] |= {"division": training.division, "steps": training.steps}
        estimates, over = one._estimates()
        for name, (value, low, high) in estimates.items():
            lines.append({"track": name, "score": value, "low": low, "high": high, "note": f"95% over the {over}"})
            lines[-1] |= one._further() if is_challenge else {"status": "incomplete" * bool(one.left_out)}
        shared = {kind._kind: kind._number, "seeds": kind._blocks[seeds], "agent": one.label}
        writer.writerows({key: _inert(value) for key, value in (shared | line).items()} for line in lines)
    return out.getvalue()


def figure(
    seeds: str,
    standings: Sequence[SuiteStanding],
    inches: tuple[float, float] = (6.5, 5.6),
    tracks: Sequence[str] | None = None,
) -> "Figure":
    """A dot for each track and run. Above all the tracks stand the aggregates, with their intervals."""
    from matplotlib.figure import Figure  # Matplotlib is slow to load

    from sync_gym._rendering.scene import COLOURS, plain

    tracks = list(tracks or scales(seeds))
    hidden = len(scales(seeds)) - len(tracks)
    standings = [one for one in standings if all(_cell(one, track) not in ("FAILED", "not run") for track in tracks)]
    standings.sort(key=lambda one: (one.label == "greedy", -sum(one.scores(track).mean() for track in tracks)))
    height = inches[1] * (1 - hidden / 18) + 0.25 * len(standings)
    drawn = Figure((inches[0], height), dpi=150, layout="constrained")
    top, below = [drawn.subplots()] * 2 if hidden else drawn.subplots(2, sharex=True, height_ratios=(2.4, len(tracks)))
    handles: list[Artist] = []
    for index, one in enumerate(standings):
        colour = "black" if one.label == "greedy" else COLOURS[index % len(COLOURS)]
        shift = 0.6 * ((index + 0.5) / len(standings) - 0.5)
        for place, (value, low, high) in enumerate(() if hidden else (one.aggregates().iqm, one.aggregates().mean)):
            top.plot([low, high], [place + shift] * 2, color=colour, linewidth=2)
            top.plot(value, place + shift, "o", color=colour, markersize=4)
        scores = np.array([one.scores(track).mean(axis=1) for track in tracks])
        places = np.arange(len(tracks)).repeat(one.runs) + shift
        handles += below.plot(scores.ravel(), places, "o", color=colour, markersize=4, alpha=0.75)
    for axes, names in ((top, ["interquartile mean", "mean"]), (below, list(tracks))):
        axes.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
        axes.grid(axis="y", color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
        for level in (0, 1):
            axes.axvline(level, color="0.6", linewidth=0.8, zorder=0)
    top.set_title(f"Suite {SUITE}, {SEEDS[seeds]}" + ", with 95% intervals" * (not hidden), fontsize=9, loc="right")
    below.set_xlabel("score: 0 is no control, 1 the reference feedback", fontsize=9, loc="right")
    labels = [
        f"{plain(printable(one.label))[:50]}{_marked(one)}, {one.runs} run{'s' * (one.runs > 1)}" for one in standings
    ]
    if not any(one.label == "greedy" for one in standings):
        greedy = np.array([scales(seeds)[track].score(scales(seeds)[track].greedy) for track in tracks])
        handles += below.plot(greedy, range(len(tracks)), "|", color="black", markersize=13)
        labels.append("greedy")
    drawn.legend(handles, labels, loc="outside lower center", ncols=int(inches[0] / 2), frameon=False, fontsize=9)
    return drawn
