"""The settings of `train ppo-shared` for each track. They were chosen on the train block."""

from typing import Any

from sync_gym import Family, Problem
from sync_gym.tracks import track_of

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
_SMALL = {"train_N": 20, "train_dt": 0.05, "cut": 12.0}
_HOPS = {"hops": (1, 2, 4, 8)}
_LARGE = {"num_envs": 64, "rollout": 16, "minibatch": 256, "epochs": 4, "gae_lambda": 0.8, "steps": 300_000}
_COARSE = {"control_dt": 0.4, "train_dt": 0.1}
_TRACKS: dict[str, dict[str, Any]] = {
    "paper": _SMALL | {"gae_lambda": 0.8},
    "spread": _SMALL,
    "marginal": _SMALL | {"cut": 25.0},
    "subcritical": _SMALL | {"learning_rate": 5e-3},
    "noisy": _SMALL,
    "network": _HOPS | _LARGE | _COARSE | {"cut": 12.0},
    "locking": _SMALL | {"cut": 20.0},
    "pinned": _HOPS | _LARGE | _COARSE | {"cut": 25.0, "log_std": -1.0, "shaping": 20.0, "gamma": 0.97},
    "desync": {"steps": 1_100_000, "train_N": 50, "train_dt": 0.025, "cut": 25.0, "control_dt": 0.1, "log_std": -1.0},
    "swarm": _SMALL | {"steps": 1_500_000, "train_dt": 0.1},
    "grid": {"steps": 1_500_000, "control_dt": 0.05, "train_dt": 0.025, "cut": 6.0},
    "delays": {"steps": 1_100_000, "train_N": 20, "cut": 12.0, "gae_lambda": 0.8, "epochs": 4},
    "graphs": _SMALL | _HOPS | {"steps": 900_000, "gae_lambda": 0.8, "epochs": 4},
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
    if (track := track_of(posed)) in _TRACKS:
        return _USUAL | _TRACKS[track]
    one = posed._sample
    is_alike = one is posed and all(part is None for part in (one.coupling, one.inputs, one.omega, one.system))
    holds = {name: round(max(1, round(_USUAL[name] / one.dt)) * one.dt, 12) for name in ("control_dt", "act_dt")}
    size = {"train_N": 20} if is_alike and one.goal == "sync" else _LARGE if one.N > 30 else {}
    return _USUAL | holds | size | (_HOPS if one.coupling else {})
