"""Importing `file.py:Name` and `module:Name`."""

import hashlib
import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

FILE_MODULE = "sync_gym_user_"


def find_object(reference: str) -> Any:
    where, _, name = reference.rpartition(":")
    is_file = where.endswith(".py")
    if where.startswith("sync_gym."):
        module = importlib.import_module(where)
    else:
        module = _import_local(where, Path(where).resolve().parent if is_file else Path.cwd())
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise ValueError(f"{where} has no {name!r}; it defines: {', '.join(own) or 'nothing'}")
    return getattr(module, name)


def _import_local(where: str, folder: Path) -> ModuleType:
    """Import with `folder` on the path, and mark what came from it to be shipped to workers by value."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    known = set(sys.modules)
    try:
        module = _import_file(Path(where)) if where.endswith(".py") else importlib.import_module(where)
    except Exception as error:
        raise ValueError(f"cannot import {where}: {type(error).__name__}: {error}") from error
    for name in sys.modules.keys() - known:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
        top = name.partition(".")[0]
        local = file and (Path(file).parent == folder or Path(file).is_relative_to(folder / top))
        if local and top not in ("sync_gym", "dp_oracle"):
            cloudpickle.register_pickle_by_value(sys.modules[name])
    return module


def _import_file(path: Path) -> ModuleType:
    source = path.read_bytes()
    name = FILE_MODULE + hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:12]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path.resolve())
        try:
            exec(compile(source, module.__file__, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
