"""Keeping finished work on disk during a run, so that an interrupted one resumes, and several can share a file."""

import contextlib
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Generic, TypeVar

from filelock import FileLock

from sync_gym._support.files import cache_folder
from sync_gym.benchmarks.board._staleness import reconciled, tell_of_change
from sync_gym.benchmarks.board.results import Row, is_packed, load_results, merge, save_results

_Item = TypeVar("_Item")


class _JournalOf(ABC, Generic[_Item]):
    """The user's JSON file or, without one, a file in the cache that lasts until the run completes."""

    def __init__(self, path: Path | None, run_description: str) -> None:
        self.temporary = path is None
        name = hashlib.sha256(run_description.encode()).hexdigest()[:16]
        self.path = path or cache_folder() / "unfinished" / f"{name}.json"
        self.rows: list[_Item] = []
        """What the file held at first."""
        self._written: tuple[tuple[int, ...], list[_Item]] = (), []
        with self._tolerance():
            self.rows = self._read()

    @abstractmethod
    def _load(self) -> list[_Item]: ...

    @abstractmethod
    def _save(self, items: list[_Item]) -> None: ...

    def _tolerance(self) -> contextlib.suppress:
        """A run that asked for no file must not fail for the want of one."""
        return contextlib.suppress(*((OSError, ValueError) if self.temporary else ()))

    def _stamp(self) -> tuple[int, ...]:
        status = self.path.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _read(self) -> list[_Item]:
        if not self.path.exists() or self.path.stat().st_size == 0:
            return []
        return self._written[1] if self._written[0] == self._stamp() else self._load()

    def _update(self, change: Callable[[list[_Item]], list[_Item]]) -> None:
        """Apply `change` to what the file holds now, which another run may have added to."""
        with self._tolerance():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = self.path.with_name(f".{self.path.name}.lock")
            with FileLock(lock):
                self._save(items := change(self._read()))
                self._written = self._stamp(), items
                with contextlib.suppress(OSError):
                    lock.unlink()

    def complete(self) -> None:
        if self.temporary:
            with self._tolerance():
                self.path.unlink(missing_ok=True)


class Journal(_JournalOf[Row]):
    """The rows of boards."""

    def __init__(self, path: Path | None, run_description: str, packed: bool = False) -> None:
        self.packed = packed
        super().__init__(path, run_description)

    def _load(self) -> list[Row]:
        return load_results(self.path)

    def _save(self, items: list[Row]) -> None:
        save_results(self.path, items, self.packed or is_packed(self.path))

    def add(self, rows: Sequence[Row], replace: bool) -> None:
        """Write `rows` beside the file's, or with `replace` in the place of those of their names and protocols."""
        renewed = {row.key: row for row in rows if replace}

        def added(stored: list[Row]) -> list[Row]:
            stored = reconciled(stored, rows)
            for row in (row for row in stored if row.key in renewed):
                tell_of_change(row, renewed[row.key])
            return merge([*(renewed.get(row.key, row) for row in stored), *rows])

        self._update(added)
