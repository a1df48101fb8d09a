"""From an agent's pattern, such as 'runs/{track}/*.zip', to an agent for each track and training run."""

import glob
from collections.abc import Iterable
from typing import Any, NamedTuple

from sync_gym.benchmarks.board.entrants import _parse

MAX_RUNS = 1000


class RunFile(NamedTuple):
    """How one run's agent is made, and the file that tells it from the others."""

    name: str
    arguments: dict[str, Any]
    file: str


def _is_pattern(value: object) -> bool:
    return isinstance(value, str) and ("*" in value or "?" in value)


def _sources(spec: str, track: str) -> list[RunFile]:
    _, name, arguments = _parse(spec.replace("{track}", track))
    wild = [key for key, value in arguments.items() if _is_pattern(value)]
    if _is_pattern(name) + len(wild) > 1:
        raise ValueError(f"only one path may hold a *, but {spec} has several")
    if wild:
        return [RunFile(name, arguments | {wild[0]: file}, file) for file in sorted(glob.glob(arguments[wild[0]]))]
    path, colon, attribute = name.rpartition(":") if ".py:" in name else (name, "", "")
    if _is_pattern(path) or ("{track}" in _parse(spec)[1] and path.endswith((".zip", ".safetensors", ".py"))):
        return [RunFile(file + colon + attribute, arguments, file) for file in sorted(glob.glob(path))]
    return [RunFile(name, arguments, "")]


def expand(spec: str, tracks: Iterable[str], allow_missing: bool) -> tuple[str, dict[str, list[RunFile]]]:
    """The label, and each track's runs. All tracks have equally many, or if `allow_missing` none."""
    label = _parse(spec := spec.strip())[0]
    found = {track: _sources(spec, track) for track in tracks}
    counts = {track: len(sources) for track, sources in found.items()}
    most = max(counts, key=lambda track: counts[track])
    if not counts[most]:
        raise ValueError(f"{spec} matches no file")
    if counts[most] > MAX_RUNS:
        raise ValueError(f"{spec} matches {counts[most]:,} files on {most}, past the limit of {MAX_RUNS:,}")
    if (missing := [track for track, count in counts.items() if not count]) and not allow_missing:
        raise ValueError(f"{spec} matches no file for {', '.join(missing)}; --allow-missing scores such a track 0")
    if odd := [track for track, count in counts.items() if count not in (0, counts[most])]:
        raise ValueError(
            f"each track needs equally many runs, or some would weigh more; {spec} has {counts[most]} on {most}, "
            f"but {counts[odd[0]]} on {odd[0]}"
        )
    return label, found
