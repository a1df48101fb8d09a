"""What `generalist` sees besides, where there are few inputs. `baselines/_foresight.py` states the same in NumPy.

A push on one node reaches the others only later. So the phases are rolled ahead in a few coarse steps, under greedy at
half its amplitude, and the geometric law's push at three of those times is pulled back to the present by the adjoint.
Each such *costate* says, for every node, how much a push on it now would help then.
"""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.generalist_senses import _positive, average
from sync_gym.agents.scales import scales_of, strengths
from sync_gym.laws import (
    Pointer,
    Vec,
    View,
    after,
    cold,
    episode_sum,
    frame,
    frequencies,
    inline,
    load,
    matrix_params,
    multiply,
    phases,
    rotation,
    rsqrt,
    shifted,
    splat,
    store,
    where,
    write,
    written,
)
from sync_gym.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

STEPS, HORIZONS, RHO, AMPLITUDE = 8, (2, 5, 8), 0.4, 0.5
SIGHTS, SIGHTS_EVEN = 8, 3
_REACH, _FINAL_R, _FINAL_COS, _FINAL_SIN, _PUSH, COSTATES = range(6)
_SPARE, _TAPE = SIGHTS, SIGHTS + 4
ROW = _TAPE + 4 * (STEPS + 1)  # at each step x and y, then their sums over the neighbours
_TARGET, _UNIT, _GAIN, _AMPLITUDE, _HAS_GRAPH, _A, _A_T, _B, _B_T, _NODES = range(10)


def has_few_inputs(problem: Problem) -> bool:
    return problem.actuation.size < problem.N or problem.actuation.matrix is not None


@lru_cache(maxsize=4)
def normalized(problem: Problem) -> Problem:
    """The same pushes, from a matrix B of norm 1 and with at most N columns."""
    if (B := problem.actuation.matrix) is None:
        return problem
    left, sizes, _ = np.linalg.svd(B, full_matrices=False)
    return replace(problem, inputs=left * sizes / (sizes[0] or 1), P=problem.P * sizes[0] ** 2)


def input_matrix(problem: Problem) -> "csr_array":
    """B, filled up with zeros to N columns."""
    from scipy import sparse

    driven = problem.actuation
    if driven.matrix is None:
        return sparse.csr_array(sparse.diags(driven.reach))
    matrix = sparse.csr_array(driven.matrix)
    matrix.resize((problem.N, problem.N))
    return matrix


def node_facts(problem: Problem) -> tuple[Array, Array]:
    """How well the inputs reach each node, from 0 to 1, and its total pull in the problem's unit of time."""
    reach, network = problem.actuation.reach, problem.coupling
    pulls = np.full(problem.N, problem.N) if network is None else strengths(network)
    return reach / (reach.max() or 1), pulls * problem.edge_gain / scales_of(problem).rate


def foresight_params(problem: Problem) -> Array:
    """For a `normalized` problem."""
    unit, network, B = 1 / scales_of(problem).rate, problem.coupling, input_matrix(problem)
    A = 0 * B if network is None else network.matrix
    parts = [np.concatenate(node_facts(problem)), *(matrix_params(one.tocsr()) for one in (A, A.T, B, B.T))]
    gain = problem.mean_field_gain if network is None else problem.edge_gain
    scalars = problem.r_target, unit, gain * unit, AMPLITUDE * problem.P**0.5 * unit, network is not None
    return np.concatenate([scalars, _NODES + np.cumsum([len(part) for part in parts[:-1]]), *parts])


@inline
def _own_step(view: View, params: Pointer, node: int, step: Vec) -> Vec:
    """Shorter for a node whose pull is so strong that Euler's step would overshoot."""
    turn = step * params[_NODES + view.n + node]
    return step / where(turn > 1.0, turn, 1.0)


@cold
def _summed(view: View, params: Pointer, matrix: int, pair: Pointer) -> None:
    """From the two vectors at `pair`, their sums over the neighbours in the next two."""
    graph = shifted(params, int(params[matrix]))
    for part in range(2):
        average(view, graph, params[_HAS_GRAPH] > 0, after(pair, part), after(pair, 2 + part), 1, ROW)


@cold
def _mean_field(view: View, pair: Pointer) -> tuple[Vec, Vec, Vec]:
    x, y = splat(1e-12), splat(0.0)
    for node in range(view.n):
        x, y = x + load(pair, node * ROW), y + load(pair, node * ROW + 1)
    inverse = rsqrt(x * x + y * y)
    return x * inverse, y * inverse, (x * x + y * y) * inverse * (1.0 / view.n)


@cold
def _inverse_norm(view: View, values: Pointer) -> Vec:
    squares = splat(1e-12)
    for node in range(view.n):
        squares += load(values, node * ROW) * load(values, node * ROW)
    return rsqrt(squares)


@cold
def _pushed(view: View, params: Pointer, wanted: Pointer, spare: Pointer, push: Pointer, size: float) -> None:
    """B v, for the command v of norm `size` that does most along `wanted`."""
    multiply(view, shifted(params, int(params[_B_T])), wanted, spare, ROW)
    multiply(view, shifted(params, int(params[_B])), spare, push, ROW)
    gain = size * _inverse_norm(view, spare)
    for node in range(view.n):
        store(push, node * ROW, gain * load(push, node * ROW))


@cold
def _roll_ahead(view: View, params: Pointer, work: Pointer, step: Vec) -> None:
    mean, push = splat(0.0), after(work, _SPARE)
    for node in range(view.n):
        mean += frequencies(view, node)
        for part, value in enumerate(phases(view, node)):
            store(work, node * ROW + _TAPE + part, value)
    mean = episode_sum(view, mean) * (1.0 / view.n)
    for k in range(STEPS):
        now = after(work, _TAPE + 4 * k)
        _summed(view, params, _A, now)
        cos, sin, _ = _mean_field(view, now)
        for node in range(view.n):
            store(push, node * ROW, sin * load(now, node * ROW) - cos * load(now, node * ROW + 1))
        _pushed(view, params, push, after(push, 1), push, params[_AMPLITUDE])
        for node in range(view.n):
            at = after(now, node * ROW)
            x, y, w = load(at, 0), load(at, 1), (frequencies(view, node) - mean) * params[_UNIT]
            rate = w + load(push, node * ROW) + params[_GAIN] * (x * load(at, 3) - y * load(at, 2))
            cos, sin = rotation(_own_step(view, params, node, step) * rate)
            store(at, 4, x * cos - y * sin)
            store(at, 5, x * sin + y * cos)


@cold
def _pull_back(view: View, params: Pointer, work: Pointer, step: Vec, horizon: int, costate: Pointer) -> None:
    """Write the costate, with an rms of 1, and where the phases stand at `horizon`."""
    end, spare = after(work, _TAPE + 4 * horizon), after(work, _SPARE)
    cos, sin, r = _mean_field(view, end)
    for node in range(view.n):
        at, x, y = after(work, node * ROW), load(end, node * ROW), load(end, node * ROW + 1)
        x, y = x * cos + y * sin, y * cos - x * sin
        store(costate, node * ROW, -y / (1.0 + RHO * RHO + 2.0 * RHO * x))
        store(at, _FINAL_R, 4.0 * r - 2.0)
        store(at, _FINAL_COS, x)
        store(at, _FINAL_SIN, y)
    for k in range(horizon - 1, -1, -1):
        now = after(work, _TAPE + 4 * k)
        for node in range(view.n):
            at, own = after(now, node * ROW), load(costate, node * ROW)
            felt = own * params[_GAIN] * _own_step(view, params, node, step)
            store(spare, node * ROW, felt * load(at, 0))
            store(spare, node * ROW + 1, felt * load(at, 1))
            store(costate, node * ROW, own - felt * (load(at, 0) * load(at, 2) + load(at, 1) * load(at, 3)))
        _summed(view, params, _A_T, spare)
        for at in range(0, view.n * ROW, ROW):
            passed = load(now, at) * load(spare, at + 2) + load(now, at + 1) * load(spare, at + 3)
            store(costate, at, load(costate, at) + passed)
    gain = view.n**0.5 * _inverse_norm(view, costate)
    for node in range(view.n):
        store(costate, node * ROW, gain * load(costate, node * ROW))


@cold
def foresee(view: View, params: Pointer, work: Pointer) -> None:
    """Write the SIGHTS at the start of each ROW of `work`. A row must be one node."""
    left = _positive(1.0 - frame(view)[2] * (1.0 / params[_TARGET])) + 0.01
    step = left * rsqrt(left)
    _roll_ahead(view, params, work, step)
    for index, horizon in enumerate(HORIZONS):
        _pull_back(view, params, work, step, horizon, after(work, COSTATES + index))
    _pushed(view, params, after(work, COSTATES + 1), after(work, _SPARE), after(work, _PUSH), 3.0)
    for node in range(view.n):
        store(work, node * ROW + _REACH, 2.0 * params[_NODES + node])


@cold
def restrain(view: View, params: Pointer, work: Pointer) -> None:
    """Turn the written direction until its command is within 60 degrees of the one that the nearer costates give.

    The planner often drags a node round against its neighbours. An imitator that lacks the power to finish that
    would pull for ever.
    """
    spare, B_T = after(work, _SPARE), shifted(params, int(params[_B_T]))
    for node in range(view.n):
        store(spare, node * ROW, written(view, node))
        store(spare, node * ROW + 1, 2.0 * load(work, node * ROW + COSTATES) + load(work, node * ROW + COSTATES + 1))
    for part in range(2):
        multiply(view, B_T, after(spare, part), after(spare, 2 + part), ROW)
    along, squares, inverse = splat(0.0), splat(0.0), _inverse_norm(view, after(spare, 3))
    for at in range(0, view.n * ROW, ROW):
        along += load(spare, at + 2) * load(spare, at + 3) * inverse
        squares += load(spare, at + 2) * load(spare, at + 2)
    across = _positive(squares - along * along) + 1e-6 * squares + 1e-24  # a lone input has only its sign to turn
    added = _positive(3**-0.5 * across * rsqrt(across) - along) * inverse
    # Where the costates all but vanish on the inputs, their direction jumps about, and would amplify rounding.
    added = added * where(inverse > 1.0, 1.0 / (inverse * inverse), 1.0)
    for node in range(view.n):
        write(view, node, load(spare, node * ROW) + added * load(spare, node * ROW + 1))
