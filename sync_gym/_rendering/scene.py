"""The picture of a run: phases on the circle, control arrows, the order parameter and r(t).

A system may draw itself in place of the circle, and its own margin takes the place of r. Without a goal, its cost
does.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from sync_gym._engines import Readable, wrapped_phases
from sync_gym._portable.steps import push
from sync_gym._support.blame import describe_exception
from sync_gym._support.checks import Array
from sync_gym.problem import Problem
from sync_gym.systems._instant import Variables
from sync_gym.systems._traits import fault, overrides

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#882255")
MAX_DRAWN = 500
_MAX_INPUTS_DRAWN = 24
_WINDOW = 5.0  # of time, in the strips of the signal


def plain(text: str) -> str:
    """`text`, safe from Matplotlib's reading of `$...$` as mathematics."""
    return text.replace("$", r"\$")


def drawn_variables(episodes: Readable) -> list[Variables]:
    """For each episode, what its system's `draw` needs."""
    if not overrides(episodes.problem._system, "draw"):
        return [{}] * len(episodes)
    variables = episodes.variables
    return [{name: value[row] for name, value in variables.items()} for row in range(len(episodes))]


def outcome(problem: Problem) -> str:
    if problem.dwell or overrides(problem._system, "margin"):
        return "done"
    return "synchronized" if problem.goal == "sync" else "desynchronized"


def has_signal(problem: Problem) -> bool:
    """Whether it is the kind of problem whose signal is worth a look."""
    return problem.response is not None or problem.goal == "none" or overrides(problem._system, "signal")


def plotted(problem: Problem) -> str:
    """What shows an episode's progress."""
    return "r" if problem._aims_at_r else "cost" if problem.goal == "none" else "margin"


def frames(episodes: Readable, v: Array) -> tuple[Array, Array, Array]:
    """Each episode's theta and u, and its row of t, progress, done, the dwell's share, the signal and some inputs."""
    problem, theta, everyone = episodes.problem, wrapped_phases(episodes), np.arange(len(episodes))
    signal = episodes.measure(everyone, np.full((1, problem.N), 1 / problem.N), 0.0)
    cost = episodes.status.sums[:, 0] * problem.dt
    progress = {"r": episodes.r, "margin": episodes.margin, "cost": cost}[plotted(problem)]
    scalars = episodes.status.t, progress, episodes.status.reached, episodes.status.dwell_done
    rows = np.column_stack([*scalars, signal, v[:, :_MAX_INPUTS_DRAWN]])
    return theta, push(problem, episodes.variables, v), rows


class Scene:
    """One circle for each name, beside a shared plot of r(t). At most `MAX_DRAWN` oscillators are drawn.

    With `signals`, which is the default where `has_signal`, the signal and the stimulus go below each.
    """

    def __init__(
        self, problem: Problem, names: Sequence[str], window: bool = False, signals: bool | None = None
    ) -> None:
        self.problem, self.names, self.window = problem, [plain(name) for name in names], window
        self.signals = has_signal(problem) if signals is None else signals
        width, height = 2.5 * len(names) + 3.5, 3.2 + 1.8 * self.signals
        self._below = 1 - 3.2 / height
        if window:
            from matplotlib import pyplot

            self.figure = pyplot.figure("sync-gym", figsize=(width, height), clear=True)
            if self.on_screen:
                pyplot.show(block=False)
        else:
            self.figure = Figure(figsize=(width, height), dpi=100)
            FigureCanvasAgg(self.figure)
        self._measure = plotted(problem)
        goal = "margin >= 0" if self._measure == "margin" else problem.objective
        level, beyond = (problem.r_target, problem.goal == "sync") if self._measure == "r" else (0.0, 0.0)
        self.plot = self.figure.add_axes(
            self._upper(1 - 2.8 / width, 0.16, 2.6 / width, 0.74), xlabel="t", ylabel=self._measure, ylim=(0, 1)
        )
        self._range = 0.0, 0.0
        self.plot.axhline(level, color="0.6", linestyle="--", linewidth=1)
        self._goal = self.plot.axhspan(level, beyond, color="#009E73", alpha=0.1, linewidth=0)
        about = f"goal: {goal}" + f" for {problem.dwell:g}" * (problem.dwell > 0)
        self.plot.set_title("the cost so far" if self._measure == "cost" else about, fontsize=9)
        self.plot.spines[["top", "right"]].set_visible(False)
        self.panels = [self._panel(index, width) for index in range(len(names))]
        self._stays = [
            self.plot.plot([], [], color=line.get_color(), linewidth=5, alpha=0.45)[0] for *_, line in self.panels
        ]
        self._strips = [self._strip(index, width) for index in range(len(names) * self.signals)]
        reach = problem.actuation.reach[:MAX_DRAWN]
        self._marks = [
            axes.scatter(
                reach, reach, 110 * reach / (reach.max() or 1), facecolors="none", edgecolors="black", linewidths=0.8
            )
            for axes, *_ in (
                self.panels
                if problem.inputs is not None and np.ptp(reach) and not overrides(problem._system, "draw")
                else ()
            )
        ]
        self._own_axes = [
            self.figure.add_axes(self._upper((2.5 * index + 0.62) / width, 0.16, 1.68 / width, 0.66))
            for index in range(len(names) * overrides(problem._system, "draw"))
        ]
        self._own_limits: dict[int, Array] = {}
        for panel in self.panels[: len(self._own_axes)]:
            panel[0].set_visible(False)
        if self._marks:
            ring = "rings: the driven oscillators" if problem.actuation.matrix is None else "rings: the inputs' reach"
            self.figure.text(0.01, self._below + 0.01, ring, fontsize=8, color="0.3")

    def _upper(self, left: float, bottom: float, width: float, height: float) -> tuple[float, float, float, float]:
        """A box within the part of the figure that is above any signals."""
        return left, self._below + bottom * (1 - self._below), width, height * (1 - self._below)

    def _strip(self, index: int, width: float) -> tuple[Any, Any, Any]:
        left, wide, high = (2.5 * index + 0.55) / width, 1.85 / width, 0.34 * self._below
        above = self.figure.add_axes((left, 0.6 * self._below, wide, high), ylim=(-1.05, 1.05), xticks=[])
        below = self.figure.add_axes((left, 0.22 * self._below, wide, high), yticks=[])
        for axes, label in ((above, "signal"), (below, "stimulus")):
            axes.tick_params(labelsize=7)
            axes.set_ylabel(label * (index == 0), fontsize=8)
        below.set_xlabel("t", fontsize=8, labelpad=0)
        amplitude = np.max(self.problem.actuation.scale) or 1
        image = below.imshow([[0]], "RdBu_r", vmin=-amplitude, vmax=amplitude, aspect="auto", interpolation="nearest")
        if index == len(self.names) - 1:
            bar = self.figure.add_axes((left + wide + 0.15 / width, 0.22 * self._below, 0.1 / width, high))
            self.figure.colorbar(image, bar).set_label("v (a row for each input)", fontsize=8, rotation=0, ha="left")
            bar.tick_params(labelsize=7)
        return above, above.plot([], [], color=COLOURS[index % len(COLOURS)], linewidth=1)[0], image

    @property
    def on_screen(self) -> bool:
        return self.figure.canvas.required_interactive_framework is not None

    def _panel(self, index: int, width: float) -> tuple[Any, ...]:
        colour, origin = COLOURS[index % len(COLOURS)], np.zeros(min(self.problem.N, MAX_DRAWN))
        axes = self.figure.add_axes(
            self._upper(2.5 * index / width, 0.02, 2.5 / width, 0.8), xlim=(-1.35, 1.35), ylim=(-1.35, 1.35)
        )
        axes.set_aspect("equal")
        axes.set_axis_off()
        axes.add_patch(Circle((0, 0), 1, fill=False, color="0.8"))
        units: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1}
        pushes = axes.quiver(origin, origin, origin, origin, color="0.3", width=0.005, minlength=0, **units)
        order = axes.quiver([0], [0], [0], [0], color=colour, width=0.018, **units)
        (dots,) = axes.plot([], [], "o", color=colour, markersize=6 if len(origin) < 40 else 4, alpha=0.8)
        (line,) = self.plot.plot([], [], color=colour)
        return axes, pushes, order, dots, line

    def show(self, index: int, theta: Array, u: Array, curve: Array, run: Sequence[Variables] = ()) -> None:
        """Set one circle. `curve` holds rows of (t, r) up to now, or else the longer rows that `frames` makes.

        `run` holds `drawn_variables` for each of those rows.
        """
        axes, pushes, order, dots, line = self.panels[index]
        z = np.exp(1j * theta)
        order.set_UVC(z.mean().real, z.mean().imag)
        z, u = z[:MAX_DRAWN], u[:MAX_DRAWN]
        push = 0.22j * z * np.clip(u * np.sqrt(self.problem.N / (self.problem.actuation._power or 1)), -3, 3)
        pushes.set_offsets(np.column_stack([z.real, z.imag]))
        pushes.set_UVC(push.real, push.imag)
        dots.set_data(z.real, z.imag)
        line.set_data(*curve[:, :2].T)
        if self._marks:
            self._marks[index].set_offsets(np.column_stack([z.real, z.imag]))
        if self._own_axes:
            axes = self._draw_own(index, curve[:, 0], run)
        if self._measure != "r":
            self._fit_margins(curve[:, 1])
        (t, r), dwell = curve[-1, :2], self.problem.dwell
        done, share = curve[-1, 2:4] if curve.shape[1] > 2 else (self.problem.objective.holds(r), 0)
        if dwell:
            self._stays[index].set_data(*curve[(curve[:, 0] >= t - share * dwell) & (share > 0), :2].T)
        if self._strips and curve.shape[1] > 2:
            self._show_signal(self._strips[index], curve)
        has_room = self._measure == "r" or not dwell
        progress = f"   {self._measure} = {r:z.2f}" * has_room + f"   dwell {share:z.0%}" * bool(dwell)
        status = f"{outcome(self.problem)} at t = {t:.3f}" if done else f"t = {t:.2f}{progress}"
        axes.set_title(f"{self.names[index][:28]}\n{status}", fontsize=10, fontweight="bold" if done else "normal")

    def _draw_own(self, index: int, t: Array, run: Sequence[Variables]) -> Any:
        axes, system = self._own_axes[index], self.problem._system
        axes.clear()
        axes.set_prop_cycle(color=[COLOURS[index % len(COLOURS)]])
        try:
            if run:
                system.draw(self.problem, t, {name: np.stack([now[name] for now in run]) for name in run[0]}, axes)
        except Exception as error:
            raise fault(system, "draw", f"raised {describe_exception(error)}") from error
        axes.tick_params(labelsize=8)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(9)
        self._own_limits[index] = np.sort([axes.get_xlim(), axes.get_ylim()])
        self._share_limits()
        return axes

    def _share_limits(self) -> None:
        """Panels side by side get the same axes, or a short run would look as long as the longest."""
        limits = np.array(list(self._own_limits.values()))
        (left, bottom), (right, top) = limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)
        for axes in self._own_axes:
            axes.set_xbound(left, right)
            axes.set_ybound(bottom, top)

    def _fit_margins(self, margins: Array) -> None:
        """A margin or a cost has no known range, so the plot grows with what it has shown."""
        low, high = self._range = min(self._range[0], margins.min()), max(self._range[1], margins.max())
        room = 0.08 * (high - low) or 1.0
        self.plot.set_ylim(low - room, high + room)
        self._goal.remove()
        self._goal = self.plot.axhspan(
            0, (high + room) * (self._measure == "margin"), color="#009E73", alpha=0.1, linewidth=0
        )

    def _show_signal(self, strip: tuple[Any, Any, Any], curve: Array) -> None:
        above, line, image = strip
        first = max(0.0, curve[-1, 0] - _WINDOW)
        recent = curve[curve[:, 0] >= first]
        line.set_data(recent[:, 0], recent[:, 4])
        above.set_ylim(min(-1.05, 1.05 * curve[:, 4].min()), max(1.05, 1.05 * curve[:, 4].max()))
        image.set_data(recent[1:, 5:].T if len(recent) > 1 else [[0]])  # a command is for the time before its frame
        image.set_extent((recent[0, 0], max(recent[-1, 0], recent[0, 0] + 1e-9), 1, 0))
        for axes in (above, image.axes):
            axes.set_xlim(first, first + _WINDOW)

    def set_horizon(self, t: float) -> None:
        self.plot.set_xlim(0, t)

    def pixels(self) -> Array:
        canvas: Any = self.figure.canvas
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def present(self, pause: float) -> None:
        self.figure.canvas.draw_idle()
        self.figure.canvas.flush_events()
        time.sleep(min(pause, 0.1))

    def close(self) -> None:
        if self.window:
            from matplotlib import pyplot

            pyplot.close(self.figure)
