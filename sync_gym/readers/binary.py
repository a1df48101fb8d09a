"""Users' .npy, .npz and GraphML files. Sizes are checked before loading, and pickles are refused."""

import zipfile
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from sync_gym.checks import Array, finite
from sync_gym.files import check_file
from sync_gym.network import check_size
from sync_gym.readers.tables import decode_text

MAX_ARRAY_BYTES = 800_000_000
_DAMAGED = (ValueError, OSError, EOFError, KeyError, zipfile.BadZipFile, MemoryError)


def read_npy(path: Path) -> Array:
    check_file(path, MAX_ARRAY_BYTES)
    try:
        array = np.lib.format.open_memmap(path, "r")
    except _DAMAGED as error:
        raise ValueError(f"{path} is not a .npy file of plain numbers: {error}") from None
    if 8 * array.size > MAX_ARRAY_BYTES:
        raise ValueError(f"{path} holds {array.size:,} numbers, past the limit of {MAX_ARRAY_BYTES // 8:,}")
    return finite(str(path), np.array(array))


def read_npz(path: Path) -> Any:
    """A matrix saved by `scipy.sparse.save_npz`, or the one array saved by `numpy.savez`."""
    from scipy.sparse import load_npz

    check_file(path, MAX_ARRAY_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > MAX_ARRAY_BYTES:
            raise ValueError(
                f"it unpacks to {unpacked / 1e6:,.0f} MB, past the limit of {MAX_ARRAY_BYTES / 1e6:.0f} MB"
            )
        with np.load(path, allow_pickle=False) as arrays:
            if {"format", "shape", "data"} <= set(arrays.files):
                check_size(int(max(arrays["shape"])), 0)
                matrix = load_npz(path)
                if hasattr(matrix, "check_format"):
                    matrix.check_format()
                return matrix
            if len(arrays.files) != 1:
                raise ValueError(f"it holds the arrays {arrays.files}; save one array, or use scipy.sparse.save_npz")
            return finite("the array", arrays[arrays.files[0]])
    except _DAMAGED as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def read_graphml(path: Path) -> Any:
    """The graph, with each edge's weight in `weight` however the file capitalizes it."""
    import networkx as nx

    try:
        # Decoded here, since a file saved again often has another encoding than it declares.
        graph = nx.parse_graphml(decode_text(path).lstrip())
    except (ParseError, nx.NetworkXError, LookupError, *_DAMAGED) as error:
        raise ValueError(f"{path} is not valid GraphML: {error}") from None
    for source, target, attributes in graph.edges(data=True):
        given = graph.graph.get("edge_default", {}) | attributes
        weight = next((value for key, value in reversed(given.items()) if key.lower() == "weight"), 1.0)
        try:
            attributes["weight"] = float(weight)
        except ValueError:
            raise ValueError(f"{path}: the weight {weight!r} of edge {source} - {target} is not a number") from None
    return graph
