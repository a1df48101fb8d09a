"""Reading a delay or a length for each link, from any file that could hold a network."""

import re
import sys
import zipfile
from dataclasses import fields, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, real
from sync_gym._support.files import PathLike, check_file
from sync_gym._support.labels import is_count, matched
from sync_gym.network import Network, check_size
from sync_gym.readers import _columns, binary
from sync_gym.readers._assembly import NO_TIME, counted
from sync_gym.readers._containers import opened
from sync_gym.readers._sheets import has_sheet
from sync_gym.readers.headings import _ABSENT, FileOptions, _MeasureOptions
from sync_gym.readers.networks import _found

_WORDS = {
    "delay": {"delay", "delays", "latency", "lag", "tau"},
    "length": {"length", "lengths", "len", "distance", "distances", "dist"},
}
_OF_THE_WEIGHTS = "weight", "variable", "sheet", "member", "rescale", "invert", "laplacian", "parallel"


def read_delays(
    path: PathLike,
    coupling: Network | None = None,
    *,
    speed: float | None = None,
    name: str | None = None,
    quiet: bool = False,
    **options: Any,
) -> Network:
    """Read the delays of `coupling`'s links, for `Delayed`. The formats are those of `read_network`.

    Args:
        coupling: its nodes are matched by their labels. Left out, every pair of nodes is a link.
        speed: the file holds lengths, and a delay is a length over this.
        name: the column, attribute, variable, sheet or member of a zip to read. Left out, it is found by its name.
        quiet: print no summary.
        options: as for `read_network`.
    """
    if coupling is not None and not isinstance(coupling, Network):
        coupling = Network(coupling)
    delays = _read(Path(path), coupling, speed, name, FileOptions(**options))
    if not quiet:
        print(delays.summary, file=sys.stderr)
    return delays


def _options_for(path: Path, what: str, name: str | None, given: FileOptions) -> _MeasureOptions:
    kept = {one.name: getattr(given, one.name) for one in fields(FileOptions) if one.name not in _OF_THE_WEIGHTS}
    options = _MeasureOptions(**kept, parallel="first", laplacian="no", words=frozenset(_WORDS[what]))
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            members = {one: PurePosixPath(one).name for one in archive.namelist() if "__MACOSX" not in one}
        if name in (*members, *members.values()):
            return replace(options, member=name)
        if len(named := [one for one, last in members.items() if options.words & set(_columns.words(last))]) == 1:
            options = replace(options, member=named[0])
    if name is None:
        return options
    with opened(path, options) as (file, _):
        if file.kind == "xlsx" and has_sheet(file.path, name):
            return replace(options, sheet=name)
        return replace(options, variable=name) if file.kind in ("mat", "npz") else replace(options, weight=name)


def _on_the_nodes(values: Network, coupling: Network, notes: list[str]) -> Array:
    """Each node's place in `values`, or -1. An edge list leaves out the nodes that have no link."""
    if values.N == coupling.N:
        if values.labels is None and coupling.labels and not is_count(coupling.labels):
            notes.append("it names no nodes, so they are taken in the network's order")
        return places_in(values, coupling)
    for names in coupling.namings if values.labels else ():
        if set(values.labels or ()) <= set(map(str, names)):
            places = {label: at for at, label in enumerate(values.labels or ())}
            return np.array([places.get(str(one), -1) for one in names])
    strangers = sorted(set(values.labels or ()) - set(map(str, coupling.labels))) if coupling.labels else []
    hint = f"; {strangers[0]!r} is not among them" if strangers else ""
    raise ValueError(f"it has {values.N} nodes, but the network has {coupling.N}{hint}")


def _read(path: Path, coupling: Network | None, speed: float | None, name: str | None, given: FileOptions) -> Network:
    from scipy.sparse import csr_array

    what = "delay" if speed is None else "length"
    speed = 1.0 if speed is None else real("speed", speed, positive=True)
    check_file(path, binary.MAX_ARRAY_BYTES)
    try:
        options = _options_for(path, what, name, given)
        found, shown = _found(path, options, coupling.N if coupling else None)
    except ValueError as error:
        raise ValueError(re.sub(r"--(weight|variable|member|sheet)\b", "--delay-name", str(error))) from None
    if not found.weights:
        raise ValueError(f"{shown} gives no {what}s; name their column or attribute with --delay-name")
    values = Network(found.matrix.T if options.transpose else found.matrix, labels=found.labels)
    values._aliases = tuple(found.aliases) if found.aliases else None
    if coupling is None:
        check_size(values.N, values.N**2)
        target, source = np.nonzero(~np.eye(values.N, dtype=bool))
        order, labels = np.arange(values.N), values.labels
    else:
        try:
            order, labels = _on_the_nodes(values, coupling, found.notes), coupling.labels
        except ValueError as error:
            raise ValueError(f"{shown}: {str(error).removeprefix('delays: ')}") from None
        target, source = np.repeat(np.arange(coupling.N), np.diff(coupling.indptr)), coupling.indices
    numbers = np.asarray(values.matrix[order[target], order[source]]) if len(target) else np.zeros(0)
    back = np.asarray(values.matrix[order[source], order[target]]) if len(target) else numbers
    is_missing = (numbers == _ABSENT) | (np.minimum(order[target], order[source]) < 0)
    is_missing |= (numbers == 0) & (not found.is_dense)
    for bad, fault in ((is_missing, "is missing"), (numbers < 0, "is negative")):
        if bad.any():
            ends = (repr(labels[end[bad][0]]) if labels else f"node {end[bad][0] + 1}" for end in (source, target))
            count = counted(int(bad.sum()), "link")
            raise ValueError(f"{shown}: the {what} of the link from {' to '.join(ends)} {fault} ({count} in all)")
    rows, columns = values.matrix.nonzero()
    if ((rows < columns).all() or (rows > columns).all()) and ((numbers == 0) & (back > 0)).any():
        raise ValueError(f"{shown}: only one triangle is filled, so half the {what}s are missing; pass --mirror")
    is_named = name or options.member or options.words & set(_columns.words(found.weights))
    if coupling is not None and coupling._file == path.resolve() and not is_named:
        raise ValueError(f"{shown} holds the weights, and no {what}s that are named so; pass --delay-name")
    if zeros := int((numbers <= NO_TIME).sum()):
        found.notes.append(f"{counted(zeros, 'link')} with the {what} 0 will pull at once")
    times = np.where(numbers > NO_TIME, numbers / speed, 0)
    delays = Network(csr_array((np.maximum(times, NO_TIME), (target, source)), (len(order),) * 2), path.name, labels)
    extent = (
        f"delays from {times.min():.4g} to {times.max():.4g}, mean {times.mean():.4g}" if len(times) else "no links"
    )
    lines = [f"read {what}s from {shown} as {found.format}, from {found.weights}: {extent}"]
    lines += [f"  note: {'; '.join(found.notes)}"] if found.notes else []
    delays.summary = "\n".join("".join(one if one.isprintable() else " " for one in line) for line in lines)
    return delays


def places_in(delays: Network, nodes: Network | None) -> Array:
    """For each oscillator, its place in `delays`."""
    wanted = nodes.namings if nodes else []
    return np.array(matched("delays", delays.namings, wanted) if delays.namings and wanted else range(delays.N))
