"""`sync_gym.read_network`."""

import sys
from dataclasses import fields
from pathlib import Path
from typing import Any

from sync_gym._support.checks import whole
from sync_gym._support.files import PathLike
from sync_gym.network import Network
from sync_gym.readers.headings import FileOptions
from sync_gym.readers.networks import _read


def read_network(path: PathLike, *, N: int | None = None, quiet: bool = False, **options: Any) -> Network:
    """Read a network file into a `Network` that keeps its nodes' labels, for `Problem(coupling=...)`.

    The formats are CSV and other text tables, .xlsx, Matrix Market, MATLAB, NumPy, GraphML, GEXF, GML and Pajek,
    also inside gzip or zip. Numbered nodes are sorted, and named ones keep the file's order.

    Args:
        N: the number of nodes, where their numbers have gaps.
        quiet: do not print `Network.summary`, the few lines on what was understood, to standard error.
        options: the fields of `sync_gym.readers.FileOptions`, such as `weight="synapses"` or `rescale="max"`.
            An error that names `--edges directed` means `edges="directed"` here.
    """
    known = [option.name for option in fields(FileOptions)]
    if unknown := sorted(options.keys() - set(known)):
        raise TypeError(f"unknown options {unknown}; read_network takes N, quiet, {', '.join(known)}")
    network = _read(Path(path), FileOptions(**options), None if N is None else whole("N", N, 2))[0]
    if N not in (None, network.N):
        raise ValueError(f"{path} has {network.N} nodes, not N = {N}")
    if not quiet:
        print(network.summary, file=sys.stderr)
    return network
