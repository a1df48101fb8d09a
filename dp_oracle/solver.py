"""One call for both back ends."""

import contextlib
import importlib.util
import math
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from dp_oracle.field import ValueField
from dp_oracle.grid import PhaseGrid
from dp_oracle.numba_sweep import NumbaSweeper
from dp_oracle.scheme import build_scheme
from sync_gym._support.checks import real, whole
from sync_gym._support.devices import choose_device
from sync_gym._support.progress import progress_bar
from sync_gym.problem import Problem, UnsupportedProblem

DEFAULT_RESOLUTION = {2: 512, 3: 512, 4: 160, 5: 64}
TOLERANCE = 1e-6
_SWEEPS_PER_CHECK = 25


class NotConvergedError(ValueError):
    """The sweeps ran out before the values settled."""


def checked_grid(problem: Problem, M: int | None) -> PhaseGrid:
    problem.require_identical("dynamic programming")
    if problem.N not in DEFAULT_RESOLUTION:
        raise UnsupportedProblem("dynamic programming needs a grid of M^(N-1) nodes, which is out of reach above N = 5")
    if problem.P == 0:
        raise UnsupportedProblem("dynamic programming needs P > 0: with P = 0 there is no control to choose")
    grid = PhaseGrid(problem.N - 1, DEFAULT_RESOLUTION[problem.N] if M is None else whole("M", M, 8))
    if grid.M % 2:
        raise ValueError(f"M must be even, got {M}")
    needed, free = memory_needed(grid), _free_memory()
    if needed > free or grid.size >= 2**31:
        raise ValueError(
            f"a grid of {grid.M}^{grid.d} nodes would need {needed / 1e9:,.1f} GB; "
            f"{free / 1e9:.1f} GB is free, and the limit is 2^31 stored nodes. Lower M"
        )
    return grid


def memory_needed(grid: PhaseGrid) -> int:
    """Bytes for the scheme's tables and the unfolded field."""
    return grid.size * (40 + 24 * grid.d) + 8 * grid.M**grid.d


def _free_memory() -> int:
    """What is free, within the caps of a container or of `ulimit`."""
    process = psutil.Process()
    used, free = process.memory_info(), [int(psutil.virtual_memory().available)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            free.append(int(Path("/sys/fs/cgroup", name).read_text()) - used.rss)
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (cap := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free.append(cap - taken)
    return max(0, min(free))


def _torch_device(grid: PhaseGrid, backend: str, device: str, dtype: str) -> Any:
    """The device to solve on, or None for the Numba sweep."""
    if backend not in ("auto", "numba", "torch") or dtype not in ("auto", "float32", "float64"):
        raise ValueError(f"backend is auto, numba or torch and dtype auto, float32 or float64; got {backend}, {dtype}")
    cpu_would_do = device in ("auto", "cpu") and dtype != "float32"
    if backend == "numba" and not cpu_would_do:
        raise ValueError('the numba back end runs on the CPU in float64; use backend="torch"')
    no_gpu = device == "cpu" or importlib.util.find_spec("torch") is None
    if backend == "numba" or (backend == "auto" and cpu_would_do and no_gpu):
        return None
    chosen = choose_device(device)
    if chosen.type == "mps" and dtype == "float64":
        raise ValueError('mps has no float64; use dtype="float32"')
    if chosen.type == "cuda":
        import torch

        needed, free = grid.size * (32 + 16 * grid.d) + 4e8, torch.cuda.mem_get_info(chosen)[0]
        if needed > free:
            raise ValueError(f"this grid would need {needed / 1e9:.1f} GB on the GPU, and {free / 1e9:.1f} GB is free")
    return None if backend == "auto" and cpu_would_do and chosen.type == "cpu" else chosen


def solve(
    problem: Problem,
    M: int | None = None,
    *,
    greedy: bool = False,
    backend: str = "auto",
    device: str = "auto",
    dtype: str = "auto",
    tolerance: float = TOLERANCE,
    max_sweeps: int | None = None,
) -> ValueField:
    """The minimum time T* on a grid of M points an axis, or with `greedy` the time that greedy takes.

    Args:
        backend: "numba", "torch", or "auto": torch if there is a CUDA device, else Numba.
        device: "cuda", "mps", "cpu", or "auto": CUDA if there is one, else the CPU.
        dtype: "float32", "float64", or "auto": float64 except on mps.
        tolerance: the largest residual of the discrete equation.
        max_sweeps: by default, enough for times of up to 10 * `t_max`.
    """
    grid = checked_grid(problem, M)
    real("tolerance", tolerance, positive=True)
    chosen = _torch_device(grid, backend, device, dtype)
    kind = "greedy" if greedy else "optimal"
    if problem.N == 2:
        return ValueField(problem, grid.M, np.empty(0), kind, {"method": "closed form"})
    scheme = build_scheme(problem, grid, greedy)
    sweeper: Any
    if chosen is None:
        sweeper, method = NumbaSweeper(scheme, grid.size), "Lax-Friedrichs, numba"
    else:
        from dp_oracle.torch_sweep import TorchSweeper

        dtype = ("float32" if chosen.type == "mps" else "float64") if dtype == "auto" else dtype
        sweeper, method = (
            TorchSweeper(scheme, grid.size, chosen, dtype),
            f"Lax-Friedrichs, torch {chosen} {dtype}",
        )
    limit = (
        math.ceil(10 * problem.t_max / scheme.time_step) if max_sweeps is None else whole("max_sweeps", max_sweeps, 1)
    )
    sweeps, residual = 0, math.inf
    with progress_bar(f"solving N = {problem.N}, M = {grid.M}", 1) as update:
        while sweeps < limit and residual > tolerance:
            count = min(_SWEEPS_PER_CHECK, limit - sweeps)
            residual = sweeper.sweep(count) / scheme.time_step
            sweeps += count
            done = math.log(min(max(residual, tolerance), 1)) / math.log(min(tolerance, 0.5))
            update(done, f"sweep {sweeps}, residual {residual:.1e}")
    if not residual <= tolerance:
        raise NotConvergedError(
            f"the solve did not converge: residual {residual:.2g} after {sweeps} sweeps; raise max_sweeps"
        )
    return ValueField(
        problem, grid.M, sweeper.values(), kind, {"method": method, "sweeps": sweeps, "residual": residual}
    )
