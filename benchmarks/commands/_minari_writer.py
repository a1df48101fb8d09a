"""A program that writes one Minari data set. HDF5 can crash when a write fails, and must not take the command along.

Its parent sends pickles: the id with the metadata, then the episodes, and None. It prints only why it has failed.
"""

import os
import pickle
import shutil
import sys
from typing import NoReturn


def _fail(error: BaseException | None) -> NoReturn:
    print(f"{error!s:.300}", flush=True)
    os._exit(1)  # closing the file is where HDF5 crashes


def _write() -> None:
    import minari

    dataset_id, about = pickle.load(sys.stdin.buffer)
    scores = {key: about.pop(key) for key in list(about) if key.endswith("_score")}
    dataset = minari.create_dataset_from_buffers(dataset_id, [], **about)
    dataset.storage.update_metadata(scores)  # the call above drops them if the environment has no spec
    while (episode := pickle.load(sys.stdin.buffer)) is not None:
        dataset.update_dataset_from_buffer([episode])


if __name__ == "__main__":
    sys.unraisablehook = lambda unraised: _fail(unraised.exc_value)  # h5py also writes as it frees an object
    try:
        _write()
    except (EOFError, pickle.UnpicklingError):  # the parent was killed
        shutil.rmtree(os.environ["MINARI_DATASETS_PATH"], ignore_errors=True)
    except Exception as error:
        _fail(error)
