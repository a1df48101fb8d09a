"""Finding what a user names, as in `file.py:Name` or `module:Name(key=value)`."""

import ast
import hashlib
import importlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from sync_gym._support.blame import describe_exception
from sync_gym._support.fingerprint import OUR_PACKAGES
from sync_gym._support.shipping import Source, local_sources

FILE_MODULE = "sync_gym_user_"


def parse_call(text: str) -> tuple[str, dict[str, Any]]:
    """The name and the arguments in `NAME` or `NAME(key=value, ...)`."""
    call = re.fullmatch(r"(.+?)(\((?:\s*\w+\s*=.*|[^()]*)\))", text, re.DOTALL)
    if not call:
        return text, {}
    try:
        tree: Any = ast.parse("call" + call[2], mode="eval").body
        if tree.args or not all(keyword.arg for keyword in tree.keywords):
            raise ValueError
        values = {
            keyword.arg: keyword.value.id if isinstance(keyword.value, ast.Name) else ast.literal_eval(keyword.value)
            for keyword in tree.keywords
        }
    except (SyntaxError, ValueError, AttributeError):
        raise ValueError(
            f"cannot read the arguments in {text!r}; write NAME(key=value, ...) with Python literals and quoted paths"
        ) from None
    return call[1].strip(), values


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
        raise ValueError(f"cannot import {where}: {describe_exception(error)}") from error
    if getattr(module, "__file__", None) and Path(str(module.__file__)).is_relative_to(folder):
        _collect_sources(Path(str(module.__file__)), module.__package__ or "", folder, set())
    for name in sys.modules.keys() - known:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
        top = name.partition(".")[0]
        local = file and (Path(file).parent == folder or Path(file).is_relative_to(folder / top))
        if local and top not in OUR_PACKAGES:
            cloudpickle.register_pickle_by_value(sys.modules[name])
    return module


def _imported_names(source: bytes, package: str) -> Iterator[str]:
    """Every name that `source` may import, at any depth. Strings count, for the sake of `import_module`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and len(node.value) < 100:
            yield node.value


def _collect_sources(path: Path, package: str, folder: Path, seen: set[str]) -> None:
    """Keep for the workers each module in `folder` that `path` imports, even inside a function."""
    with suppress(OSError, SyntaxError, ValueError):
        for dotted in _imported_names(path.read_bytes(), package):
            parts = dotted.split(".")
            if not all(map(str.isidentifier, parts)) or parts[0] in OUR_PACKAGES or not _is_local(parts[0], folder):
                continue
            for name in {".".join(parts[:end]) for end in range(1, len(parts) + 1)} - seen:
                seen.add(name)
                stem = folder.joinpath(*name.split("."))
                file = stem.with_suffix(".py") if stem.with_suffix(".py").is_file() else stem / "__init__.py"
                if file.is_file():
                    local_sources[name] = Source(str(file), file.read_bytes())
                    _collect_sources(file, name if file.parent == stem else name.rpartition(".")[0], folder, seen)
                elif stem.is_dir():
                    local_sources[name] = Source(str(file), b"")


def _is_local(name: str, folder: Path) -> bool:
    """Whether importing `name` finds it in `folder`, and not among the installed packages."""
    if not (folder / name).is_dir() and not (folder / f"{name}.py").is_file():
        return False
    spec = importlib.util.find_spec(name)
    places = [spec.origin or next(iter(spec.submodule_search_locations or ()), "")] if spec else []
    return any(Path(place) in (folder / f"{name}.py", folder / name, folder / name / "__init__.py") for place in places)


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
