"""Where the numbers live.

Between calls, a batch is `z` (B, 2, N), the cosines and sines, and `ledger` (B, LEDGER), each episode's
scalars. Within a call, episodes are copied into *packs*, runs of eight-lane vectors. Each episode fills a
*slot* of `group` adjacent lanes over `rows` rows, so the lanes run across episodes at small N and along the
oscillators at large N. Cells that hold no oscillator are zero and stay zero. A *tile* is several packs,
which are stepped together to hide each other's latency.

With N = 3 a pack holds eight episodes, a to h; with group = 4 it holds two:

    row 0   a0 b0 c0 d0 e0 f0 g0 h0          a0 a1 a2 a3 b0 b1 b2 b3
    row 1   a1 b1 c1 d1 e1 f1 g1 h1          a4 a5 a6 a7 b4 b5 b6 b7
    row 2   a2 b2 c2 d2 e2 f2 g2 h2          ...

A pack begins with a *head* of one vector for each scalar, which all the lanes of a slot hold alike. Then come its
*fields*, with one or two vectors for each row.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from sync_gym._lanes.jit import inline, numba_type
from sync_gym._lanes.simd import LANES, Pointer, pointer, pointer_type, shifted
from sync_gym._support.checks import Array

MAX_ORDER = 32

# Columns of the ledger. Those before R are also the first vectors of a pack.
MEAN_X, MEAN_Y = 0, 1  # r e^{i psi}
STEP = 2  # steps taken
POWER = 3  # of the latest control
KEY, NOISE_KEY = 4, 5  # seeds for an agent's randomness and for the noise
HELD = 6  # for how many steps in a row the goal has held, counting this one
R = 7
LEDGER = 8

# The rest of a pack's head.
STOP, LIVE = 8, 9  # the step at which a slot is given back, and whether it is in use
TOTAL, SQUARES = 10, 11  # lane-wise sums of the direction and of its squares
GAIN, SHIFT, AIM_X, AIM_Y = range(12, 16)  # u = GAIN * direction + SHIFT + AIM_Y * x - AIM_X * y
COEFFICIENTS = 16  # a law's own numbers for each episode
HEAD = COEFFICIENTS + 2 * MAX_ORDER

# Fields after the head, in units of `rows` vectors.
POINT = 0  # the oscillators, with x and y interleaved
STAGE = 2  # three more such, for the later RK stages
DIRECTION, OMEGA = 8, 9
DRIFT = 10  # on a network: frequency plus the neighbours' pull
WORKSPACE = 11  # as many more as a law asks for; between its calls, `coupling` may use the first two


# Kinds of actuation: u = v without its mean; v has an entry for some oscillators; or B is a matrix.
CENTRED, MASKED, MIXED = range(3)


class Physics(NamedTuple):
    """How the oscillators move by themselves."""

    mean_field_gain: float
    """The pull of r e^{i psi}; 0 on a network."""
    edge_gain: float
    """K / n."""
    lag_cos: float
    lag_sin: float
    kick: float
    """noise * sqrt(dt)."""
    spin: float
    """A frequency that all oscillators share, where the core must follow it and has no OMEGA field."""
    has_omega: bool
    has_network: bool
    is_dense: bool
    """The network's weights are in `Batch.panels`."""
    write_drifts: int
    add_noise: int
    """Their addresses, or 0. They are compiled apart, so that only problems that need them wait for them."""


class ActuationNumbers(NamedTuple):
    """How a direction becomes a control."""

    amplitude: float
    """sqrt(P)."""
    kind: int
    """CENTRED, MASKED or MIXED."""
    inputs: int
    """m, for MIXED; else 0. So many vectors at the end of a pack hold the command."""
    has_response: bool
    """The core then works in the laboratory's frame, and not in that of the mean frequency."""
    response: float
    response_cos: float
    response_sin: float
    """Z(theta) = response + response_cos * cos(theta) + response_sin * sin(theta)."""
    actuate: int
    """Its address, or 0 for CENTRED."""


class GoalNumbers(NamedTuple):
    """An episode is done once `sign * r >= sign * r_target` has held for more than `dwell` steps in a row."""

    r_target: float
    sign: float
    dwell: int
    held_at_start: float
    shows_dwell: bool


class Model(NamedTuple):
    """A `Problem` and its packing, as compiled code takes them."""

    n: int
    rows: int
    group: int
    stride: int
    """Numbers in a pack."""
    max_steps: int
    dt: float
    physics: Physics
    actuation: ActuationNumbers
    goal: GoalNumbers


class Batch(NamedTuple):
    """The arrays of a batch of episodes. From `indptr` on they are the network's matrix, or empty."""

    z: Array
    ledger: Array
    omega: Array
    inputs: Array
    """The mask, or the columns of B, with a vector for each row of a pack."""
    indptr: Array
    indices: Array
    weights: Array
    panels: Array
    sources: Array
    """With `panels`, the matrix as `dense` or `coupling` lays it out for packs of one episode."""


class Memory(NamedTuple):
    """A `Batch` as bare pointers, which cost no reference counts to pass around."""

    z: Pointer
    ledger: Pointer
    omega: Pointer
    inputs: Pointer
    indptr: Pointer
    indices: Pointer
    weights: Pointer
    panels: Pointer
    sources: Pointer


# Numba's types, for the signatures of the code that is compiled apart.
MODEL, OFFSETS, _NODES = numba_type(Model), types.CPointer(types.int64), types.CPointer(types.int32)
MEMORY = types.NamedTuple(
    [_NODES if name in ("indptr", "indices", "sources") else pointer_type for name in Memory._fields], Memory
)


@inline
def memory_of(batch: Batch) -> Memory:
    edges = (
        pointer(batch.indptr),
        pointer(batch.indices),
        pointer(batch.weights),
        pointer(batch.panels),
        pointer(batch.sources),
    )
    return Memory(pointer(batch.z), pointer(batch.ledger), pointer(batch.omega), pointer(batch.inputs), *edges)


@inline
def tile_in(space: Array) -> Pointer:
    """The tile in a `tile_space`. It starts on a cache line; to find that in Python would cost a tenth of a step."""
    return shifted(pointer(space), -np.int64(space.ctypes.data) // 8 % LANES)


def tile_space(numbers: int) -> Array:
    """A copy of it may lie otherwise in memory, and so is no copy of the tile."""
    return np.zeros(numbers + LANES)


@inline
def slot_at(tile: Pointer, slot: int, model: Model) -> Pointer:
    """A tile's slots are numbered through its packs. A slot is addressed as a pack that starts at its first lane."""
    lane = slot * model.group
    return shifted(tile, (lane >> 3) * model.stride + (lane & 7))


@inline
def field(pack: Pointer, which: int, rows: int) -> Pointer:
    return shifted(pack, (HEAD + which * rows) * LANES)


@inline
def cell(oscillator: int, group: int, width: int) -> int:
    """Offset of an oscillator from its slot's first lane, in a field with `width` vectors a row."""
    shift = (group >> 1) - (group >> 3)  # log2 of 1, 2, 4 or 8
    return (oscillator >> shift) * (width * LANES) + (oscillator & (group - 1))
