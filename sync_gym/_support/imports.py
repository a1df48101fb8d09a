"""Finding modules that are not where their names say."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

_CLONE = Path(__file__).parents[2]
_BESIDE = ("sync_gym.agents", "sync_gym.baselines", "sync_gym.benchmarks")


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        # A clone links these folders into the package. Without symlinks, as on Windows, the links are text files.
        if name in _BESIDE and _CLONE.joinpath(*name.split(".")).is_file():
            return PathFinder.find_spec(name, [str(_CLONE)])
        return None


def install() -> None:
    sys.meta_path.insert(0, _Finder)
