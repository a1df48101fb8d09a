"""Writing files so that nothing is lost, and our pickle-free array format."""

import json
import os
import shutil
import sys
import tempfile
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from sync_gym._support.checks import Array

PathLike = str | os.PathLike[str]
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


def check_file(path: Path, limit: int) -> None:
    if not path.is_file():
        raise ValueError(f"{path}: no such file")
    if path.stat().st_size > limit:
        raise ValueError(f"{path} is {path.stat().st_size / 1e6:,.0f} MB, past the limit of {limit / 1e6:,.0f} MB")


def check_writable(path: PathLike, *suffixes: str) -> None:
    """Fail now, rather than after a long run, if `path` cannot be written or has none of `suffixes`."""
    path = Path(path)
    if suffixes and path.suffix not in suffixes:
        raise ValueError(f"the name of {path} must end in {' or '.join(suffixes)}")
    try:
        if path.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise PermissionError(0, "it is read-only or not a regular file")
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None


def _copy_permissions(old: Path, new: Path) -> None:
    with suppress(OSError, AttributeError):  # there may be no old file, no right to give it away, or no owners
        os.chown(new, -1, old.stat().st_gid)
        os.chown(new, old.stat().st_uid, -1)
    with suppress(OSError):
        shutil.copymode(old, new)


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A temporary path that replaces `path`, with the same permissions, only if the block succeeds."""
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        if target.exists():
            temporary.touch(0o600)  # private until it takes the old file's mode
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        _copy_permissions(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def save_figure(figure: Any, path: PathLike) -> None:
    with atomic(path) as temporary:
        figure.savefig(temporary)


def cache_folder() -> Path:
    return Path(os.environ.get("SYNC_GYM_CACHE") or platformdirs.user_cache_dir("sync-gym"))


def command_line() -> str:
    """The running command, for a record of how a file was made."""
    import shlex

    return shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])


def check_header(path: PathLike, header: Any, kind: str, version: int) -> None:
    if not isinstance(header, dict) or header.get("format") != kind:
        found = header.get("format") if isinstance(header, dict) else None
        raise ValueError(f"{path} is not a {kind} file" + (f": it is a {found} file" if found else ""))
    if header.get("version") not in range(1, version + 1):
        raise ValueError(
            f"{path} has format version {header.get('version')!r}, and this release reads up to version {version}: "
            "upgrade sync-gym"
        )


def _checksum(arrays: Mapping[str, Array], header: Mapping[str, Any]) -> int:
    checksum = zlib.crc32(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        checksum = zlib.crc32(arrays[name].reshape(-1).view(np.uint8).data, checksum)
    return checksum


def save_arrays(path: PathLike, kind: str, version: int, arrays: Mapping[str, Array], info: Mapping[str, Any]) -> None:
    """Write a safetensors file whose metadata holds the format, its version, `info` and a checksum."""
    from safetensors.numpy import save

    contiguous = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    header = json.loads(json.dumps({"format": kind, "version": version, **info}, default=str))
    metadata = {"sync_gym": json.dumps(header), "crc32": str(_checksum(contiguous, header))}
    with atomic(path) as temporary:
        temporary.write_bytes(save(contiguous, metadata))


def load_arrays(path: PathLike, kind: str, version: int) -> tuple[dict[str, Array], dict[str, Any]]:
    from safetensors import SafetensorError, safe_open

    if not Path(path).is_file():
        raise ValueError(f"{path}: no such file")
    try:
        with safe_open(path, "np") as file:
            metadata = file.metadata() or {}
            header = json.loads(metadata.get("sync_gym", "null"))
            check_header(path, header, kind, version)
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (SafetensorError, json.JSONDecodeError, OSError, TypeError) as error:
        raise ValueError(f"{path} is corrupt or is not a {kind} file ({error})") from None
    if metadata.get("crc32") != str(_checksum(arrays, header)):
        raise ValueError(f"{path} is corrupt: its checksum does not match")
    return arrays, header
