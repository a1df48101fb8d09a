"""Kuramoto oscillators whose pulls arrive late, as in a brain or a network of lasers."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sync_gym._support.arrays import namespace
from sync_gym.network import Network
from sync_gym.readers._delays import places_in
from sync_gym.systems._history import History
from sync_gym.systems._instant import Tensor, Variables, phases_of
from sync_gym.systems._links import Links, checked_delays
from sync_gym.systems._traits import OF_ANY_SYSTEM
from sync_gym.systems.base import System, _per_problem

if TYPE_CHECKING:
    from sync_gym._support.checks import Array
    from sync_gym.problem import Problem


def _without_bookkeeping(state: Variables) -> Variables:
    return {name: value for name, value in state.items() if name not in ("x", "y", "next_x", "next_y", "step", "part")}


@dataclass(frozen=True, eq=False)
class Delayed(System):
    """The Kuramoto model with a delay on each link. Before time 0, each oscillator turns freely.

        theta_i' = omega_i + (K / n) sum_j A_ij sin(theta_j(t - delay_ij) - theta_i - phase_lag) + u_i

    Delays are rounded to whole steps. What node i feels, x_i + i y_i = sum_j A_ij exp(i theta_j(t - delay_ij)), is
    gathered once a step and follows a straight line in between, which is second order in `dt`.

    The observation is the usual one, then the real and the imaginary part of (K / n) (x_i + i y_i) as node i sees it,
    turned back by theta_i and the lag. The second is its pull. It is not Markov: more signals are on their way.

    Args:
        delays: one number for all links, or a matrix in which `delays[i, j]` is that of j's pull on i. A `Network` or
            a pandas table is matched to the coupling by its labels. Entries where there is no link are not read.
    """

    delays: float | Array | Network

    histories = ("past",)
    _odd_features = ("pull",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "delays", checked_delays(self.delays))

    def fixed_size(self) -> int | None:
        if isinstance(self.delays, float):
            return None
        return self.delays.N if isinstance(self.delays, Network) else len(self.delays)

    @_per_problem
    def _links(self, problem: Problem) -> Links:
        return Links(problem, self.delays)

    @_per_problem
    def _history(self, problem: Problem) -> History:
        return History(self._links(problem))

    def _matching(self, problem: Problem) -> list[int]:
        order = places_in(self.delays, problem.coupling).tolist() if isinstance(self.delays, Network) else []
        return [] if order == sorted(order) else order

    def check(self, problem: Problem) -> None:
        accepted = "omega", "noise", "coupling", "normalization", "phase_lag", "inputs", "response", "goal", "dwell"
        problem.require_only("Delayed", (*OF_ANY_SYSTEM, *accepted))
        problem._check_kuramoto_step()  # a trial step cannot show what the pulls do once they have arrived
        self._history(problem)

    def cautions(self, problem: Problem) -> Iterable[str]:
        return self._links(problem).cautions(problem)

    def after_start(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        past, x, y = self._history(problem).filled(state["theta"], turn=state["omega"] * problem.dt)
        count = len(past)
        before = {"past": past, "row": np.arange(count), "step": np.full(count, -1), "next_x": x, "next_y": y}
        return Delayed.after_step(self, problem, {**state, **before})

    def after_step(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        step, z = state["step"] + 1, phases_of(state)
        past, x, y = self._history(problem).advanced(state["past"], state["row"], step, z.cos, z.sin)
        felt = {"x": state["next_x"], "y": state["next_y"], "next_x": x, "next_y": y}
        return felt | {"past": past, "step": step, "part": 0 * state["theta"][:, 0]}

    def _felt(self, problem: Problem, state: Variables) -> tuple[Tensor, Tensor]:
        """x and y, a share `part` of the way through the step, turned back by the lag."""
        part = state["part"][:, None]
        x, y = (state[name] + part * (state[f"next_{name}"] - state[name]) for name in "xy")
        if (links := self._links(problem)).has_instant:
            x, y = x + links.instant_sum(phases_of(state).cos), y + links.instant_sum(phases_of(state).sin)
        if not problem.phase_lag:
            return x, y
        cos, sin = math.cos(problem.phase_lag), math.sin(problem.phase_lag)
        return cos * x + sin * y, cos * y - sin * x

    def rate(self, problem: Problem, state: Variables, u: Tensor) -> dict[str, Tensor]:
        (x, y), z = self._felt(problem, state), phases_of(state)
        return {"theta": problem.edge_gain * (y * z.cos - x * z.sin) + state["omega"] + u, "part": 1 / problem.dt}

    def ascent(self, problem: Problem, state: Variables) -> Tensor:
        return super().ascent(problem, state)

    def felt(self, problem: Problem, state: Variables) -> tuple[Tensor, Tensor]:
        """What each node now feels, as in the observation: the part along its own phase, and its pull."""
        (x, y), z = self._felt(problem, state), phases_of(state)
        return problem.edge_gain * (x * z.cos + y * z.sin), problem.edge_gain * (y * z.cos - x * z.sin)

    def observe(self, problem: Problem, state: Variables) -> Tensor:
        usual = super().observe(problem, _without_bookkeeping(state))
        return namespace(usual).concat([usual, *self.felt(problem, state)], axis=-1)

    def node_features(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        along, pull = self.felt(problem, state)
        return super().node_features(problem, _without_bookkeeping(state)) | {"felt": along, "pull": pull}
