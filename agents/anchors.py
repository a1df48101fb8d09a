"""Constants for any problem, from those that were fitted on some *anchor* problems."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.agents.scales import scales_of
from sync_gym.problem import Problem
from sync_gym.tracks import TRACKS, track_of

TRAITS, _SPREAD = 7, 2
_RIDGE = 0.3


def traits_of(problem: Problem) -> Array:
    """A problem as a point, scaled so that a distance of 1 matters about as much along each axis."""
    scales, width = scales_of(problem), (2 * (1 - problem.r_target)) ** 0.5
    strain = scales.spread / (scales.pull * width + scales.push + 1e-9)  # near 1 where locking just reaches the target
    size = 4 * problem.N**-0.5
    traits = size, 6 * scales.push, 6 * scales.spread, 3 * min(strain, 1.5), 3 * width, 8 * scales.locality
    return np.array([*traits, 5.0 * (problem.dwell > 0)]).round(3)


def interpolated(traits: Array, constants: Array, problem: Problem) -> Array:
    """An anchor's own constants; elsewhere, a linear fit through the nearby anchors, kept within their range."""
    own = traits_of(problem)
    if own[_SPREAD] > 0 and traits[:, _SPREAD].any():  # the others leave the terms in w undecided
        traits, constants = traits[traits[:, _SPREAD] > 0], constants[traits[:, _SPREAD] > 0]
    offsets = traits - own
    squares = (offsets**2).sum(axis=1)
    if len(traits) == 1 or squares.min() < 1e-5:
        return constants[squares.argmin()]
    weights = ((squares.min() + 0.2) / (squares + 0.2)) ** 2
    design = np.column_stack([np.ones(len(traits)), offsets])
    normal = design.T @ (weights[:, None] * design) + np.diag([0] + [_RIDGE] * TRAITS)
    fitted = np.linalg.solve(normal, design.T @ (weights[:, None] * constants))[0]
    return fitted.clip(constants.min(axis=0), constants.max(axis=0)).round(6)


def _features(problem: Problem) -> Array:
    """The traits as they matter to one constant, then noise and the share of the oscillators that lack an input."""
    *plain, strain, width, locality, dwell = traits_of(problem)
    edge = 3 * min(strain / 3, 1) ** 3  # a constant changes little until locking barely reaches the target
    noise, undriven = problem.noise / scales_of(problem).rate ** 0.5, max(1 - problem.actuation.size / problem.N, 0)
    return np.array([*plain, edge, width, locality, dwell / 10, 2 * noise, 2 * undriven])


@lru_cache(maxsize=64)
def _track_features(name: str, N: int) -> Array:
    track = TRACKS[name]
    return _features(track.problem(min(max(N, track.sizes[0]), track.sizes[-1])))


def _nearest_track(problem: Problem, names: Collection[str]) -> str:
    """The problem's own track if it is among `names`, and else the most similar of them."""
    if (own := track_of(problem, any_horizon=True)) in names:
        return str(own)
    if not problem.departures() and "paper" in names:
        return "paper"
    features = _features(problem)
    return min(names, key=lambda name: float(((_track_features(name, problem.N) - features) ** 2).sum()))
