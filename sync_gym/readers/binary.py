"""Users' .npy, .npz and .mat files. Sizes are checked before loading, and pickles are refused."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, finite
from sync_gym._support.files import check_file
from sync_gym.network import check_size

MAX_ARRAY_BYTES = 800_000_000
_DAMAGED = (ValueError, OSError, EOFError, KeyError, zipfile.BadZipFile, zlib.error, MemoryError)


def _check_numbers(what: Any, shape: tuple[int, ...]) -> None:
    if 8 * math.prod(shape) > MAX_ARRAY_BYTES:
        raise ValueError(f"{what} holds {math.prod(shape):,} numbers, past the limit of {MAX_ARRAY_BYTES // 8:,}")


def _npy(path: Path) -> Array:
    check_file(path, MAX_ARRAY_BYTES)
    try:
        array = np.lib.format.open_memmap(path, "r")
    except _DAMAGED as error:
        raise ValueError(f"{path} is not a .npy file of plain numbers: {error}") from None
    _check_numbers(path, array.shape)
    return np.array(array)


def read_npy(path: Path) -> Array:
    return finite(str(path), _npy(path))


def _npz(path: Path, variable: str | None) -> Any:
    from scipy.sparse import load_npz

    check_file(path, MAX_ARRAY_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            if unpacked > MAX_ARRAY_BYTES:
                raise ValueError(
                    f"it unpacks to {unpacked / 1e6:,.0f} MB, past the limit of {MAX_ARRAY_BYTES / 1e6:.0f} MB"
                )
            for name in archive.namelist():
                with archive.open(name) as member:
                    old = np.lib.format.read_magic(member) == (1, 0)
                    header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                    _check_numbers(name, header(member)[0])
        with np.load(path, allow_pickle=False) as arrays:
            if {"format", "shape", "data"} <= set(arrays.files):
                check_size(int(max(arrays["shape"])), 0)
                matrix = load_npz(path)
                if hasattr(matrix, "check_format"):
                    matrix.check_format()
                return matrix
            if variable not in arrays.files and (variable is not None or len(arrays.files) != 1):
                raise ValueError(f"it holds the arrays {arrays.files}; name one with --variable")
            return arrays[variable or arrays.files[0]]
    except _DAMAGED as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def read_npz(path: Path) -> Any:
    """A matrix saved by `scipy.sparse.save_npz`, or the one array saved by `numpy.savez`."""
    array = _npz(path, None)
    return finite(str(path), array) if isinstance(array, np.ndarray) else array


def _check_unpacked_mat(path: Path) -> None:
    """Count what the compressed variables unpack to, without keeping it."""
    total = 0
    with path.open("rb") as file:
        header = file.read(128)
        while header.startswith(b"MATLAB") and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack("<II" if header[126:] == b"IM" else ">II", tag)
            end, unpacker = file.tell() + size, zlib.decompressobj()
            while kind == 15 and (chunk := file.read(min(2**10, end - file.tell()))):
                if (total := total + len(unpacker.decompress(chunk))) > MAX_ARRAY_BYTES:
                    raise ValueError(f"it unpacks to a size past the limit of {MAX_ARRAY_BYTES / 1e6:.0f} MB")
            file.seek(end)


def _arrays_in(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _arrays_in(inner, f"{name}.{key}" if name else key)
    elif getattr(value, "ndim", 0) and value.dtype.kind in "fiubc" and not name.startswith("__"):
        yield name, value


def mat_variables(path: Path) -> dict[str, Any]:
    """The numeric arrays of a MATLAB file. Those inside a struct have names such as `Problem.A`."""
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        _check_unpacked_mat(path)
        for name, shape, kind in whosmat(path, appendmat=False):
            if kind == "sparse":
                check_size(max(shape), 0)
            elif kind != "logical" or math.prod(shape) <= MAX_ARRAY_BYTES:  # a logical one may be sparse
                _check_numbers(name, shape)
        variables = dict(_arrays_in(loadmat(path, appendmat=False, simplify_cells=True), ""))
        for name, array in variables.items():
            if isinstance(array, np.ndarray):
                _check_numbers(name, array.shape)
            elif hasattr(array, "check_format"):
                array.check_format()
    except (MatReadError, TypeError, IndexError, NotImplementedError, *_DAMAGED) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    return variables


def choose_variable(path: Path, variables: dict[str, Any], wanted: str | None, likely: list[str]) -> str:
    if wanted in variables or (wanted is None and len(likely) == 1):
        return wanted or likely[0]
    listed = ", ".join(f"{name} ({' x '.join(map(str, array.shape))})" for name, array in list(variables.items())[:12])
    raise ValueError(f"{path}: name one array with --variable; it holds {listed or 'no numeric array'}")


def read_graphml(path: Path) -> Any:
    """The graph, with each edge's weight in `weight` however the file capitalizes it."""
    from sync_gym.readers._graph_formats import parse_xml
    from sync_gym.readers.tables import decode_text

    graph = parse_xml(path, decode_text(path), "graphml")[0]
    for source, target, attributes in graph.edges(data=True):
        weight = next((value for key, value in attributes.items() if key.lower() == "weight"), 1.0)
        try:
            attributes["weight"] = float(weight)
        except ValueError:
            raise ValueError(f"{path}: the weight {weight!r} of edge {source} - {target} is not a number") from None
    return graph
