"""Where the numbers live.

Between calls, a batch is `z` (B, 2, N), the cosines and sines, and `ledger` (B, LEDGER), each episode's
scalars. Within a call, episodes are copied into *packs*, runs of eight-lane vectors. Each episode fills a
*slot* of `group` adjacent lanes over `rows` rows, so the lanes run across episodes at small N and along the
oscillators at large N. Cells that hold no oscillator are zero and stay zero. A *tile* is several packs,
which are stepped together to hide each other's latency.
"""

from typing import NamedTuple

from sync_gym.checks import Array
from sync_gym.core.jit import inline
from sync_gym.core.simd import LANES, Pointer, shifted

MAX_ORDER = 32

# Columns of the ledger, which are also the first vectors of a pack.
MEAN_X, MEAN_Y, STEP, POWER, KEY, NOISE_KEY, R = range(7)
LEDGER = 7
# The rest of a pack's head. The control is u = GAIN * direction + SHIFT + AIM_Y * x - AIM_X * y.
STOP, LIVE, TOTAL, SQUARES, GAIN, SHIFT, AIM_X, AIM_Y, COEFFICIENTS = range(LEDGER, LEDGER + 9)
HEAD = COEFFICIENTS + 2 * MAX_ORDER
# Fields after the head, in units of `rows` vectors. POINT and the three RK stages from STAGE on interleave x and y.
POINT, STAGE, DIRECTION, OMEGA, DRIFT = 0, 2, 8, 9, 10


class Model(NamedTuple):
    """A `Problem` and its packing, as compiled code takes them."""

    n: int
    rows: int
    group: int
    stride: int
    """Numbers in a pack."""
    max_steps: int
    dt: float
    mean_field_gain: float
    edge_gain: float
    amplitude: float
    """sqrt(P)."""
    r_target: float
    kick: float
    """noise * sqrt(dt)."""
    has_omega: bool
    has_network: bool


class Memory(NamedTuple):
    """Pointers to the arrays of one call."""

    z: Pointer
    ledger: Pointer
    omega: Pointer
    indptr: Pointer
    indices: Pointer
    weights: Pointer


class Graph(NamedTuple):
    indptr: Array
    indices: Array
    weights: Array


@inline
def field(pack: Pointer, which: int, rows: int) -> Pointer:
    return shifted(pack, (HEAD + which * rows) * LANES)


@inline
def cell(oscillator: int, group: int, width: int) -> int:
    """Offset of an oscillator from its slot's first lane, in a field with `width` vectors a row."""
    shift = (group >> 1) - (group >> 3)  # log2 of 1, 2, 4 or 8
    return (oscillator >> shift) * (width * LANES) + (oscillator & (group - 1))
