"""The shipped agents that a board shows when none is named."""

from sync_gym import Family, Problem
from sync_gym.agents.constants import data_file
from sync_gym.systems._traits import GATHERING
from sync_gym.tracks._lookup import track_of, tracks_like


def lineup(problem: Problem | Family) -> tuple[str, ...]:
    """Those made for this kind of problem. One that declines it is left out later."""
    own = (name for track in tracks_like(problem) for name in track.agents)
    trained = ["ppo-shared"] * data_file(f"ppo-shared-{track_of(problem)}.safetensors").is_file()
    return tuple(dict.fromkeys(("greedy", "none", "random", *_gathering(problem._sample), *own, *trained)))


def _gathering(problem: Problem) -> tuple[str, ...]:
    if not problem._has_only(GATHERING):
        return ()
    laws = "harmonic", "geometric", "ppo"
    if not problem.departures():
        return *laws, "dp", "learned", "affine", "steered", "champion"
    if problem.departures() == ["noise"]:
        return *laws, "steered", "champion", "generalist"
    on_a_network = ["diffused", *["local"] * (problem.inputs is None)] * (problem.coupling is not None)
    return *laws, *["lead"] * problem.has_frequencies, *on_a_network, "generalist"
