"""Exact minimum time for small N, from the Hamilton-Jacobi-Bellman equation on the reduced torus."""

from dp_oracle.cache import cached_solve
from dp_oracle.field import Targets, ValueField
from dp_oracle.semi_lagrangian import solve_semi_lagrangian
from dp_oracle.solver import NotConvergedError, solve
from dp_oracle.statistics import greedy_penalty, level_set_spread

__all__ = [
    "NotConvergedError",
    "Targets",
    "ValueField",
    "cached_solve",
    "greedy_penalty",
    "level_set_spread",
    "solve",
    "solve_semi_lagrangian",
]
