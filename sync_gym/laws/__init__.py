"""The interface for a feedback law that runs inside the core at full speed. The shipped agents use nothing else.

`NumbaAgent` is the easy way: plain loops over one episode. This one is several times faster, because each operation
works on a `Vec` of eight numbers. The core decides whether those are eight episodes or eight oscillators, and the law
need not know. It loops over `view.rows`, and each value in it stands for many:

    @law
    def _mine(view: View, params: Pointer) -> None:
        cos, sin, r = frame(view)
        for row in range(view.rows):
            x, y = relative(view, row, cos, sin)  # cos(phi), sin(phi)
            write(view, row, -y + params[0] * x * y)
        finish(view)

    class Mine(CompiledAgent):
        def control(self, problem):
            return Control(_mine, np.array([0.9]))

A `Vec` takes + - * / < >, with another or with a number, and `where` replaces `if`. Nothing checks an index.
Where a problem has `inputs` or a `response`, the core finds the command that does most along the law's direction.

| to | use |
| --- | --- |
| read the state | `frame`, `mean_direction`, `phases`, `relative`, `write_moments`, `episode_sum`, `dwell_done` |
| read frequencies and graphs | `frequencies`, `occupied`, `multiply` with `matrix_params` |
| give the direction | `write`, `written`, `write_harmonics`, `write_normals`; then `finish` or `finish_with` |
| work on one episode | `has_episode`, `phase_of`, `write_one` |
| keep vectors | `scratch`, `workspace` for this call, `memory` between calls; `load`, `store`, `after` |
| compute | `splat`, `where`, `rsqrt`, `tanh`, `rotation`; and helpers of your own under `@inline` or `@cold` |
"""

from sync_gym._lanes.jit import cold, inline
from sync_gym._lanes.simd import LANES, Pointer, Vec, after, load, scratch, shifted, splat, store, where
from sync_gym._lanes.vecmath import rotation, rsqrt, tanh
from sync_gym.agent import CompiledAgent
from sync_gym.core.harmonics import write_harmonics, write_moments
from sync_gym.core.law import (
    Control,
    View,
    command_cells,
    dwell_done,
    episode_sum,
    finish,
    finish_with,
    frame,
    frequencies,
    has_episode,
    law,
    mean_direction,
    memory,
    occupied,
    phase_of,
    phases,
    relative,
    workspace,
    write,
    write_normals,
    write_one,
    written,
)
from sync_gym.core.layout import MAX_ORDER
from sync_gym.core.neighbours import matrix_params, multiply

__all__ = [
    "LANES",
    "MAX_ORDER",
    "CompiledAgent",
    "Control",
    "Pointer",
    "Vec",
    "View",
    "after",
    "cold",
    "command_cells",
    "dwell_done",
    "episode_sum",
    "finish",
    "finish_with",
    "frame",
    "frequencies",
    "has_episode",
    "inline",
    "law",
    "load",
    "matrix_params",
    "mean_direction",
    "memory",
    "multiply",
    "occupied",
    "phase_of",
    "phases",
    "relative",
    "rotation",
    "rsqrt",
    "scratch",
    "shifted",
    "splat",
    "store",
    "tanh",
    "where",
    "workspace",
    "write",
    "write_harmonics",
    "write_moments",
    "write_normals",
    "write_one",
    "written",
]
