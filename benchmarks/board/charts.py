"""Charts of boards."""

import base64
import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from sync_gym._rendering.scene import plain
from sync_gym.benchmarks.board.ranking import Board
from sync_gym.benchmarks.board.reports import printable

_PALETTE = matplotlib.colormaps["tab10"]
_UNCONTROLLED = ("none", "random")
_GREYS = {"greedy": "0", "expert": "0.8"}


def new_chart(width: float, height: float, columns: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), dpi=100, layout="constrained")
    for axes in figure.subplots(1, columns, squeeze=False)[0]:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes[0] if columns == 1 else figure.axes


def as_data_url(figure: Figure) -> str:
    image = io.BytesIO()
    with (
        warnings.catch_warnings(),
        matplotlib.rc_context({"svg.hashsalt": "sync-gym", "svg.fonttype": "none"}),
    ):
        warnings.filterwarnings("ignore", "Glyph")  # the browser supplies the font
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _style(name: str, names: Sequence[str]) -> dict[str, Any]:
    others = [other for other in names if other not in (*_UNCONTROLLED, *_GREYS)]
    colour = _PALETTE(others.index(name) % 10) if name in others else _GREYS.get(name, "0.6")
    dashed = name == "random" or (name in others and others.index(name) >= 10)
    # The expert is a wide band beneath the others, since the best of them lie on it.
    width = (
        {"linewidth": 6, "zorder": 1} if name == "expert" else {"linewidth": 1.3, "zorder": 3 - names.index(name) / 100}
    )
    # A leading space keeps Matplotlib from hiding a name that starts with an underscore.
    return {"color": colour, "linestyle": "--" if dashed else "-", "label": " " + plain(printable(name))[:16]} | width


def _legend(figure: Figure, axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        figure.legend(
            loc="outside lower center",
            ncols=3,
            frameon=False,
            fontsize=9,
            columnspacing=0.8,
            handlelength=1.4,
            handletextpad=0.2,
        )


def size_axis(axes: Any, sizes: Sequence[int]) -> None:
    axes.set(xscale="log", xlabel="N")
    axes.set_xticks(sizes, [str(N) for N in sizes])
    axes.minorticks_off()


def gain_chart(boards: Sequence[Board], names: Sequence[str]) -> Figure:
    """Gain against N. It is small enough to read on a phone."""
    figure, axes = new_chart(4.2, 4.2)
    for name in (name for name in names if name not in (*_UNCONTROLLED, "greedy")):
        points = [(board.protocol.N, one.gain.value) for board in boards if (one := board.standing(name)) and one.gain]
        if points:
            axes.plot(*np.array(points).T, marker="o", markersize=3, **_style(name, names))
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -5))
    axes.axhline(0, color="0.8", linewidth=1, zorder=0)
    size_axis(axes, [board.protocol.N for board in boards])
    axes.set_ylabel("gain over greedy (%)")
    _legend(figure, axes)
    return figure


def distribution_chart(board: Board, names: Sequence[str]) -> Figure:
    """The share of episodes that have reached the target by each time, or for no more than each cost."""
    figure, axes = new_chart(4.2, 4.2)
    controlled = [one for one in board.standings if one.row.agent not in _UNCONTROLLED] or board.standings
    last = 1.15 * max(one.p99 for one in controlled) or 1
    moments = np.linspace(0, last if board.by_cost else min(last, board.protocol.problem["t_max"]), 70)
    for standing in board.standings:
        row = standing.row
        share = np.searchsorted(np.sort(row.scores[row.reached]), moments, "right") / len(row.times)
        axes.plot(moments, share, **_style(row.agent, names))
    if "travel bound" in board.references:
        axes.axvline(board.references["travel bound"][1], color="0.4", linestyle=":", label=" travel bound")
    measure, counted = ("cost", "that cost less") if board.by_cost else ("time", "done")
    axes.set(xlabel=measure, ylabel=f"share of episodes {counted}", ylim=(0, 1.02))
    _legend(figure, axes)
    return figure
