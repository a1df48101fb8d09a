"""The options that describe a grid or delays."""

import sys
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from sync_gym.network import Network
from sync_gym.readers import FileOptions, _delays
from sync_gym.readers._grids import read_grid
from sync_gym.readers.inputs import read_inputs
from sync_gym.readers.tables import is_number
from sync_gym.systems import Delayed, Grid, System


@dataclass(kw_only=True)
class SystemOptions:
    grid: Path | None = None
    """A MATPOWER case (.m or .mat), scored as on the grid track. It needs the grid extra, and --machines."""
    machines: Path | None = None
    """A table with the columns bus, H and xd, both on the case's base."""
    h_column: str | None = None
    """The heading of H in that table, where several could be meant."""
    xd_column: str | None = None
    """The heading of the transient reactance, likewise."""
    batteries: str | None = None
    """The buses that have a battery, as in 30,32,34, or a file of them. With --grid, the default is every machine."""
    frequency: float | None = None
    """The grid's nominal frequency in hertz. Default: 60."""
    damping: float | None = None
    """Each machine's damping over its inertia, per second. Default: 0.2."""
    tolerance: float | None = None
    """The goal: how far the machines' frequencies may differ, as a root mean square in hertz. Default: 0.02."""
    delays: str | None = None
    """One delay for all links, or a file with one for each, in any format of --coupling."""
    lengths: Path | None = None
    """A file with each link's length. Its delay is that over --speed."""
    speed: float | None = None
    """The signals' speed. Without --lengths they are read from the --coupling file, as The Virtual Brain has them."""
    delay_name: str | None = None
    """The column, attribute, variable, sheet or member of a zip that holds the delays or the lengths."""

    def _grid(self, otherwise: System | None, files: FileOptions) -> Grid | None:
        """The grid that the options make, or make of the system `otherwise`."""
        given = {name: x for name in ("frequency", "damping", "tolerance") if (x := getattr(self, name)) is not None}
        if (self.grid is None) != (self.machines is None):
            raise ValueError("--grid and --machines go together: a case has no H and xd, so a table must give them")
        if self.grid:
            grid = Grid(read_grid(self.grid, self.h_column, self.xd_column, self.machines, files), **given)
            name = "".join(letter if letter.isprintable() else " " for letter in str(self.grid))
            print(
                f"read {name}: {grid.case.bus_count} buses and {len(grid.buses)} machines in service", file=sys.stderr
            )
            return grid
        if isinstance(otherwise, Grid):
            return replace(otherwise, **given)
        if given or self.batteries is not None:
            raise ValueError(f"--{next(iter(given), 'batteries')} is for a grid: give --grid, or --track grid")
        return None

    def _batteries(self, grid: Grid, files: FileOptions) -> object:
        try:
            return read_inputs(f"nodes:{self.batteries}", files, len(grid.buses), machine_labels(grid))
        except ValueError as error:
            known = ", ".join(map(str, list(dict.fromkeys(grid.buses))[:60]))
            cause = (
                str(error)
                .replace("--inputs nodes:", "--batteries ")
                .replace("the nodes", f"the machines' buses, {known}")
            )
            raise ValueError(cause) from None

    def _delayed(self, coupling: Network | None, its_file: Path | None, files: FileOptions) -> Delayed | None:
        if self.delays is not None and (self.lengths or self.speed is not None):
            raise ValueError("give either --delays, or --speed with any --lengths")
        if self.lengths and self.speed is None:
            raise ValueError("--lengths needs --speed, to turn them into delays")
        if self.delays is not None and is_number(self.delays) and "," not in self.delays:
            return Delayed(float(self.delays))
        if self.delays is None and self.speed is None:
            if self.delay_name is not None:
                raise ValueError("--delay-name needs --delays, or --speed")
            return None
        if (path := self.delays or self.lengths or its_file) is None:
            raise ValueError("--speed needs --lengths, or a --coupling file that holds them")
        delays = _delays._read(Path(path), coupling, self.speed, self.delay_name, files)
        print(delays.summary, file=sys.stderr)
        return Delayed(delays)


def machine_labels(grid: Grid) -> list[str]:
    """A machine is named for its bus. A second one at the bus 7 is 7-2."""
    seen: Counter[int] = Counter()
    labels = []
    for bus in grid.buses:
        seen[bus] += 1
        labels.append(f"{bus}-{seen[bus]}" if seen[bus] > 1 else str(bus))
    return labels
