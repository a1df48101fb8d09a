"""The command line's description of a problem."""

import sys
from dataclasses import dataclass, field, fields, make_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tyro

from sync_gym._command.systems import SystemOptions, machine_labels
from sync_gym._support.checks import Array
from sync_gym._support.user_code import find_object
from sync_gym.family import Family
from sync_gym.network import Network, named_graph
from sync_gym.problem import Problem, further_fields
from sync_gym.readers import FileOptions, Labels, networks, read_values
from sync_gym.readers.inputs import read_inputs
from sync_gym.readers.values import FREQUENCY_WORDS, PHASE_WORDS
from sync_gym.systems._recipes import resolve_system
from sync_gym.tracks import get_track

Sizes = Annotated[list[int], tyro.conf.UseAppendAction, tyro.conf.arg(aliases=["-N"])]
Repeated = Annotated[list[str], tyro.conf.UseAppendAction]
_FROM_FILES = ("N", "omega", "coupling", "inputs", "system")
_OWN_FLAGS = (*_FROM_FILES, "limits")
# Each further field of `Problem` is a flag, without being listed here.
_FurtherFlags: Any = make_dataclass(
    "_FurtherFlags",
    [
        (one.name, Annotated[one.type | None, tyro.conf.arg(help=one.metadata["meaning"])], None)  # type: ignore[operator]
        for one in further_fields()
        if one.name not in _OWN_FLAGS
    ],
    kw_only=True,
)


@dataclass
class ProblemOptions(_FurtherFlags, SystemOptions):
    """A track, with any of its settings changed."""

    N: Sizes = field(default_factory=list)
    """The number of oscillators; give several for several boards."""
    track: str = "paper"
    """One of {tracks}. Other options change it."""
    K: float | None = None
    """Coupling strength. The paper's is 1."""
    P: float | None = None
    """Power budget. The paper's is 1. With limits, it may be inf."""
    r_target: float | None = None
    """Order parameter to reach. The paper's is 0.95."""
    t_max: float | None = None
    """Time after which an episode is a miss. The paper's is 30."""
    dt: float | None = None
    """RK4 step. The paper's is 0.005."""
    omega_std: float | None = None
    """Standard deviation of the frequencies."""
    omega: Path | None = None
    """A file of fixed frequencies, in radians per unit of time unless it names another unit."""
    noise: float | None = None
    """Sigma in sigma dW."""
    coupling: Path | None = None
    """A network file: a text or Excel table, Matrix Market, MATLAB, NumPy, GraphML, GEXF, GML or Pajek."""
    graph: str | None = None
    """ring, lattice, erdos-renyi, small-world or scale-free."""
    degree: int | None = None
    """The named graph's mean degree (2 for the ring, 6 for the random graphs)."""
    rewire: float = 0.1
    """The small world's rewiring probability."""
    graph_seed: int = 0
    """The named graph's seed."""
    normalization: Literal["size", "degree", "none"] | None = None
    """Divide K by N, by 1 + the mean degree, or by nothing. Default: size."""
    theta0: Path | None = None
    """A file of initial phases: one start, or one for each row."""
    files: FileOptions = field(default_factory=FileOptions)
    inputs: str | None = None
    """The driven oscillators: positions from 0 as in 0,5,9 or 0:100:10, nodes' names, nodes' own numbers as in
    nodes:1,3, or a file of those or of B."""
    system: str | None = None
    """Your own equations, as in 'my.py:Mine(J=2)' or module:Name, or a shipped system such as Swarmalators."""
    problems: str | None = None
    """A problem for each seed, in place of a track: a Family or its draw, as in my.py:draw or module:Name."""
    limits: Annotated[tuple[str, str] | None, tyro.conf.arg(metavar="LOW HIGH")] = field(default=None, kw_only=True)
    """Of each input's command: two numbers, or two lists with one for each input, as in 0 1,2,2."""

    def resolve(self, default_sizes: tuple[int, ...] | None = None) -> tuple[list[Any], Array | None]:
        """A `Problem` or a `Family` for each N, and the initial phases if a file gives them."""
        system = resolve_system(self.system)  # its file may register the track
        track = get_track("grid" if self.grid and self.track == "paper" else self.track)
        flags = (one.name for one in fields(Problem) if one.name not in _OWN_FLAGS)
        changes: dict[str, Any] = {name: value for name in flags if (value := getattr(self, name)) is not None}
        if self.limits is not None:
            changes["limits"] = tuple(map(_side, self.limits))
        grid = self._grid(system or track.settings.get("system"), self.files)
        if self.coupling and self.graph:
            raise ValueError("give either --coupling or --graph")
        sizes = list(dict.fromkeys(self.N))
        N = sizes[0] if len(sizes) == 1 else None
        namings: list[Labels] = []
        if self.coupling:
            network = changes["coupling"] = networks._read(self.coupling, self.files, N)[0]
            N, namings = N or network.N, [list(names) for names in network.namings]
            print(network.summary, file=sys.stderr)
        elif self.graph and (self.delays or self.lengths) and N:  # only its links need a delay
            changes["coupling"] = named_graph(self.graph, N, self.degree, self.rewire, self.graph_seed)
        elif grid:
            namings = [machine_labels(grid)]
        links = changes.get("coupling")
        if (self.delays or self.lengths) and not (links or self.graph):
            links = track.problem(N).coupling if track.sized else None
        delayed = self._delayed(links, self.coupling, self.files)
        if (system and (self.grid or delayed)) or (grid and delayed):
            raise ValueError("give only one of --system, a grid and delays")
        if system := grid or delayed or system:
            changes["system"], N = system, N or system.fixed_size()
            if isinstance(labelled := getattr(delayed, "delays", None), Network) and not namings:
                namings = [list(names) for names in labelled.namings]
        nodes, aliases = [*namings, None, None][:2]
        read = partial(
            read_values,
            options=replace(self.files, sheet=None) if self.coupling else self.files,
            nodes=nodes,
            aliases=aliases,
        )
        if self.omega:
            omega = read(self.omega, N=N, called=FREQUENCY_WORDS)
            if len(omega) != 1:
                raise ValueError(
                    f"{self.omega} holds a table of shape {omega.shape}; give one row or column, or --column"
                )
            changes["omega"] = omega[0]
            N = N or omega.shape[1]
        theta0 = read(self.theta0, N=N, called=PHASE_WORDS) if self.theta0 else None
        if theta0 is not None:
            N = N or theta0.shape[1]
            for size in sizes or [N]:
                if theta0.shape[1] != size:
                    raise ValueError(f"{self.theta0} has {theta0.shape[1]} phases in a start, but N = {size}")
        if self.grid:
            changes["inputs"] = None
        if grid and self.batteries is not None:
            if self.inputs is not None:
                raise ValueError("give either --batteries or --inputs")
            changes["inputs"] = self._batteries(grid, self.files)
        if self.inputs is not None:
            inputs = changes["inputs"] = read_inputs(self.inputs, self.files, N, nodes)
            N = N or (len(inputs) if np.ndim(inputs) == 2 else None)
        if self.problems:
            if self.track != "paper" or self.graph or len(sizes) > 1:
                raise ValueError("--problems takes the place of --track and --graph, and has one N")
            return [_found_family(self.problems)._changed(**changes, **{"N": N} if N else {})], theta0
        if not sizes:
            usual = track.sizes
            if self.track == "paper":  # a system is not known to suit the paper's many sizes
                usual = default_sizes or ((Problem().N,) if system else usual)
            sizes = [N] if N else [100] if self.graph else list(usual)
        problems = []
        for size in sizes:
            if self.graph:
                changes["coupling"] = named_graph(self.graph, size, self.degree, self.rewire, self.graph_seed)
            problems.append(track.problem(size, **changes))
        return problems, theta0


def _side(text: str) -> float | list[float]:
    try:
        return list(map(float, text.split(","))) if "," in text else float(text)
    except ValueError:
        raise ValueError(f"--limits takes two numbers, or two lists such as 1,2,2; got {text!r}") from None


def _found_family(name: str) -> Family:
    if ":" not in name:
        raise ValueError(f"--problems must be file.py:Name or module:Name, got {name!r}")
    found = find_object(name)
    if isinstance(found, Family):  # the option takes a family or its draw
        return found
    if not callable(found):
        raise ValueError(f"{name} must be a Family, or a function from a NumPy Generator to a Problem")
    return Family(found)
