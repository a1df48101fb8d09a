"""Keeping finished rows on disk during a run, so that an interrupted one resumes."""

import contextlib
import hashlib
from collections.abc import Sequence
from pathlib import Path

from filelock import FileLock

from sync_gym._support.files import cache_folder
from sync_gym.benchmarks.board.results import Row, is_packed, load_results, merge, save_results


class Journal:
    """The user's JSON file or, without one, a file in the cache that lasts until the run completes."""

    def __init__(self, path: Path | None, run_description: str, packed: bool = False) -> None:
        self.temporary, self.packed = path is None, packed
        name = hashlib.sha256(run_description.encode()).hexdigest()[:16]
        self.path = path or cache_folder() / "unfinished" / f"{name}.json"
        self.rows: list[Row] = []
        self._written: tuple[tuple[int, ...], list[Row]] = (), []
        with self._tolerance():
            self.rows = self._read()

    def _tolerance(self) -> contextlib.suppress:
        """A run that asked for no file must not fail for the want of one."""
        return contextlib.suppress(*((OSError, ValueError) if self.temporary else ()))

    def _stamp(self) -> tuple[int, ...]:
        status = self.path.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _read(self) -> list[Row]:
        if not self.path.exists() or self.path.stat().st_size == 0:
            return []
        return self._written[1] if self._written[0] == self._stamp() else load_results(self.path)

    def add(self, rows: Sequence[Row], replace: bool) -> None:
        """Write `rows` beside what the file holds now, which another run may have added to."""
        with self._tolerance():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = self.path.with_name(f".{self.path.name}.lock")
            with FileLock(lock):
                renewed = {row.key: row for row in rows if replace}
                kept = [renewed.get(row.key, row) for row in self._read()]
                merged = merge([*kept, *rows])
                save_results(self.path, merged, self.packed or is_packed(self.path))
                self._written = self._stamp(), merged
                with contextlib.suppress(OSError):
                    lock.unlink()

    def complete(self) -> None:
        if self.temporary:
            with self._tolerance():
                self.path.unlink(missing_ok=True)
