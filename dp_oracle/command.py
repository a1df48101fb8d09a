"""`sync-gym dp`."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import tyro

from dp_oracle import cached_solve, greedy_penalty, level_set_spread, solve_semi_lagrangian
from dp_oracle.solver import TOLERANCE
from dp_oracle.statistics import BINS, relative_difference
from sync_gym import Problem, set_num_threads
from sync_gym._support.checks import whole
from sync_gym._support.files import FIGURE_SUFFIXES, check_writable


@dataclass
class Config:
    """Solve the HJB equation for the minimum time and for greedy's time, and print the paper's statistics."""

    N: Annotated[int, tyro.conf.arg(aliases=["-N"])] = 3
    """Oscillators, 2 to 5."""
    M: Annotated[int | None, tyro.conf.arg(aliases=["-M"])] = None
    """Grid points on each axis, an even number. The default is 512, 160 and 64 for N = 3, 4 and 5."""
    K: float = Problem.K
    """Coupling strength."""
    P: float = Problem.P
    """Power budget."""
    r_target: float = Problem.r_target
    """Order parameter to reach."""
    out: Path | None = None
    """Save the minimum-time field here (.safetensors), as well as in the cache."""
    figure: Path | None = None
    """Draw the N = 3 fields here (.png, .pdf or .svg)."""
    cross_check: bool = False
    """At N = 3, compare with the semi-Lagrangian scheme."""
    bins: int = BINS
    """Levels of r for the level-set spread."""
    backend: Literal["auto", "numba", "torch"] = "auto"
    """auto is torch on a CUDA device, else numba."""
    device: str = "auto"
    """auto, cuda, mps or cpu."""
    dtype: Literal["auto", "float32", "float64"] = "auto"
    """auto is float64, except on mps."""
    tolerance: float = TOLERANCE
    """Largest residual of the discrete equation."""
    max_sweeps: int | None = None
    """Give up after this many sweeps."""
    threads: int | None = None
    """Threads of the numba back end."""


def main(config: Config) -> None:
    problem = Problem(N=config.N, K=config.K, P=config.P, r_target=config.r_target)
    if (config.figure or config.cross_check) and problem.N != 3:
        raise ValueError("--figure and --cross-check are for N = 3")
    whole("bins", config.bins, 1, 10_000)
    if config.out:
        check_writable(config.out)
    if config.figure:
        check_writable(config.figure, *FIGURE_SUFFIXES)
    set_num_threads(config.threads)
    options: dict[str, Any] = {
        name: getattr(config, name) for name in ("backend", "device", "dtype", "tolerance", "max_sweeps")
    }

    began = time.perf_counter()
    optimal = cached_solve(problem, config.M, **options)
    how = ", ".join([optimal.info["method"], *([f"{optimal.info['sweeps']} sweeps"] if problem.N > 2 else [])])
    print(f"N = {problem.N}, M = {optimal.M}: {how}; ready in {time.perf_counter() - began:.1f} s")
    if config.out:
        optimal.save(config.out)
        print(f"saved {config.out}")
    greedy = cached_solve(problem, config.M, greedy=True, **options)
    penalty = greedy_penalty(optimal, greedy)
    bias = "closed form" if problem.N == 2 else "grid values, biased upward"
    print(f"T*                mean {optimal.values.mean():.4f}, max {optimal.values.max():.4f} ({bias})")
    print(f"level-set spread  {level_set_spread(optimal, config.bins):.3f} (at {config.bins} fixed levels of r)")
    print(f"greedy penalty    mean {penalty.mean:.3f}, p99 {penalty.p99:.3f}, worst {penalty.worst:.3f}")
    print(f"worst at          theta = {penalty.worst_theta.round(3).tolist()}")
    if config.cross_check:
        difference = relative_difference(optimal, solve_semi_lagrangian(problem, optimal.M))
        print(f"semi-Lagrangian   differs by {difference:.2%}")
    if config.figure:
        from dp_oracle.figure import draw_fields

        draw_fields(optimal, greedy, config.figure)
        print(f"drew {config.figure}")
