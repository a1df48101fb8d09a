"""How a compiled feedback law plugs into the core. `sync_gym.laws` is its public face, and explains how to write one.

A law is a C function that the core calls through its address, so the core compiles once and each law apart from it.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import types

from sync_gym._lanes.jit import Callback, Function, inline, numba_type
from sync_gym._lanes.simd import LANES, Pointer, Vec, load, pointer_type, shifted, splat, store, where
from sync_gym._lanes.vecmath import group_sum, rsqrt
from sync_gym._support.checks import Array
from sync_gym.actuation import Actuation
from sync_gym.core import actuation, ascent
from sync_gym.core.layout import COEFFICIENTS, HELD, KEY, LIVE, MEAN_X, MEAN_Y, OMEGA, STEP, WORKSPACE, cell, field
from sync_gym.core.physics import fill_normal
from sync_gym.core.slots import NO_MEAN_PHASE

NOTHING, _NO_PARAMS = np.empty((0, 0)), np.empty(0)


class View(NamedTuple):
    """What a law is shown: a few episodes at one RK stage. It reads `rows`, `n` and `decide`, and hands on the rest."""

    pack: Pointer
    point: Pointer
    out: Pointer
    rows: int
    """Vectors that the oscillators fill."""
    group: int
    n: int
    """N."""
    decide: bool
    """True at the start of each hold, or always without one: the time to renew `memory(view)`."""
    dwell_steps: int
    has_omega: bool = False


SIGNATURE = types.void(numba_type(View, pointer_type), pointer_type)


def law(function: Function) -> Callback:
    """Decorate `function(view, params)`. It is compiled when first used, and cached on disk."""
    return Callback(function, SIGNATURE)


@inline
def mean_direction(view: View) -> tuple[Vec, Vec]:
    """A vector along psi, of any length. It is cheaper than `frame`."""
    return ascent.mean_direction(view.pack)


@inline
def frame(view: View) -> tuple[Vec, Vec, Vec]:
    """cos(psi), sin(psi) and r."""
    x, y = load(view.pack, MEAN_X), load(view.pack, MEAN_Y)
    square = x * x + y * y
    defined = square > NO_MEAN_PHASE
    inverse = rsqrt(square)
    return (
        where(defined, x * inverse, 1.0),
        where(defined, y * inverse, 0.0),
        where(defined, square * inverse, 0.0),
    )


@inline
def phases(view: View, row: int) -> tuple[Vec, Vec]:
    """Cosine and sine of a row's phases. Both are 0 in a cell that holds no oscillator."""
    return load(view.point, 2 * row), load(view.point, 2 * row + 1)


@inline
def relative(view: View, row: int, cos: Vec, sin: Vec) -> tuple[Vec, Vec]:
    """`phases`, measured from the angle whose `cos` and `sin` are given."""
    x, y = phases(view, row)
    return x * cos + y * sin, y * cos - x * sin


@inline
def episode_sum(view: View, value: Vec) -> Vec:
    """From a sum over the rows, the sum over each episode's oscillators."""
    return group_sum(value, view.group)


@inline
def dwell_done(view: View) -> Vec:
    """The share of the dwell that is done."""
    held = load(view.pack, HELD)
    return where(held > 1.0, held - 1.0, 0.0) * (1.0 / max(view.dwell_steps, 1))


@inline
def memory(view: View) -> Pointer:
    """64 vectors that keep their values from one decision to the next."""
    return shifted(view.pack, COEFFICIENTS * LANES)


@inline
def workspace(view: View) -> Pointer:
    """`Control.workspace` vectors for each row, to use as the law likes."""
    return field(view.pack, WORKSPACE, view.rows)


@inline
def frequencies(view: View, row: int) -> Vec:
    """A row's natural frequencies, up to a constant; 0 where `phases` is."""
    return load(field(view.pack, OMEGA, view.rows), row) if view.has_omega else splat(0.0)


@inline
def occupied(view: View, row: int) -> Vec:
    """1 in the cells that hold an oscillator, else 0."""
    x, y = phases(view, row)
    return where(x * x + y * y > 0.0, 1.0, 0.0)


@inline
def write(view: View, row: int, direction: Vec) -> None:
    """Set a row of the direction. It must be 0 where `phases` is."""
    store(view.out, row, direction)


@inline
def written(view: View, row: int) -> Vec:
    return load(view.out, row)


@inline
def finish(view: View) -> None:
    """The last call of a law."""
    actuation.tally(view.pack, view.out, view.rows)


@inline
def finish_with(view: View, total: Vec, squares: Vec) -> None:
    """A faster `finish`, for a law that summed its rows, and their squares, as it wrote them."""
    actuation.report(view.pack, total, squares)


@inline
def has_episode(view: View, lane: int) -> bool:
    """True for one lane of each running episode. Scalar code loops over those lanes."""
    return lane % view.group == 0 and view.pack[LIVE * LANES + lane] > 0


@inline
def phase_of(view: View, lane: int, oscillator: int) -> tuple[float, float]:
    """Cosine and sine of one phase."""
    at = lane + cell(oscillator, view.group, 2)
    return view.point[at], view.point[at + LANES]


@inline
def write_one(view: View, lane: int, oscillator: int, direction: float) -> None:
    view.out[lane + cell(oscillator, view.group, 1)] = direction


@inline
def write_normals(view: View, count: int, seed: float, steps: float) -> None:
    """`count` standard normals. They depend on the episode's start and `seed`, and change every `steps`."""
    for lane in range(LANES):
        if has_episode(view, lane):
            key, decision = view.pack[KEY * LANES + lane] + seed, view.pack[STEP * LANES + lane] // steps
            fill_normal(shifted(view.out, lane), key, decision, count, view.group)


@dataclass(slots=True)
class Control:
    """What drives a batch during one call of the core: a law, or else fixed directions, or else nothing."""

    law: Callback | None = None
    params: Array = dataclasses.field(default_factory=lambda: _NO_PARAMS)
    hold: int | None = None
    """Steps for which the law's direction is held. None asks the law at every RK stage."""
    holds_coefficients: bool = False
    """With a `hold`, still ask at every stage: the law itself keeps its coefficients between decisions."""
    saturate: bool = True
    """Scale the direction to the full budget, instead of only shrinking it into the ball."""
    direction: Array = dataclasses.field(default_factory=lambda: NOTHING)
    """(B, m), for use without a law."""
    coefficients: Array = dataclasses.field(default_factory=lambda: NOTHING)
    """(B, C), loaded into each episode's COEFFICIENTS."""
    greedy: bool = False
    """The law is greedy, which the core can fold into the mean field."""
    max_rows: int = 32
    """Larger N spreads over more lanes. A law with costly work for each episode prefers a higher value."""
    writes_command: bool = False
    """The law writes v, in the cells that `command_cells` gives. Otherwise it writes the push it would like on each
    oscillator, and the inputs do what they can along that."""
    towards_goal: bool = False
    """The direction is one that raises r, and is reversed where the goal is to lower it."""
    workspace: int = 0
    """Vectors for each row that the law needs for its own use."""


def command_cells(driven: Actuation) -> Array:
    """For each entry of a command, the oscillator in whose place a law writes it."""
    return np.arange(driven.size) if driven.positions is None else driven.positions
