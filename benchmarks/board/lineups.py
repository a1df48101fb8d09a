"""The shipped agents that a board shows when none is named."""

from sync_gym import Problem
from sync_gym.systems import Delayed, Grid, Swarmalators

_ALWAYS = ("greedy", "none", "random")
_LAWS = {Swarmalators: ("rainbow",), Grid: ("droop", "lqr"), Delayed: ("echo",)}


def lineup(problem: Problem) -> tuple[str, ...]:
    """Those made for this kind of problem. One that declines it is left out later."""
    if problem.system is not None:
        return *_ALWAYS, *(name for kind, names in _LAWS.items() if isinstance(problem.system, kind) for name in names)
    if problem.goal == "desync":
        return *_ALWAYS, "proportional", "delayed", "coordinated-reset", "split", "ppo", "ppo-signal", "unlock"
    laws = *_ALWAYS, "harmonic", "geometric", "ppo"
    if not problem.departures():
        return *laws, "dp", "learned", "affine", "steered", "champion"
    if problem.departures() == ["noise"]:
        return *laws, "steered", "champion", "generalist"
    on_a_network = ["diffused", *["local"] * (problem.inputs is None)] * (problem.coupling is not None)
    return *laws, *["lead"] * problem.has_frequencies, *on_a_network, "generalist"
