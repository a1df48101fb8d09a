"""A small network for every problem of synchronization, shared by all oscillators.

Each oscillator has a hidden state. A layer updates it from its own and its neighbours', and a *context*, computed from
the pooled moments and the problem's scalars, scales and shifts the update. The last layer moves the pole of the
geometric law for each oscillator. Running the network on the mirror image too makes the policy exactly symmetric.

Where there are few inputs, a second network of the same shape answers. It also has foresight, and it mixes the
costates that this gives in place of the geometric law.
"""

from dataclasses import replace

import numpy as np

from sync_gym._support.checks import Array, real
from sync_gym._support.files import PathLike
from sync_gym.agents import _foresight
from sync_gym.agents._foresight import COSTATES, SIGHTS, SIGHTS_EVEN, foresee, foresight_params, has_few_inputs
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.agents.generalist_senses import (
    BASE,
    FACTS,
    LOCAL,
    LOCAL_EVEN,
    POOLED,
    POOLED_EVEN,
    average,
    facts_of,
    relative_strengths,
    sense,
)
from sync_gym.agents.mlp import dense, pack_layer
from sync_gym.agents.scales import averaging, scales_of
from sync_gym.laws import (
    CompiledAgent,
    Control,
    Pointer,
    Vec,
    View,
    after,
    cold,
    episode_sum,
    finish,
    inline,
    law,
    load,
    matrix_params,
    occupied,
    scratch,
    shifted,
    store,
    where,
    workspace,
    write,
    written,
)
from sync_gym.problem import Problem, UnsupportedProblem

WIDTH, CONTEXT, MESSAGES, DEPTH, OUTPUTS = 32, 48, 16, 4, 5
HOLD = 0.06
"""The default time between decisions, in the problem's unit of time."""
MAX_N = 100_000
_MAX_N_FEW = 20_000
_FEW = "few_"  # before the names of the second network's layers
_ROW = LOCAL + WIDTH + MESSAGES + 1  # vectors of the workspace
_FILM = 2 * WIDTH


def layer_shapes(few: bool = False) -> dict[str, tuple[int, int]]:
    """Outputs and inputs of each layer, in the order of use. With `few`, of the network for few inputs."""
    senses = LOCAL + SIGHTS * few
    shapes = {"context_in": (CONTEXT, POOLED), "context_out": (CONTEXT, CONTEXT)}
    for k in range(DEPTH):
        shapes |= {f"pool_{k}": (CONTEXT, WIDTH)} if k else {}
        shapes |= {f"film_{k}": (_FILM, CONTEXT), f"node_{k}": (WIDTH, WIDTH + MESSAGES if k else senses)}
    return shapes | {"head": (OUTPUTS, WIDTH)}


@inline
def _hardswish(x: Vec) -> Vec:
    return x * where(x > 3.0, 1.0, where(x < -3.0, 0.0, x * (1 / 6) + 0.5))


@inline
def _sights(view: View) -> Pointer:
    return after(workspace(view), view.rows * _ROW)


@cold
def _run(view: View, layer: Pointer, pooled: Pointer, graph: Pointer, has_graph: bool, few: bool, sign: float) -> None:
    """Add `sign` times the network's answer to the direction."""
    work, hidden, sights = workspace(view), after(workspace(view), LOCAL), _sights(view)
    for row in range(view.rows if few else 0):  # where the first layer reads on, and then writes
        for index in range(SIGHTS):
            value = load(sights, row * _foresight.ROW + index)
            store(hidden, row * _ROW + index, value if index < SIGHTS_EVEN else sign * value)
    context, film, values, sums = scratch(CONTEXT), scratch(_FILM), scratch(_FILM), scratch(WIDTH)
    layer = dense(layer, pooled, values)
    for unit in range(CONTEXT):
        store(values, unit, _hardswish(load(values, unit)))
    layer = dense(layer, values, context)
    for k in range(DEPTH):
        if k:
            layer = dense(layer, sums, values)
            for unit in range(CONTEXT):
                store(context, unit, load(context, unit) + load(values, unit))
            for unit in range(MESSAGES):
                hops = 1 if unit < MESSAGES // 2 else 4
                average(view, graph, has_graph, after(hidden, unit), after(hidden, WIDTH + unit), hops, _ROW)
        for unit in range(CONTEXT):
            store(values, unit, _hardswish(load(context, unit)))
        node = dense(layer, values, film)
        for unit in range(WIDTH):
            store(sums, unit, 0.0)
        for row in range(view.rows):
            state, real = after(hidden, row * _ROW), occupied(view, row)
            layer = dense(node, state if k else after(work, row * _ROW), values)
            for unit in range(WIDTH):
                value = real * _hardswish(load(values, unit) * (1.0 + load(film, unit)) + load(film, WIDTH + unit))
                value = value + load(state, unit) if k else value
                store(state, unit, value)
                store(sums, unit, load(sums, unit) + value)
        for unit in range(WIDTH):
            store(sums, unit, episode_sum(view, load(sums, unit)) * (1.0 / view.n))

    for row in range(view.rows):
        at, real = after(work, row * _ROW), sign * occupied(view, row)
        dense(layer, after(at, LOCAL), values)
        if few:
            costates = after(sights, row * _foresight.ROW + COSTATES)
            pole = sign * (
                load(costates, 0) * load(values, 0) + load(costates, 1) + load(costates, 2) * load(values, 1)
            )
        else:
            x, y = 1.0 + 0.6 * load(at, BASE) + load(values, 0), 0.6 * load(at, LOCAL_EVEN + BASE) + load(values, 1)
            pole = -y / (x * x + y * y + 0.01)
        write(view, row, written(view, row) + real * (pole * (1.0 + load(values, 2)) + load(values, 3)))
        store(at, LOCAL, real * pole * load(values, 4))
    average(view, graph, has_graph, hidden, after(hidden, 1), 1, _ROW)
    for row in range(view.rows):
        write(view, row, written(view, row) + load(hidden, row * _ROW + 1))


@inline
def _answer(view: View, params: Pointer, few: bool) -> None:
    has_graph, graph = params[FACTS] > 0, shifted(params, int(params[FACTS]))
    layers, pooled = shifted(params, FACTS + 1), scratch(POOLED)
    sense(view, params, graph, has_graph, _ROW, pooled)
    for row in range(view.rows):
        write(view, row, 0.0)
    _run(view, layers, pooled, graph, has_graph, few, 1.0)
    for index in range(POOLED_EVEN, POOLED):
        store(pooled, index, -load(pooled, index))
    for row in range(view.rows):
        for index in range(row * _ROW + LOCAL_EVEN, row * _ROW + LOCAL):
            store(workspace(view), index, -load(workspace(view), index))
    _run(view, layers, pooled, graph, has_graph, few, -1.0)


@law
def _generalist(view: View, params: Pointer) -> None:
    _answer(view, params, False)
    finish(view)


@law
def _with_foresight(view: View, params: Pointer) -> None:
    foresee(view, shifted(params, 1), _sights(view))
    _answer(view, shifted(params, int(params[0])), True)
    _foresight.restrain(view, shifted(params, 1), _sights(view))
    finish(view)


def _packed(found: Checked, few: bool) -> Array:
    shapes = {_FEW * few + name: shape for name, shape in layer_shapes(few).items()}
    return np.concatenate(
        [
            pack_layer(found.get(f"{name}.weight", *shape), found.get(f"{name}.bias", shape[0]))
            for name, shape in shapes.items()
        ]
    )


def _params(problem: Problem, layers: Array) -> Array:
    params = np.concatenate([facts_of(problem), [0], layers])
    if problem.coupling is None:
        return params
    params[FACTS] = len(params) + problem.N  # where the graph begins
    return np.concatenate([params, relative_strengths(problem), matrix_params(averaging(problem.coupling))])


def _strain(problem: Problem) -> float:
    """0 where the control could easily hold r at the target, rising to 1 where the spread is too wide for that.

    Near synchrony, locked phases have an rms of (spread - push) / (pull r), and r is 1 less half its square.
    """
    scales, r = scales_of(problem), problem.r_target
    lockable = scales.pull * r * (2 * (1 - r)) ** 0.5
    return float(np.clip(2 * (scales.spread - scales.push) / max(lockable, 1e-12) - 1, 0, 1))


class Generalist(CompiledAgent):
    """`weights` is a checkpoint of `sync-gym train generalist`; left out, the shipped one.

    `control_dt` is the time between decisions. Left out, it suits the problem: 0.05 on the paper's task at N = 100.

    `reserve` is the share of the power that the network is not told of, where the target is too high to hold. It then
    approaches with care, and misses less often. Left out, it is the one stored with the weights, or 0 if none is.
    It does not apply to few inputs.
    """

    def __init__(
        self, weights: PathLike | Weights | None = None, control_dt: float | None = None, reserve: float | None = None
    ) -> None:
        found, self._given_dt = Checked(weights, "generalist"), control_dt
        if reserve is None:
            reserve = float(found.get("reserve")) if "reserve" in found.arrays else 0.0
        self.reserve = real("reserve", reserve)
        if self.reserve >= 1:
            raise ValueError(f"reserve must be below 1, got {reserve}")
        self.control_dt = 0.05 if control_dt is None else control_dt
        self._layers = _packed(found, False)
        self._few_layers = _packed(found, True) if any(name.startswith(_FEW) for name in found.arrays) else None

    def prepare(self, problem: Problem) -> None:
        if self._given_dt is None:
            rate = scales_of(_foresight.normalized(problem)).rate
            self.control_dt = round(max(1, round(min(HOLD / rate, problem.t_max) / problem.dt)) * problem.dt, 14)

    def control(self, problem: Problem) -> Control:
        problem.require_sync("generalist")
        if has_few_inputs(problem):
            return self._control_of_few(problem)
        if problem.N > MAX_N:
            raise UnsupportedProblem(f"generalist's limit on N is {MAX_N:,}")
        kept = self.reserve * _strain(problem)
        params = _params(replace(problem, P=problem.P * (1 - kept)) if kept else problem, self._layers)
        return Control(_generalist, params, workspace=_ROW, max_rows=32 if problem.coupling is None else problem.N)

    def _control_of_few(self, problem: Problem) -> Control:
        if self._few_layers is None:
            raise UnsupportedProblem("these weights of generalist need an input for each oscillator")
        if problem.N > _MAX_N_FEW:
            raise UnsupportedProblem(f"with few inputs, generalist's limit on N is {_MAX_N_FEW:,}")
        told = _foresight.normalized(problem)
        own = foresight_params(told)
        params = np.concatenate([[1 + len(own)], own, _params(told, self._few_layers)])
        return Control(_with_foresight, params, workspace=_ROW + _foresight.ROW, max_rows=problem.N)
