"""Sending an agent to an executor's workers, with the source of local modules that it may import only later."""

import io
import marshal
import os
import sys
import uuid
from concurrent.futures import Executor
from functools import cached_property
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from sync_gym._support.fingerprint import fingerprint

_PROCESS = uuid.uuid4().hex


class Source(NamedTuple):
    path: str
    text: bytes


local_sources: dict[str, Source] = {}
"""By module name. Whoever imports a user's agent adds the modules beside it."""
_received: dict[str, Source] = {}


class _Importer(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in _received:
            return None
        is_package = os.path.basename(_received[name].path) == "__init__.py"
        return ModuleSpec(name, self, origin=_received[name].path, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        module.__file__, text = _received[module.__name__]
        exec(compile(text, module.__file__, "exec"), vars(module))


class CodePickler(cloudpickle.Pickler):
    """Cloudpickle may blank the file name of code, which an error should still be able to show."""

    def reducer_override(self, thing: object) -> object:
        if isinstance(thing, CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


class Parcel:
    """Cloudpickle carries code that workers cannot import, and gives each batch an agent of its own."""

    def __init__(self, agent: Any) -> None:
        buffer = io.BytesIO()
        CodePickler(buffer).dump(agent)
        self._agent, self._sources, self._sender = buffer.getvalue(), dict(local_sources), (_PROCESS, os.getpid())

    def open(self) -> Any:
        if self._sender != (_PROCESS, os.getpid()) and not self._sources.items() <= _received.items():
            for name in self._sources:  # a worker outlives the versions of a module
                sys.modules.pop(name, None)
            _received.update(self._sources)
            if not any(isinstance(finder, _Importer) for finder in sys.meta_path):
                sys.meta_path.insert(0, _Importer())
        return cloudpickle.loads(self._agent)


class Travelling:
    """Holds a problem's code for a task. It is packed only to leave this process: unpacking a script's class here would
    replace its methods by copies, which no longer see the script's globals."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing

    @cached_property
    def _parcel(self) -> Parcel:
        return Parcel(self.thing)

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self._parcel,)


def _arrived(parcel: Parcel) -> Travelling:
    return Travelling(parcel.open())


def _fingerprint_there(held: Travelling) -> str:
    return fingerprint(held.thing, across_pickle=True)


def arrives_whole(thing: object, executor: Executor) -> bool:
    """Pickle sends an importable class by its name, and so leaves behind the globals that were set since its import."""
    here = _fingerprint_there(held := Travelling(thing))
    return not here or executor.submit(_fingerprint_there, held).result() == here
