"""Finding modules and names that are not where a program looks for them."""

import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Callable
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

MOVED = {
    "sync_gym.actions": "sync_gym.envs.actions",
    "sync_gym.agents.adjoint": "sync_gym.agents.planning.adjoint",
    "sync_gym.agents.planner": "sync_gym.agents.planning.planner",
    "sync_gym.agents.user_code": "sync_gym._support.user_code",
    "sync_gym.benchmarks.bench_command": "sync_gym.benchmarks.commands.bench",
    "sync_gym.benchmarks.charts": "sync_gym.benchmarks.board.charts",
    "sync_gym.benchmarks.cluster": "sync_gym.benchmarks.board.cluster",
    "sync_gym.benchmarks.entrants": "sync_gym.benchmarks.board.entrants",
    "sync_gym.benchmarks.journal": "sync_gym.benchmarks.board.journal",
    "sync_gym.benchmarks.page": "sync_gym.benchmarks.board.page",
    "sync_gym.benchmarks.peers": "sync_gym.benchmarks.speed.peers",
    "sync_gym.benchmarks.peers.dynamics": "sync_gym.benchmarks.speed.peers.dynamics",
    "sync_gym.benchmarks.peers.eager": "sync_gym.benchmarks.speed.peers.eager",
    "sync_gym.benchmarks.peers.jitted": "sync_gym.benchmarks.speed.peers.jitted",
    "sync_gym.benchmarks.peers.numpy_env": "sync_gym.benchmarks.speed.peers.numpy_env",
    "sync_gym.benchmarks.play_command": "sync_gym.benchmarks.commands.play",
    "sync_gym.benchmarks.ranking": "sync_gym.benchmarks.board.ranking",
    "sync_gym.benchmarks.read_command": "sync_gym.benchmarks.commands.read",
    "sync_gym.benchmarks.reports": "sync_gym.benchmarks.board.reports",
    "sync_gym.benchmarks.reproduce_command": "sync_gym.benchmarks.commands.reproduce",
    "sync_gym.benchmarks.results": "sync_gym.benchmarks.board.results",
    "sync_gym.benchmarks.scoring": "sync_gym.benchmarks.board.scoring",
    "sync_gym.benchmarks.speed_command": "sync_gym.benchmarks.commands.speed",
    "sync_gym.benchmarks.speed_own": "sync_gym.benchmarks.speed.own",
    "sync_gym.benchmarks.speed_peers": "sync_gym.benchmarks.speed.races",
    "sync_gym.benchmarks.timing": "sync_gym.benchmarks.speed.timing",
    "sync_gym.benchmarks.verification": "sync_gym.benchmarks.board.verification",
    "sync_gym.checks": "sync_gym._support.checks",
    "sync_gym.cli": "sync_gym._command.main",
    "sync_gym.devices": "sync_gym._support.devices",
    "sync_gym.drawing": "sync_gym._rendering.scene",
    "sync_gym.driver": "sync_gym._scoring.runner",
    "sync_gym.envs.sensors": "sync_gym.sensors",
    "sync_gym.envs.viewer": "sync_gym._rendering.viewer",
    "sync_gym.files": "sync_gym._support.files",
    "sync_gym.graphs": "sync_gym.network",
    "sync_gym.numba_agent": "sync_gym.laws.numba_agent",
    "sync_gym.observations": "sync_gym.envs.observations",
    "sync_gym.options": "sync_gym._command.options",
    "sync_gym.progress": "sync_gym._support.progress",
    "sync_gym.version": "sync_gym._support.version",
}
"""Every import path that a release has had keeps working, and gives the very same module as the new one."""
RENAMED = {
    "dp_oracle.grid.Grid": "dp_oracle.grid.PhaseGrid",
    "sync_gym.agents.stimulation.Delayed": "sync_gym.agents.stimulation.DelayedFeedback",
    "sync_gym.baselines.champion.Network": "sync_gym.baselines.champion.ChampionNetwork",
    "sync_gym.baselines.generalist_model.Scene": "sync_gym.baselines.generalist_model.Situations",
    "sync_gym.baselines.learned.Network": "sync_gym.baselines.learned.LearnedNetwork",
    "sync_gym.envs.actions.Harmonic": "sync_gym.envs.actions.HarmonicSeries",
    "sync_gym.envs.registration.register_environment": "sync_gym.environments.register_environment",
    "sync_gym.envs.registration.register_environments": "sync_gym.environments.register_environments",
    "sync_gym.envs.registration.register_track": "sync_gym.register_track",
    "sync_gym.readers.networks.load_network": "sync_gym.read_network",
    "sync_gym.readers.networks.read_network": "sync_gym.readers.network_and_labels",
    "sync_gym.readers.read_network": "sync_gym.readers.network_and_labels",
    "sync_gym.readers.tables.Row": "sync_gym.readers.tables.TableRow",
    "sync_gym.tracks.register_environment": "sync_gym.environments.register_environment",
    "sync_gym.tracks.register_track": "sync_gym.register_track",
}
"""Likewise for names within a module, which then has `__getattr__ = old_names(__name__)`."""

_CLONE = Path(__file__).parents[2]
_BESIDE = ("sync_gym.agents", "sync_gym.baselines", "sync_gym.benchmarks")


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, self)
        # A clone links these folders into the package. Without symlinks, as on Windows, the links are text files.
        if name in _BESIDE and _CLONE.joinpath(*name.split(".")).is_file():
            return PathFinder.find_spec(name, [str(_CLONE)])
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])

    def get_code(self, name: str) -> CodeType:
        """For `python -m` with an old name."""
        spec: Any = importlib.util.find_spec(MOVED[name])
        return spec.loader.get_code(spec.name)


def install() -> None:
    sys.meta_path.insert(0, _Finder())


def moved_attribute(module: str, name: str) -> Any:
    """For programs that use an old name, or reach a moved module as an attribute without importing it."""
    if (old := f"{module}.{name}") in RENAMED:
        return pkgutil.resolve_name(RENAMED[old])
    if old not in MOVED:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return importlib.import_module(old)


def old_names(module: str) -> Callable[[str], Any]:
    return partial(moved_attribute, module)
