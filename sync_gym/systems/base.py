"""What a system is, and the one plain statement of the Kuramoto model."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import wraps
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np

from sync_gym._support.arrays import namespace
from sync_gym._support.checks import Array
from sync_gym.systems._hooks import HOOKS, mean_field, method_of, phases_are_theta
from sync_gym.systems._instant import SUPPLIED, Tensor, Variables, phases_of
from sync_gym.systems._instant import MeanField as MeanField
from sync_gym.systems._instant import per_state as per_state
from sync_gym.systems._neighbours import neighbour_sum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sync_gym.problem import Problem

_Result = TypeVar("_Result")
_Subject = TypeVar("_Subject")


class FaultySystem(ValueError):
    """A method of a `System` raised or gave something unusable, or an episode diverged."""


def _per_problem(function: Callable[[_Subject, Problem], _Result]) -> Callable[[_Subject, Problem], _Result]:
    """Decorate a system's method, so that it is computed once for each problem."""

    @wraps(function)
    def once(system: _Subject, problem: Problem) -> _Result:
        if (key := (function, id(system))) not in (known := problem._memo):
            known[key] = system, function(system, problem)  # the system is kept, so that its id stays its own
        result: _Result = known[key][1]
        return result

    return once


@dataclass(frozen=True, eq=False)  # or a subclass with no __eq__ of its own would equal all its instances
class System:
    """The equations, goal and cost of a `Problem`. This class is the Kuramoto model: override only what differs.

    A subclass is a frozen dataclass, whose fields are its parameters. Its methods are given `state`, a dict of named
    arrays whose first axis runs over B episodes. It holds what `start` returned, and the natural frequencies "omega",
    of shape (B, N). The methods must treat each episode by itself, draw no random numbers, and leave their arguments
    as they are. Written with `xp = array_api_compat.array_namespace(state["omega"])`, they run on every engine.
    """

    histories: ClassVar[tuple[str, ...]] = ()
    """Names of large variables that the engine does not copy from step to step. Only `after_step` is given them, and
    may write to them in place. They keep the rows of other episodes: `state["row"]`, shape (B,), picks the batch's."""
    _odd_features: ClassVar[tuple[str, ...]] = ()
    """The node features that change sign with the phases, where the mirror image obeys the same equations."""

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        for name in inspect.get_annotations(cls).keys() & HOOKS.keys() - vars(cls).keys():
            setattr(cls, name, field())  # or a field called "cost" would take the method as its default

    def start(self, problem: Problem, rng: np.random.Generator) -> dict[str, Tensor]:
        """One episode's variables, as NumPy arrays or numbers drawn from `rng`.

        "theta" has shape (N,), and is needed unless `phases` is overridden.
        """
        if problem.goal == "desync":
            return {"theta": rng.uniform(0, 2 * np.pi) + 0.3 * rng.standard_normal(problem.N)}
        return {"theta": rng.uniform(0, 2 * np.pi, problem.N)}

    def after_start(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        """Optional: further variables that follow from the final phases and frequencies, for a batch in NumPy."""
        return {}

    def rate(self, problem: Problem, state: Variables, u: Tensor) -> dict[str, Tensor]:
        """The variables' time derivatives under the push `u`, shape (B, N). A variable left out stays constant.

        theta_i' = omega_i + (K / n) sum_j A_ij sin(theta_j - theta_i - phase_lag) + u_i
        """
        xp, x, y = namespace(state["theta"]), phases_of(state).cos, phases_of(state).sin
        if problem.coupling is None or problem.coupling.complete:
            sum_x, sum_y = xp.sum(x, axis=-1, keepdims=True), xp.sum(y, axis=-1, keepdims=True)
        else:
            sum_x, sum_y = neighbour_sum(problem.coupling, x), neighbour_sum(problem.coupling, y)
        if problem.phase_lag:  # turn the sum back by the lag
            cos, sin = math.cos(problem.phase_lag), math.sin(problem.phase_lag)
            sum_x, sum_y = cos * sum_x + sin * sum_y, cos * sum_y - sin * sum_x
        pull = problem.edge_gain * (sum_y * x - sum_x * y)  # sin(a - b) = sin a cos b - cos a sin b
        return {"theta": pull + state["omega"] + u}

    def margin(self, problem: Problem, state: Variables) -> Tensor:
        """Shape (B,). The goal holds where it is at least 0. By default it is how far r is past `r_target`."""
        return problem.objective.margin(mean_field(self, problem, state).r[..., 0])

    def cost(self, problem: Problem, state: Variables, u: Tensor) -> Tensor:
        """Shape (B,), at least 0: the price of a unit of time. An episode's score is its integral. By default 1."""
        return namespace(u).ones_like(u[..., 0])

    def measures(self, problem: Problem, state: Variables, u: Tensor) -> dict[str, Tensor]:
        """Optional: figures of shape (B,), by name. Each is averaged over the episode's time, and reported."""
        return {}

    def phases(self, problem: Problem, state: Variables) -> Tensor:
        """Shape (B, N). They give r, the default goal, observation and signal, and the phase response."""
        return state["theta"]

    def signal(self, problem: Problem, state: Variables) -> Tensor:
        """Shape (B, N): what a `Sensor` sums. By default it is the cosine of the phases."""
        phases = method_of(self, "phases")(problem, state)
        return namespace(phases).cos(phases)

    def diffusion(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        """Each variable's share of the problem's `noise`: a number, or an array of the variable's shape.

        After each step, each of its entries moves by share * noise * sqrt(dt) times its own standard normal.
        """
        return {"theta": 1}

    def observe(self, problem: Problem, state: Variables) -> Tensor:
        """Shape (B, size): by default the Kuramoto environment's observation, then each further variable, flattened.

        If the problem has a dwell, `state["dwell_done"]` here holds the share of it that is done, shape (B,).
        """
        phases = mean_field(self, problem, state)
        xp, parts = namespace(phases.r), [phases.cos_phi, phases.sin_phi]
        if problem.has_frequencies:
            parts.append(state["omega"] - xp.mean(state["omega"], axis=-1, keepdims=True))
        if problem.response is not None:
            parts += [phases.cos_psi, phases.sin_psi]
        if problem.dwell:
            parts.append(state["dwell_done"][..., None])
        for name in further_names(self, state):
            parts.append(xp.astype(xp.reshape(state[name], (len(phases.r), -1)), phases.r.dtype))
        return xp.concat(parts, axis=-1)

    def node_features(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        """Optional: what `GraphObservation` and `parallel_env` show of each node beside its phase and frequency.

        Each has shape (B, N). By default they are the further variables of shape (N,), or (N, k) as k of them.
        """
        features = {}
        for name in further_names(self, state):
            if state[name].shape[1:] == (problem.N,):
                features[name] = state[name]
            elif state[name].ndim == 3 and state[name].shape[1] == problem.N:
                features |= {f"{name}{k}": state[name][..., k] for k in range(state[name].shape[2])}
        return features

    def after_step(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        """The variables that jump after each RK4 step and its noise, with their new values. By default none does."""
        return {}

    def ascent(self, problem: Problem, state: Variables) -> Tensor:
        """Optional: a push, shape (B, N) and of any length, along which the margin rises fastest.

        It only makes `greedy` faster, and is checked against finite differences. The margin's slope replaces it in a
        subclass that overrides `rate`, `margin` or `phases` but not this, and where there is no goal.
        """
        return -problem.objective.sign * phases_of(state).sin_phi

    def check(self, problem: Problem) -> None:
        """Optional: raise ValueError for a problem that the system does not take, as `problem.require_only` does."""

    def cautions(self, problem: Problem) -> Iterable[str]:
        """Optional: why a problem's scores may not mean what they seem to. Each becomes a `ProblemWarning`."""
        return ()

    def fixed_size(self) -> int | None:
        """Optional: N, if the system's fields settle it."""
        return None

    def draw(self, problem: Problem, t: Array, run: Variables, axes: Axes) -> None:
        """Optional: draw one episode on Matplotlib `axes`, in place of the circle of phases.

        `run` holds its variables in NumPy, with a first axis over the times `t` so far. The last is the present.
        """

    def _matching(self, problem: Problem) -> list[int]:
        """Each oscillator's place in the fields, where labels put them in another order. It is part of the identity."""
        return []


def further_names(system: System, state: Variables) -> list[str]:
    """The variables that are neither the phases nor supplied by the engine."""
    return [name for name in state if name not in SUPPLIED and (name != "theta" or not phases_are_theta(system))]
