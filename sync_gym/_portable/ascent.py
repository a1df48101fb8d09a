"""Greedy control of any system: the command that raises the margin fastest, at the first degree that reaches it."""

import math
from typing import NamedTuple

import numpy as np

from sync_gym._lanes.tracing.arrays import Traced
from sync_gym._lanes.tracing.derivatives import pulled_back
from sync_gym._portable import steps
from sync_gym._portable.equations import Equations
from sync_gym._portable.examination import Findings, has_ascent
from sync_gym._portable.slopes import DEGREES, change_under, rise_along
from sync_gym._support.arrays import like, namespace
from sync_gym.systems._instant import Instant, Tensor, Variables
from sync_gym.systems._traits import definer, own_classes
from sync_gym.systems.base import System

_TRIALS = 4
_CANCELLED = 1e-13  # a sum that is so much smaller than its terms is only their rounding


class AscentMethod(NamedTuple):
    is_supplied: bool
    """The system's `ascent` serves."""
    degrees: dict[int, bool]
    """Those to try, in order, each with whether u_i then moves only entry i of any variable."""


def _gradient(equations: Equations, state: Variables, degree: int, is_local: bool) -> Tensor:
    """The margin's rise for each input. Where a push acts locally, one push on all oscillators shows each one's."""
    omega, problem, library = state["omega"], equations.problem, equations.library
    xp, driven, count = namespace(omega), problem.actuation, len(omega)
    common = change_under(equations, state, xp.ones_like(omega), degree) if is_local else {}
    if is_local and not equations.has_own_margin:
        return steps.along(problem, state, common["theta"] * System.ascent(equations.system, problem, state))
    # Several inputs are tried in one call, on copies of the batch.
    numbers = sum(math.prod(value.shape) for value in state.values())
    calls = math.ceil(driven.size / max(1, library.call_numbers // numbers))
    width = math.ceil(driven.size / calls)

    def copies(array: Tensor) -> Tensor:
        return xp.reshape(xp.broadcast_to(array, (width, *array.shape)), (width * count, *array.shape[1:]))

    tiled = Instant({name: copies(value) for name, value in state.items()})
    common = {name: copies(value) for name, value in common.items() if value.shape == omega.shape}
    inputs = like(omega, np.arange(driven.size))

    def rises(chosen: Tensor) -> Tensor:
        v = xp.broadcast_to(xp.astype(chosen[:, None, None] == inputs, omega.dtype), (width, count, driven.size))
        u = steps.push(problem, Instant(tiled), xp.reshape(v, (-1, driven.size)))
        if is_local:
            return rise_along(equations, tiled, {name: value * u for name, value in common.items()})
        return rise_along(equations, tiled, change_under(equations, tiled, u, degree))

    # The 0 makes the numbers traced where the state is, so that JAX compiles one call and not each.
    chosen = like(omega, np.arange(calls * width).reshape(calls, width)) + xp.zeros_like(omega[0, 0])
    return xp.reshape(library.each(rises, chosen), (-1, count))[: driven.size].T


def _exactly(equations: Equations, state: Variables, degree: int) -> Tensor:
    """`_gradient` of a trace. The margin's slopes are carried back through the rates, to all the inputs at once."""
    problem, still = equations.problem, np.zeros_like(state["omega"])
    if equations.has_own_margin:
        slopes = pulled_back(lambda at: {"": equations.margin(Instant(at))}, state, {"": np.ones_like(still[:, 0])})
    else:
        slopes = {"theta": System.ascent(equations.system, problem, state)}
    for _ in range(degree - 1):
        slopes = pulled_back(lambda at: equations.rate(Instant(at), still), state, slopes)
    by_push = pulled_back(lambda at: equations.rate(state, at["u"]), {"u": still}, slopes).get("u", still)
    found = steps.along(problem, state, by_push)
    if problem.actuation.matrix is None:
        return found
    return np.where(abs(found) > _CANCELLED * (abs(by_push) @ abs(problem.actuation.matrix)), found, 0)


def direction(plan: AscentMethod, equations: Equations, state: Variables) -> Tensor:
    """Shape (B, m). It is 0 where no push reaches the margin."""
    if plan.is_supplied:
        return steps.along(equations.problem, state, equations.for_each_node("ascent", state))
    xp = namespace(state["omega"])

    def first_to_reach(state: Variables, degree: int, *later: int) -> Tensor:
        is_traced = isinstance(state["omega"], Traced)
        found = (
            _exactly(equations, state, degree)
            if is_traced
            else _gradient(equations, state, degree, plan.degrees[degree])
        )
        if not later:
            return found
        is_flat = xp.all(found == 0, axis=1, keepdims=True)
        # A new `Instant`, since what JAX traces in a branch must not be kept outside it.
        return equations.library.either(
            xp.any(is_flat), lambda: xp.where(is_flat, first_to_reach(Instant(state), *later), found), lambda: found
        )

    return first_to_reach(state, *plan.degrees)


def plan_of(equations: Equations, findings: Findings) -> AscentMethod:
    """Each shortcut is compared with the plain differences, on the sample's states."""
    if "ascent" not in findings.later:
        with equations.library.working(), np.errstate(all="ignore"):
            findings.later["ascent"] = _plan(equations, equations.library.instant(findings.sample))
    plan: AscentMethod = findings.later["ascent"]
    return plan


def _plan(equations: Equations, state: Instant) -> AscentMethod:
    if has_ascent(equations) and definer(equations.system, "ascent") not in own_classes(equations.system):
        return AscentMethod(True, {})  # ours, which the tests check
    library, shape = equations.library, tuple(state["omega"].shape)
    pushes = np.random.default_rng(0).standard_normal((_TRIALS, *shape))
    reads = state.keys() if equations.has_own_margin else {"theta"}
    degrees, unreached = {}, set(reads)
    for degree in DEGREES:
        common, mixed = (
            {
                name: library.host(value)
                for name, value in change_under(equations, state, library.array(u), degree).items()
            }
            for u in (np.ones(shape), pushes[0])
        )
        moving = {name for name, value in mixed.items() if name in reads and value.any()}
        if moving & unreached:
            degrees[degree] = all(
                mixed[name].shape == shape
                and np.allclose(mixed[name], common[name] * pushes[0], 0, 1e-7 * np.abs(mixed[name]).max())
                for name in moving
            )
        unreached -= moving
    plan = AscentMethod(has_ascent(equations), degrees or {1: False, 2: False})
    if plan.is_supplied:
        _check_supplied(equations, state, pushes, list(plan.degrees))
    return plan


def _check_supplied(equations: Equations, state: Instant, pushes: Tensor, degrees: list[int]) -> None:
    library = equations.library
    claimed = (library.host(equations.for_each_node("ascent", state)) * pushes).sum(axis=2)
    true = np.zeros_like(claimed)
    for degree in degrees:
        rises = [rise_along(equations, state, change_under(equations, state, library.array(u), degree)) for u in pushes]
        true = np.where(true.any(axis=0), true, [library.host(rise) for rise in rises])
    sizes = np.linalg.norm(true, axis=0) * np.linalg.norm(claimed, axis=0)
    if (true.any(axis=0) & np.isfinite(true).all(axis=0) & ~((true * claimed).sum(axis=0) > (1 - 1e-6) * sizes)).any():
        raise equations.fault(
            "ascent", "is not the push that raises the margin fastest, by finite differences; mend it, or remove it"
        )
