"""Measurements in a new process that is held to one core, so that no library gains from threads of its own."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from sync_gym.benchmarks.speed.races import Race, race_rollouts, race_steps

_ONE_THREAD = dict.fromkeys(("SYNC_GYM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PIN = "import os; hasattr(os, 'sched_setaffinity') and os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])"
_AGENTS, _SIZES = ("greedy", "geometric", "held policy"), (10, 100)


def on_one_core(function: Callable[..., object], *arguments: object, **variables: str) -> Any:
    """A module's function of plain values. Its answer comes back through JSON."""
    call = f"module.{function.__name__}(*{arguments!r})"
    code = f"{_PIN}\nimport json, {function.__module__} as module; print(json.dumps({call}))"
    environment = os.environ | _ONE_THREAD | variables
    return json.loads(
        subprocess.run([sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, check=True).stdout
    )


def _all_to_all(budget: float, quick: bool, tunings: dict[tuple[str, int], str]) -> list[Race]:
    races: list[Race] = []
    for agent in _AGENTS:
        for N in _SIZES:
            races += race_rollouts(N, budget, quick, agent, tunings.get((f"{agent} rollouts", N), ""))
    return races + [race for N in _SIZES for race in race_steps(N, budget)]


def race_all_to_all(budget: float, quick: bool, earlier: list[Race]) -> list[Race]:
    """One run of the races on the paper's task. After an `earlier` one, JAX keeps the settings that were best there."""
    tunings = {(race.work, race.N): race.tuning for race in earlier if race.peer == "JAX"}
    return [Race(*race) for race in on_one_core(_all_to_all, budget, quick, tunings)]
