"""Writing a Minari data set whole, or not at all."""

import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

from filelock import FileLock

_ROOT, _DRAFT = "MINARI_DATASETS_PATH", ".sync-gym-draft-"


@contextmanager
def _stored_in(root: Path) -> Iterator[None]:
    """Minari takes its folder from the environment alone."""
    before, os.environ[_ROOT] = os.environ.get(_ROOT), str(root)
    try:
        yield
    finally:
        del os.environ[_ROOT]
        os.environ.update({} if before is None else {_ROOT: before})


@contextmanager
def _draft_in(root: Path) -> Iterator[Path]:
    """A hidden folder, which is locked while in use. Those that a killed run has left are removed."""
    root.mkdir(parents=True, exist_ok=True)
    for left in root.glob(f"{_DRAFT}*"):
        with suppress(OSError), FileLock(left / "lock", timeout=0):
            shutil.rmtree(left)
    with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=root) as draft, FileLock(Path(draft, "lock")):
        yield Path(draft)


def _send(draft: Path, messages: Iterable[object]) -> None:
    command = [sys.executable, "-P", str(Path(__file__).with_name("_minari_writer.py"))]
    paths = {_ROOT: str(draft), "PYTHONPATH": os.pathsep.join(sys.path)}
    # In a session of its own it outlives a kill of the command, and clears up.
    writer = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=os.environ | paths, start_new_session=True)
    assert writer.stdin is not None
    try:
        with suppress(BrokenPipeError):
            for message in messages:
                pickle.dump(message, writer.stdin)
    except BaseException:
        writer.kill()
        raise
    finally:
        cause = writer.communicate()[0].decode(errors="replace").partition(" (")[0]  # HDF5 goes on at length
    if writer.returncode:
        raise OSError(f"cannot write the data set to {draft.parent}; is the disk full? {cause}".strip())


def write_dataset(root: Path, dataset_id: str, about: Mapping[str, object], episodes: Iterable[object]) -> None:
    """`about` holds the keywords of `minari.create_dataset_from_buffers`."""
    from minari.namespace import create_namespace, list_local_namespaces

    with _draft_in(root) as draft:
        _send(draft, chain([(dataset_id, about)], episodes, [None]))
        with _stored_in(root):
            if (namespace := dataset_id.rpartition("/")[0]) and namespace not in list_local_namespaces():
                create_namespace(namespace)
        (draft / dataset_id).rename(root / dataset_id)
