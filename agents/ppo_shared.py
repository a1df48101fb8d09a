"""A trained `SharedPolicy`, without torch: one layer that all oscillators share."""

import json
from functools import cache, lru_cache

import numpy as np

from sync_gym._support.checks import Array
from sync_gym._support.files import PathLike
from sync_gym.agents._node_rule import SOFTNESS, WEIGHTS, NodeRule, action_size
from sync_gym.agents._phase_rule import ORDER, POOLED_SCALE, PhaseActor, mirror_signs, pooled_inputs
from sync_gym.agents.anchors import _nearest_track
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.agents.constants import data_file
from sync_gym.agents.mlp import MAX_WIDTH
from sync_gym.envs._graph import GraphView, checked_hops
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.systems._traits import KURAMOTO, PORTABLE
from sync_gym.tracks import track_of
from sync_gym.tracks._lookup import tracks_like

__all__ = [
    "CONTROL_DT",
    "ORDER",
    "POOLED_SCALE",
    "SOFTNESS",
    "SharedPPO",
    "action_size",
    "mirror_signs",
    "pooled_inputs",
]

CONTROL_DT = 0.2
_ACT_DT = 0.05


class _GraphActor:
    def __init__(self, found: Checked) -> None:
        try:
            self._rule = rule = NodeRule.of(json.loads(found.arrays["rule"].tobytes()))
            self._view = GraphView(0, checked_hops(rule.hops))
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{found.origin}: its list of the nodes' features is damaged ({error})") from None
        width = len(found.get(WEIGHTS[0], range(1, MAX_WIDTH + 1), rule.own_size))
        shapes = (width, rule.own_size), (width, rule.pooled_size), (width,), (1, width)
        self._weights = {
            name: found.get(name, *shape).astype(np.float32) for name, shape in zip(WEIGHTS, shapes, strict=True)
        }

    def check(self, problem: Problem) -> None:
        if self._rule.limited != (problem.limits is not None):
            raise UnsupportedProblem(f"it was trained {'with' if self._rule.limited else 'without'} limits")
        if (names := self._view.of_a_start(problem)[1]) != self._rule.names:
            raise UnsupportedProblem(
                f"it was trained on nodes with {', '.join(self._rule.names)}; this problem's have {', '.join(names)}"
            )

    def actions(self, state: State) -> Array:
        shown = self._view.of(state._episodes())[0]
        return self._rule.means(self._weights, shown, *self._rule.senses(shown)).astype(float)


def _actor(found: Checked) -> _GraphActor | PhaseActor:
    return _GraphActor(found) if "rule" in found.arrays else PhaseActor(found)


@cache
def _shipped(track: str) -> _GraphActor | PhaseActor:
    return _actor(Checked(None, "ppo-shared", f"ppo-shared-{track}"))


@lru_cache(maxsize=256)
def _similar_track(problem: Problem) -> str:
    problem.require_only("ppo-shared", PORTABLE)
    is_kuramoto = problem._has_only(KURAMOTO)
    names = [track_of(problem, any_horizon=True)] if is_kuramoto else [track.name for track in tracks_like(problem)]
    for name in filter(None, names):
        if data_file(f"ppo-shared-{name}.safetensors").is_file():
            return name
    if not is_kuramoto:
        kind = "system" if problem.system else "task"
        raise UnsupportedProblem(f"no shipped weights know this {kind}; make some with sync-gym train ppo-shared")
    if problem.goal == "desync" or problem.response is not None:
        if (problem.goal, problem.response) != ("desync", "sine"):
            raise UnsupportedProblem("its shipped weights know the goal desync and the response sine only together")
        return "desync"
    if problem.coupling is not None:
        return "pinned" if problem.inputs is not None else "graphs" if problem.has_frequencies else "network"
    return _nearest_track(problem, ("paper", "spread", "marginal", "subcritical", "noisy", "locking"))


class SharedPPO:
    """`weights` is a checkpoint of `sync-gym train ppo-shared`; left out, that of the most similar track."""

    name = "ppo-shared"
    saturate = False

    def __init__(self, weights: PathLike | Weights | None = None, control_dt: float | None = None) -> None:
        found = None if weights is None else Checked(weights, "ppo-shared")
        self._own = _actor(found) if found else None
        settings = found.header.get("settings", {}) if found else {"act_dt": _ACT_DT}
        self._usual_dt = None if found or control_dt is not None else _ACT_DT
        self.control_dt = (
            settings.get("act_dt", settings.get("control_dt", CONTROL_DT)) if control_dt is None else control_dt
        )

    def _tuned_on(self, problem: Problem) -> str | None:
        return None if self._own else _similar_track(problem)

    def _actor_for(self, problem: Problem) -> _GraphActor | PhaseActor:
        return self._own or _shipped(_similar_track(problem))

    def prepare(self, problem: Problem) -> None:
        self._actor_for(problem).check(problem)
        if self.control_dt == self._usual_dt:
            self.control_dt = self._usual_dt = round(max(1, round(_ACT_DT / problem.dt)) * problem.dt, 12)

    def act(self, state: State) -> Array:
        return state.problem.actuation.scale * self._actor_for(state.problem).actions(state).clip(-1, 1)
