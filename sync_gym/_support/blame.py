"""Saying where in a user's code an exception came from."""

import sysconfig
import traceback
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_OURS = [_ROOT / name for name in ("sync_gym", "dp_oracle", "agents", "baselines", "benchmarks")]
_LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


def _places(error: BaseException) -> list[tuple[Path, int | None]]:
    places = [(Path(frame.filename), frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    return [place for place in places if not _within(place[0], _OURS) and not str(place[0]).startswith("<")]


def passes_through_user_code(error: BaseException) -> bool:
    return any(not _within(path, _LIBRARIES) for path, _ in _places(error))


def describe_exception(error: BaseException) -> str:
    """The exception, with the deepest file and line that is the user's own, or else a library's."""
    places = _places(error)
    places = [place for place in places if not _within(place[0], _LIBRARIES)] or places
    text = f"{type(error).__name__}: {error}"
    if not places or isinstance(error, SyntaxError):  # which names its own line
        return text
    path, line = places[-1]
    # Results files get shared, so they hold no folder outside the working one.
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path.name
    return f"{text} ({shown}, line {line})"


def _within(path: Path, folders: list[Path]) -> bool:
    return any(path.is_relative_to(folder) for folder in folders)
