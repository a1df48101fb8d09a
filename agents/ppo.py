"""The paper's network with its gate fixed at 1/2, as PPO trained it: amplitudes clipped to [-1, 1] and held."""

from functools import cache

from sync_gym._support.checks import Array
from sync_gym._support.files import PathLike
from sync_gym.agents.checkpoint import Checked, Weights
from sync_gym.agents.constants import _fitted_track
from sync_gym.agents.learned import FEATURES, harmonic_network, network_params
from sync_gym.laws import CompiledAgent, Control
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.systems._traits import KURAMOTO

CONTROL_DT = 0.1


@cache
def _shipped(track: str) -> Array:
    return network_params(Checked(None, "ppo", f"ppo-{track}"), 1.0)


class PPO(CompiledAgent):
    """`weights` is a checkpoint of `sync-gym train ppo`; left out, that of the most similar track."""

    def __init__(self, weights: PathLike | Weights | None = None, control_dt: float | None = None) -> None:
        found = None if weights is None else Checked(weights, "ppo")
        self._params = network_params(found, 1.0) if found else None
        trained_with = found.header.get("settings", {}).get("control_dt", CONTROL_DT) if found else CONTROL_DT
        self.control_dt = trained_with if control_dt is None else control_dt

    def _tuned_on(self, problem: Problem) -> str | None:
        return None if self._params is not None else _fitted_track(problem) if problem.goal == "sync" else "desync"

    def control(self, problem: Problem) -> Control:
        problem.require_only("ppo", KURAMOTO)
        params = _shipped(self._tuned_on(problem)) if self._params is None else self._params
        if params[2] >= FEATURES + 2 and problem.response is None:
            raise UnsupportedProblem(
                "these weights were trained to see psi, which only a problem with a response shows"
            )
        return Control(harmonic_network, params, holds_coefficients=True, towards_goal=True)
