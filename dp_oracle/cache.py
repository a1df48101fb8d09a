"""Solving once, and keeping the field on disk."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any

from dp_oracle.field import VERSION, ValueField, defining_parameters
from dp_oracle.solver import TOLERANCE, checked_grid, solve
from sync_gym._support.devices import check_device_name
from sync_gym._support.files import cache_folder
from sync_gym.problem import Problem


def _single_precision(options: dict[str, Any]) -> bool:
    dtype = options.get("dtype", "auto")
    return dtype == "float32" or (dtype == "auto" and str(options.get("device")).startswith("mps"))


def cache_path(problem: Problem, M: int, greedy: bool = False, **options: Any) -> Path:
    # Whoever asks for torch or for a device wants it to run, not the default back end's field.
    on_torch = options.get("backend") == "torch" or options.get("device", "auto") not in ("auto", "cpu")
    method = {
        "tolerance": options.get("tolerance", TOLERANCE),
        "single": _single_precision(options),
        "torch": options.get("device", "auto") if on_torch else None,
    }
    key = json.dumps(defining_parameters(problem) | method | {"M": M, "greedy": greedy})
    name = f"N{problem.N}-M{M}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.safetensors"
    return cache_folder() / f"fields-v{VERSION}" / name


def cached_solve(problem: Problem, M: int | None = None, *, greedy: bool = False, **options: Any) -> ValueField:
    """`solve`, through the cache.

    A damaged entry is solved again, and an unwritable cache is skipped. Entries appear atomically, so
    processes that solve at once need no lock.
    """
    M = checked_grid(problem, M).M
    check_device_name(options.get("device", "auto"))
    path = cache_path(problem, M, greedy, **options)
    with contextlib.suppress(ValueError, OSError):
        field = ValueField.load(path)
        wanted = defining_parameters(problem), M, "greedy" if greedy else "optimal"
        precise_enough = _single_precision(options) or "float32" not in field.info.get("method", "")
        if (defining_parameters(field.problem), field.M, field.kind) == wanted and precise_enough:
            field.problem = problem
            return field
    field = solve(problem, M, greedy=greedy, **options)
    with contextlib.suppress(OSError):
        field.save(path)
    return field
