"""Progress bars, on standard error so that results can be piped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_shown: list[Progress] = []


@contextmanager
def progress_bar(label: str, total: float | None) -> Iterator[Callable[..., None]]:
    """Yields `update(completed, status="")`. A bar inside another appears below it. Without a total, it pulses."""
    outermost = not _shown
    if outermost:
        console = Console(stderr=True)
        text, status = (
            TextColumn("{task.description}", markup=False),
            TextColumn("{task.fields[status]}", markup=False),
        )
        columns = text, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), status
        _shown.append(
            Progress(
                *columns,
                console=console,
                transient=True,
                redirect_stdout=False,
                disable=not console.is_terminal,
            )
        )
    bars = _shown[-1]
    task = bars.add_task(label, total=total, status="")
    try:
        if outermost:
            bars.start()
        yield lambda completed, status="": bars.update(task, completed=completed, status=status)
    finally:
        bars.remove_task(task)
        if outermost:
            _shown.remove(bars)
            if not bars.disable:
                bars.stop()
