"""A digest of all that a user's object can reach: its code, and the closures, globals, modules and files that it uses.

Libraries count by their names, and objects by what pickle would keep of them. The digests of joblib and Dask do not
serve: one takes a function by its name, and the other moves with each comment.
"""

import ast
import dis
import hashlib
import importlib.util
import linecache
import numbers
import os
import pickle
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property, lru_cache, partial, reduce
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType

import numpy as np
from array_api_compat import is_jax_array, is_torch_array

from sync_gym._support.owning import is_cached

OUR_PACKAGES = ("sync_gym", "dp_oracle")
_COMPILERS = ("numba", "jaxlib")
_GENERATED = {"__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__getstate__", "__setstate__"}
_LONGEST_PATH = 250


def short_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def fingerprint(*things: object, across_pickle: bool = False) -> str:
    """Empty if `things` reach no code of a user. A class may say what stands for its objects, in `_fingerprinted`.

    Code counts by its source, which is the same under every Python, or else by its bytecode. `across_pickle` leaves
    out what a copy in another process may lack: the source, and the function inside a compiler's wrapper.
    """
    walk = _Walk(across_pickle)
    text = walk.through(things)
    return short_digest(text.encode()) if walk.has_users_code else ""


def watched(thing: object) -> Callable[[], list[object]]:
    """A far quicker check, whose answer changes with a field, global, closure or class attribute that `thing` uses."""
    (walk := _Walk(across_pickle=True)).through([thing])
    walk.reads += [partial(vars(thing).get, name) for name in vars(thing)]
    return lambda: [_stamp(read()) for read in walk.reads]


def _stamp(value: object) -> object:
    if isinstance(value, FunctionType | ModuleType | type):
        return value
    with suppress(Exception):
        if not isinstance(value, np.ndarray) or value.flags.writeable:
            return pickle.dumps(value)
    return id(value)


def without_remarks(tree: ast.AST) -> str:
    """The source, without comments, docstrings or layout. It blanks the docstrings in `tree`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return "\n".join(line for line in ast.unparse(tree).splitlines() if line.strip(" '\""))


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@lru_cache(maxsize=16)
def _definitions(text: str) -> dict[CodeType, ast.AST]:
    """A file's functions under the code that they compile to, so that an edit after the import is not taken for it."""
    with warnings.catch_warnings(action="ignore"):
        compiled, on_line = compile(text, "", "exec", dont_inherit=True), defaultdict(list)
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.FunctionDef | ast.Lambda):
                on_line[min(one.lineno for one in [node, *getattr(node, "decorator_list", ())])].append(node)
    return {code: nodes[0] for code in nested(compiled) if len(nodes := on_line[code.co_firstlineno]) == 1}


@lru_cache(maxsize=4096)
def _source(code: CodeType) -> str:
    """Equal code shares its entry here, and so a pickled copy that has lost its file's name gives the same."""
    linecache.checkcache(file := code.co_filename)
    with suppress(SyntaxError, ValueError, KeyError):
        return without_remarks(_definitions("".join(linecache.getlines(file)))[code])
    return ""


@lru_cache(maxsize=1024)
def _reads(code: CodeType) -> tuple[list[str], list[tuple[str, tuple[str, ...], int]]]:
    """The globals that it loads, and what it imports as it runs: each module, the names taken, and the level."""
    names, imports = set(), []
    for part in nested(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        names |= {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        places = (at for at, step in enumerate(steps) if step.opname == "IMPORT_NAME")
        imports += [(steps[at].argval, steps[at - 1].argval or (), steps[at - 2].argval) for at in places]
    return sorted(name for name in names if not name.startswith("__")), imports


@lru_cache(maxsize=64)
def _content(path: str, *stamp: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _file(path: str) -> str:
    """A digest of what it holds, if it names a file."""
    if len(path) > _LONGEST_PATH or not os.path.isfile(path):
        return ""
    status = os.stat(path)
    return _content(os.path.abspath(path), status.st_ino, status.st_mtime_ns, status.st_size)


def _kept(kind: type, state: object) -> object:
    """`state` without what is only computed once it is asked for."""
    if not isinstance(state, dict):
        return state
    return {key: x for key, x in state.items() if not (is_cached(kind, str(key)) or str(key).startswith("__"))}


class _Walk:
    """`modules` are the user's that were met. Of their attributes, those count whose `names` were met too."""

    def __init__(self, across_pickle: bool) -> None:
        self.modules: list[ModuleType] = []
        self.names: set[str] = set()
        self.reads: list[Callable[[], object]] = []
        """Each gives the present value of something that was met."""
        self.has_users_code, self._across_pickle = False, across_pickle
        self._packages: set[str] = set()
        self._seen: dict[int, tuple[object, str]] = {}  # each object is kept, so that its id stays its own

    def through(self, things: Iterable[object]) -> str:
        parts, done = [self.of(self.adopted(thing)) for thing in things], set[tuple[int, str]]()
        while unseen := sorted(self.used_attributes() - done):
            parts += [name + self.of(vars(self.modules[at])[name]) for at, name in unseen]
            self.reads += [partial(vars(self.modules[at]).get, name) for at, name in unseen]
            done.update(unseen)
        return " ".join(parts)

    def used_attributes(self) -> set[tuple[int, str]]:
        names = {name for name in self.names if not name.startswith("__")}
        return {(at, name) for at, module in enumerate(self.modules) for name in names & vars(module).keys()}

    def adopted(self, thing: object) -> object:
        """The package that it comes from is the user's, even if it is installed."""
        holders = [thing] if isinstance(thing, FunctionType) else type(thing).__mro__
        self._packages |= {str(one.__module__).partition(".")[0] for one in holders}
        return thing

    def _is_library(self, module: object, file: str | None = None) -> bool:
        top = str(module).partition(".")[0]
        folders = Path(file or getattr(sys.modules.get(top), "__file__", None) or "").parts
        is_installed = "site-packages" in folders or "dist-packages" in folders
        return top in OUR_PACKAGES or top in sys.stdlib_module_names or (is_installed and top not in self._packages)

    def of(self, thing: object) -> str:
        if thing is None or isinstance(thing, bool | np.bool_):
            return str(thing)
        if isinstance(thing, numbers.Integral | float):  # J=2 and J=2.0 are one system
            return str(int(thing)) if isinstance(thing, numbers.Integral) or thing.is_integer() else repr(float(thing))
        if isinstance(thing, str):
            self.names.add(thing)
            return repr(thing) + _file(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "itself"
            try:
                text = self._text(thing)
            except Exception:  # such as a lock or an open file
                text = type(thing).__name__
            self._seen[id(thing)] = thing, short_digest(text.encode(errors="replace"))
        return self._seen[id(thing)][1]

    def _all(self, *things: object) -> str:
        return " ".join(map(self.of, things))

    def _text(self, thing: object) -> str:
        kind = type(thing)
        if hasattr(kind, "_fingerprinted"):
            return self.of(self.adopted(kind._fingerprinted(thing)))
        if isinstance(thing, list | tuple):
            return f"[{self._all(*thing)}]" + (self.of(kind) if kind not in (list, tuple) else "")
        if isinstance(thing, set | frozenset):
            return str(sorted(map(self.of, thing)))
        if isinstance(thing, dict | MappingProxyType) and kind.__module__ == "builtins":
            return f"{{{self._all(*thing.items())}}}"
        if isinstance(thing, bytes | complex | range | slice):
            return repr(thing)
        if isinstance(thing, os.PathLike):  # a file may lie elsewhere on the next machine
            return _file(os.fspath(thing)) or os.fspath(thing)
        is_tensor = is_torch_array(thing) or is_jax_array(thing)
        if kind is np.ndarray or isinstance(thing, np.generic | np.memmap) or is_tensor:
            array = np.asarray(thing.detach().cpu() if is_torch_array(thing) else thing)
            data = self.of(array.tolist()) if array.dtype.hasobject else short_digest(array.tobytes())
            return f"{array.dtype} {array.shape} {data}"
        if kind.__module__.startswith("scipy.sparse") and hasattr(thing, "tocoo"):
            return self._all((entries := thing.tocoo()).shape, entries.coords, entries.data)
        return self._library_name(thing) or self._of_code(thing) or self._as_pickled(thing)

    def _library_name(self, thing: object) -> str:
        """Empty unless a library holds this very object under its name."""
        if isinstance(thing, ModuleType):
            return thing.__name__ * self._is_library(thing.__name__)
        with suppress(AttributeError, KeyError):
            module, name = thing.__module__, thing.__qualname__  # type: ignore[attr-defined]
            if self._is_library(module) and reduce(getattr, name.split("."), sys.modules[module]) is thing:
                return f"{module.partition('.')[0]}:{name}"
        return ""

    def _of_code(self, thing: object) -> str:
        """Empty for data."""
        if isinstance(thing, ModuleType):
            self.modules.append(thing)
            return "module"
        if isinstance(thing, type):
            return self._of_class(thing)
        if isinstance(thing, FunctionType):
            return self._of_function(thing)
        if isinstance(thing, CodeType):
            return self._all(thing.co_code, thing.co_consts, repr(thing.co_names), repr(thing.co_varnames))
        if isinstance(thing, MethodType):
            return self._all(thing.__func__, thing.__self__)
        if isinstance(thing, property | cached_property):
            return self.of(thing.fget if isinstance(thing, property) else thing.func)
        if self._across_pickle and callable(thing) and type(thing).__module__.partition(".")[0] in _COMPILERS:
            return type(thing).__name__
        is_wrapper = self._is_library(type(thing).__module__) and hasattr(thing, "__wrapped__")
        return self._all(type(thing), thing.__wrapped__) if is_wrapper else ""  # type: ignore[attr-defined]

    def _of_class(self, kind: type) -> str:
        if self._is_library(kind.__module__) and kind.__module__ not in (
            "types",
            "abc",
        ):  # they make others' classes
            return kind.__qualname__
        self.has_users_code, skipped = True, _GENERATED | ({"__init__"} if is_dataclass(kind) else set())
        members = sorted(vars(kind).items())
        used = [
            (name, member)
            for name, member in members
            if not name.startswith(("__", "_abc")) or (isinstance(member, FunctionType) and name not in skipped)
        ]
        self.reads += [partial(vars(kind).get, name) for name, _ in used]
        factories = [one.default_factory for one in fields(kind)] if is_dataclass(kind) else []
        return kind.__name__ + self._all(kind.__bases__, *used, *filter(callable, factories))

    def _of_function(self, function: FunctionType) -> str:
        code, scope = function.__code__, function.__globals__
        filled = [cell for cell in function.__closure__ or () if cell != CellType()]
        cells = [cell.cell_contents for cell in filled]
        held = self._all(cells, function.__defaults__, function.__kwdefaults__, _kept(FunctionType, vars(function)))
        if self._is_library(scope.get("__name__")):
            return code.co_qualname + held
        self.has_users_code, (names, imports) = True, _reads(code)
        texts = sorted({one for part in nested(code) for one in part.co_consts if isinstance(one, str)})
        self.names.update(texts, *(part.co_names for part in nested(code)))
        for name, taken, level in imports:
            with suppress(Exception):  # it fails again when the function runs
                if level or not self._is_library(name, importlib.util.find_spec(name.partition(".")[0]).origin):  # type: ignore[union-attr]
                    held += self.of(__import__(name, scope, None, taken, level))
        self.reads += [partial(scope.get, name) for name in names if name in scope]
        self.reads += [partial(getattr, cell, "cell_contents") for cell in filled]
        source = "" if self._across_pickle else _source(code)
        used = self._all(*((name, scope[name]) for name in names if name in scope))
        beside = (os.path.join(os.path.dirname(scope.get("__file__") or ""), text) for text in texts)
        return " ".join([source or self.of(code), held, used, *sorted(set(map(_file, [*texts, *beside])) - {""})])

    def _as_pickled(self, thing: object) -> str:
        kind = type(thing)
        try:
            recipe = thing.__reduce_ex__(4)
        except Exception:
            return self._all(kind, _kept(kind, vars(thing)))
        if isinstance(recipe, str):
            return recipe
        _, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
        return self._all(kind, arguments, _kept(kind, state), list(items or ()), list(pairs or ()))
