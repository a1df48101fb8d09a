"""The paper's figure of the N = 3 fields."""

import numpy as np
from matplotlib.figure import Figure

from dp_oracle.field import ValueField
from sync_gym._support.files import PathLike, save_figure


def draw_fields(optimal: ValueField, greedy: ValueField, path: PathLike) -> None:
    """T* under contours of r, beside the greedy penalty."""
    best, slow = (np.fft.fftshift(field.values) for field in (optimal, greedy))
    x = np.linspace(-np.pi, np.pi, optimal.M, endpoint=False)
    r = np.abs(1 + np.exp(1j * x)[:, None] + np.exp(1j * x)) / 3
    figure = Figure(figsize=(10, 4.2), dpi=100, layout="constrained")
    left, right = figure.subplots(1, 2)
    image = left.pcolormesh(x, x, best, cmap="viridis", rasterized=True)
    left.clabel(left.contour(x, x, r, [0.2, 0.4, 0.6, 0.8], colors="white", linewidths=0.8), fontsize=8)
    figure.colorbar(image, label="$T^*$ (grid value)")
    left.set_title("Minimum time, with contours of $r$")
    image = right.pcolormesh(x, x, slow / np.ma.masked_equal(best, 0), cmap="magma", vmin=1, rasterized=True)
    figure.colorbar(image, label=r"$T^{\mathrm{greedy}} / T^*$")
    right.set_title("Greedy penalty (white: the target)")
    for axes in (left, right):
        axes.set(xlabel=r"$\theta_2 - \theta_1$", ylabel=r"$\theta_3 - \theta_1$", aspect="equal")
    save_figure(figure, path)
