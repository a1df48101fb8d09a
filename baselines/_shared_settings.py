"""The settings of `train ppo-shared` where a track has none of its own. They were chosen on the train block."""

from typing import Any

from sync_gym import Family, Problem
from sync_gym.systems._traits import GATHERING
from sync_gym.tracks import TRACKS, track_of
from sync_gym.tracks._shipped import HOPS, LARGE

_USUAL: dict[str, Any] = {
    "sees": "graph",
    "steps": 2_000_000,
    "num_envs": 256,
    "rollout": 32,
    "minibatch": 1024,
    "epochs": 2,
    "learning_rate": 1e-2,
    "gamma": 0.99,
    "gae_lambda": 0.9,
    "log_std": -1.5,
    "width": 16,
    "shaping": 10.0,
    "control_dt": 0.2,
    "act_dt": 0.05,
    "hops": (),
}
ON_PHASES: dict[str, Any] = _USUAL | {
    "sees": "phases",
    "steps": 1_000_000,
    "rollout": 16,
    "minibatch": 512,
    "learning_rate": 5e-3,
    "gamma": 1.0,
    "gae_lambda": 0.8,
    "width": 8,
    "shaping": 0.0,
    "act_dt": None,
}
"""For the environment as it is: its own observations, N and dt, and time as the only reward."""


def usual_settings(posed: Problem | Family) -> dict[str, Any]:
    """Those of the problem's track. Any other keeps its `dt` and `t_max`, and its N unless that is safe to cut."""
    if (track := track_of(posed)) and TRACKS[track].training:
        return _USUAL | TRACKS[track].training
    one = posed._sample
    is_alike = posed._has_only({*GATHERING} - {"coupling", "inputs"}) and one.omega is None
    holds = {name: round(max(1, round(_USUAL[name] / one.dt)) * one.dt, 12) for name in ("control_dt", "act_dt")}
    size = {"train_N": 20} if is_alike else LARGE if one.N > 30 else {}
    return _USUAL | holds | size | (HOPS if one.coupling else {})
