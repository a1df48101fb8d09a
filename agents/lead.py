"""Two laws that steer by where each oscillator is going, and by its neighbourhood."""

from functools import cache
from typing import ClassVar

import numpy as np

from sync_gym._support.checks import Array, real
from sync_gym._support.files import PathLike
from sync_gym.agents.anchors import TRAITS, interpolated
from sync_gym.agents.checkpoint import Checked, Weights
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
    frame,
    frequencies,
    inline,
    law,
    load,
    matrix_params,
    multiply,
    occupied,
    phases,
    rotation,
    rsqrt,
    shifted,
    splat,
    store,
    tanh,
    where,
    workspace,
    write,
    written,
)
from sync_gym.problem import Problem

LEAD_TERMS = tuple(name + factor for name in ("tau", "rho", "c") for factor in ("", "_left", "_root"))
LEAD_TERMS += ("bend", "weight", "tilt")
FILTER_TERMS = ("a1", "a2", "a3", "b1", "b2", "b3")
# Places in params, which begins with the constants.
_TAU, _RHO, _C, _BEND, _WEIGHT, _TILT, _INNER, _OUTER = 0, 3, 6, 9, 10, 11, 12, 15
_TARGET, _UNIT, _HAS_SPREAD, _HAS_GRAPH, _GRAPH = range(18, 23)


@inline
def _scheduled(constants: Pointer, left: Vec) -> Vec:
    return constants[0] + constants[1] * left + constants[2] * where(left > 1e-12, left * rsqrt(left), 0.0)


@cold
def _filter(view: View, graph: Pointer, weights: Pointer, values: Pointer, spare: Pointer) -> None:
    """values <- (1 + w_1 S + w_2 S^2 + w_3 S^3) values."""
    source, power = values, spare
    for k in range(3):
        multiply(view, graph, source, power, 1)
        for row in range(view.rows):
            store(values, row, load(values, row) + weights[k] * load(power, row))
        source, power = power, after(spare, view.rows * (1 - k % 2))


@inline
def _detuning(view: View, row: int, mean: Vec, params: Pointer) -> Vec:
    return (frequencies(view, row) - mean * occupied(view, row)) * params[_UNIT]


@law
def _lead(view: View, params: Pointer) -> None:
    rows, graph = view.rows, shifted(params, _GRAPH)
    xs, ys, spare = workspace(view), after(workspace(view), rows), after(workspace(view), 2 * rows)
    left = 1.0 - frame(view)[2] * (1.0 / params[_TARGET])
    tau, c = _scheduled(shifted(params, _TAU), left), _scheduled(shifted(params, _C), left)
    rho = 0.99 * tanh(_scheduled(shifted(params, _RHO), left))
    mean = sum_x = sum_y = splat(0.0)
    for row in range(rows):
        mean += frequencies(view, row)
    mean = episode_sum(view, mean) * (1.0 / view.n)

    for row in range(rows):
        x, y = phases(view, row)
        if params[_HAS_SPREAD]:
            w = _detuning(view, row, mean, params)
            cos, sin = rotation(tau * w * (1.0 + params[_BEND] * w * w))
            x, y = x * cos - y * sin, x * sin + y * cos
        store(xs, row, x)
        store(ys, row, y)
    if params[_HAS_GRAPH]:
        _filter(view, graph, shifted(params, _INNER), xs, spare)
        _filter(view, graph, shifted(params, _INNER), ys, spare)
        for row in range(rows):
            shrink = rsqrt(load(xs, row) * load(xs, row) + load(ys, row) * load(ys, row) + 1e-24)
            store(xs, row, shrink * load(xs, row))
            store(ys, row, shrink * load(ys, row))

    for row in range(rows):
        sum_x += load(xs, row)
        sum_y += load(ys, row)
    sum_x, sum_y = episode_sum(view, sum_x) + 1e-12, episode_sum(view, sum_y)
    shrink = rsqrt(sum_x * sum_x + sum_y * sum_y)
    cos, sin = shrink * sum_x, shrink * sum_y
    for row in range(rows):
        x, y = load(xs, row) * cos + load(ys, row) * sin, load(ys, row) * cos - load(xs, row) * sin
        real_part, imaginary, w = 1.0 + rho * x, rho * y, _detuning(view, row, mean, params)
        store(xs, row, -y * (1.0 + params[_WEIGHT] * w * w) / (real_part * real_part + imaginary * imaginary))
        write(view, row, (params[_TILT] * x - c) * w)
    if params[_HAS_GRAPH]:
        _filter(view, graph, shifted(params, _OUTER), xs, spare)
    for row in range(rows):
        write(view, row, load(xs, row) + written(view, row))
    finish(view)


def _anchors(found: Checked, terms: int) -> tuple[Array, Array]:
    traits = found.get("traits", range(1, 10_001), TRAITS)
    return traits, found.get("constants", len(traits), terms)


@cache
def _shipped(name: str, terms: int) -> tuple[Array, Array]:
    return _anchors(Checked(None, name), terms)


class Lead(CompiledAgent):
    """The geometric law, on the phases that the oscillators will have a time tau from now.

    Let w be the centred frequencies divided by `scales_of(problem).rate`, and let y = phi + tau w (1 + bend w^2) be
    measured from y's own mean phase. Then

        u ~ (1 + weight w^2) g(y) + (tilt cos(y) - c) w,    g(y) = -sin(y) / (1 + rho^2 + 2 rho cos(y)).

    tau, atanh(rho / 0.99) and c each have the form `x + x_left left + x_root sqrt(left)`, with left = 1 - r / r_target.

    Give constants by name, where those left out are 0; or a checkpoint; or nothing, for those that suit the problem.
    """

    name: ClassVar[str] = "lead"
    terms: ClassVar[tuple[str, ...]] = LEAD_TERMS

    def __init__(
        self, weights: PathLike | Weights | None = None, control_dt: float | None = None, **constants: float
    ) -> None:
        if constants.keys() - set(self.terms) or (constants and weights is not None):
            raise ValueError(
                f"{self.name} takes weights, or constants among {', '.join(self.terms)}; got {', '.join(constants)}"
            )
        self.control_dt, self._are_shipped = control_dt, weights is None and not constants
        if constants:
            values = [real(name, constants.get(name, 0), signed=True) for name in self.terms]
            weights = {"traits": np.zeros((1, TRAITS)), "constants": np.array([values])}
        count = len(self.terms)
        self._anchors = _shipped(self.name, count) if weights is None else _anchors(Checked(weights, self.name), count)

    def constants(self, problem: Problem) -> dict[str, float]:
        """The constants that it uses on `problem`."""
        return dict(zip(self.terms, interpolated(*self._anchors, problem).tolist(), strict=True))

    def control(self, problem: Problem) -> Control:
        problem.require_sync(self.name)
        constants, params = self.constants(problem), np.zeros(_GRAPH)
        params[:_TARGET] = [constants.get(name, 0) for name in LEAD_TERMS + FILTER_TERMS]
        has_graph = problem.coupling is not None and params[_INNER:_TARGET].any()
        params[_TARGET:] = problem.r_target, 1 / scales_of(problem).rate, problem.has_frequencies, has_graph
        if has_graph:
            params = np.append(params, matrix_params(averaging(problem.coupling)))
            return Control(_lead, params, workspace=4, max_rows=problem.N)
        return Control(_lead, params, workspace=2)


class Diffused(Lead):
    """`Lead`, with each phase and each push smoothed over the network. Its cost is linear in the edges.

    With S the average over a node and its neighbours, and without frequencies,

        y = arg (1 + a1 S + a2 S^2 + a3 S^3) e^{i phi},    u ~ (1 + b1 S + b2 S^2 + b3 S^3) g(y).

    Without a network it is `Lead`.
    """

    name = "diffused"
    terms = LEAD_TERMS + FILTER_TERMS

    def constants(self, problem: Problem) -> dict[str, float]:
        plain = problem.coupling is None and self._are_shipped
        return Lead().constants(problem) if plain else super().constants(problem)
