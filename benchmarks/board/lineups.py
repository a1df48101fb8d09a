"""The shipped agents that a board shows when none is named."""

from sync_gym import Problem
from sync_gym.systems import Swarmalators

_ALWAYS = ("greedy", "none", "random")


def lineup(problem: Problem) -> tuple[str, ...]:
    """Those made for this kind of problem. One that declines it is left out later."""
    if problem.system is not None:
        return *_ALWAYS, *["rainbow"] * isinstance(problem.system, Swarmalators)
    if problem.goal == "desync":
        return *_ALWAYS, "proportional", "delayed", "coordinated-reset", "split", "ppo", "ppo-signal"
    laws = *_ALWAYS, "harmonic", "geometric", "ppo"
    if not problem.departures():
        return *laws, "dp", "learned", "affine", "steered", "champion"
    if problem.departures() == ["noise"]:
        return *laws, "steered", "champion", "generalist"
    return *laws, *["lead"] * problem.has_frequencies, *["diffused"] * (problem.coupling is not None), "generalist"
