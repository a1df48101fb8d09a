"""The picture of a run: phases on the circle, control arrows, the order parameter and r(t)."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from sync_gym._support.checks import Array
from sync_gym.problem import Problem

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#882255")
MAX_DRAWN = 500


def plain(text: str) -> str:
    """`text`, safe from Matplotlib's reading of `$...$` as mathematics."""
    return text.replace("$", r"\$")


class Scene:
    """One circle for each name, beside a shared plot of r(t). At most `MAX_DRAWN` oscillators are drawn."""

    def __init__(self, problem: Problem, names: Sequence[str], window: bool = False) -> None:
        self.problem, self.names, self.window = problem, [plain(name) for name in names], window
        width = 2.5 * len(names) + 3.5
        if window:
            from matplotlib import pyplot

            self.figure = pyplot.figure("sync-gym", figsize=(width, 3.2), clear=True)
            if self.on_screen:
                pyplot.show(block=False)
        else:
            self.figure = Figure(figsize=(width, 3.2), dpi=100)
            FigureCanvasAgg(self.figure)
        self.plot = self.figure.add_axes(
            (1 - 2.85 / width, 0.16, 2.65 / width, 0.74), xlabel="t", ylabel="r", ylim=(0, 1)
        )
        self.plot.axhline(problem.r_target, color="0.6", linestyle="--", linewidth=1)
        self.plot.spines[["top", "right"]].set_visible(False)
        self.panels = [self._panel(index, width) for index in range(len(names))]

    @property
    def on_screen(self) -> bool:
        return self.figure.canvas.required_interactive_framework is not None

    def _panel(self, index: int, width: float) -> tuple[Any, ...]:
        colour, origin = COLOURS[index % len(COLOURS)], np.zeros(min(self.problem.N, MAX_DRAWN))
        axes = self.figure.add_axes(
            (2.5 * index / width, 0.02, 2.5 / width, 0.8), xlim=(-1.35, 1.35), ylim=(-1.35, 1.35)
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

    def show(self, index: int, theta: Array, u: Array, curve: Array) -> None:
        """Set one circle. `curve` holds rows of (t, r) up to now."""
        axes, pushes, order, dots, line = self.panels[index]
        z = np.exp(1j * theta)
        order.set_UVC(z.mean().real, z.mean().imag)
        z, u = z[:MAX_DRAWN], u[:MAX_DRAWN]
        push = 0.22j * z * np.clip(u * np.sqrt(self.problem.N / (self.problem.P or 1)), -3, 3)
        pushes.set_offsets(np.column_stack([z.real, z.imag]))
        pushes.set_UVC(push.real, push.imag)
        dots.set_data(z.real, z.imag)
        line.set_data(*curve.T)
        t, r = curve[-1]
        done = self.problem.objective.holds(r)
        status = f"synchronized at t = {t:.3f}" if done else f"t = {t:.2f}   r = {r:.2f}"
        axes.set_title(f"{self.names[index][:28]}\n{status}", fontsize=10, fontweight="bold" if done else "normal")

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
