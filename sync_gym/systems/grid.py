"""A power grid after a short circuit, in the classical swing model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sync_gym._support.arrays import like, namespace, safe_sqrt
from sync_gym._support.checks import Array, constant, real
from sync_gym.readers._reduced import Reduced, ieee39
from sync_gym.systems._instant import Tensor, Variables
from sync_gym.systems._traits import OF_ANY_SYSTEM
from sync_gym.systems.base import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sync_gym.problem import Problem

_FAULT_REACTANCE, _FAULT_TIMES, _FAULT_STEPS = 1e-4, (0.05, 0.15), 30


@dataclass(frozen=True)
class Grid(System):
    """Machines that swing against each other. `Grid()` is the IEEE 39-bus grid, and `Grid.from_case` any other.

        theta_i' = w_i,    M_i w_i' = Pm_i - Re[e_i conj((Y e)_i)] + u_i - damping M_i w_i
        e_i = |E_i| exp(i theta_i),    M_i = 2 H_i / (2 pi frequency)
        goal       rms_i (w_i - sum_j M_j w_j / sum_j M_j) <= 2 pi tolerance
        start      at rest, until a random bus is shorted to ground for 0.05 to 0.15 s; time 0 is when that ends

    Time is in seconds, and power in units of the case's base. The margin is in hertz. The observation is the usual
    one, then w. The goal lets all machines agree on any frequency, so the measure `offset_hz` is how far that of their
    centre of inertia is from the nominal one. `Y`, `E`, `Pm`, `M` and `buses` are attributes, in the order of the
    case's generators in service.

    Args:
        frequency: the nominal one, in hertz.
        damping: each machine's, over its M, in 1 / s.
        tolerance: in hertz.
    """

    case: Reduced = field(default_factory=ieee39)
    frequency: float = 60.0
    damping: float = 0.2
    tolerance: float = 0.02

    _odd_features = ("slip",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "case", Reduced.checked(self.case))
        for name in ("frequency", "damping", "tolerance"):
            object.__setattr__(self, name, real(name, getattr(self, name), positive=name != "damping"))

    @classmethod
    def from_case(cls, case: Any, H: Any = None, xd: Any = None, *, machines: Any = None, **fields: float) -> Grid:
        """Solve a case's power flow, and reduce its network to the machines. It needs the `grid` extra.

        Args:
            case: a MATPOWER .m or .mat file, or a PYPOWER dict.
            H: the inertia constant in seconds, on the case's base: a value for each generator, one number for all, or
                a mapping from bus numbers.
            xd: the transient reactance, likewise.
            machines: in their place, a table with the columns bus, H and xd: a file, or a pandas table. `H` and `xd`
                may then name their columns.
            fields: `frequency`, `damping` or `tolerance`.
        """
        from sync_gym.readers._grids import read_grid

        return cls(read_grid(case, H, xd, machines), **fields)

    @property
    def buses(self) -> tuple[int, ...]:
        return self.case.buses

    @property
    def Y(self) -> Array:
        return self.case.Y

    @property
    def E(self) -> Array:
        """At rest."""
        return self.case.E

    @property
    def M(self) -> Array:
        return 2 * self.case.H / (2 * math.pi * self.frequency)

    @cached_property
    def Pm(self) -> Array:
        return constant(self._sent(self.Y, np.angle(self.E)))

    def at_buses(self, buses: Iterable[int]) -> list[int]:
        """The `inputs` for batteries at these buses. Where a bus has several machines, its battery is at the first."""
        buses = list(buses)
        if missing := [bus for bus in buses if bus not in self.buses]:
            known = ", ".join(map(str, list(dict.fromkeys(self.buses))[:60]))
            raise ValueError(f"a battery must be at a machine's bus, but {missing[0]!r} is none of {known}")
        return [self.buses.index(bus) for bus in buses]

    def fixed_size(self) -> int:
        return len(self.buses)

    def _sent(self, Y: Array, theta: Tensor) -> Tensor:
        """Each machine's electrical power."""
        xp = namespace(theta)
        e = like(theta, abs(self.E)) * xp.exp(1j * theta)
        return (e * xp.conj((like(e, Y) @ e[..., None])[..., 0])).real

    def _acceleration(self, Y: Array, theta: Tensor, w: Tensor, u: Tensor) -> Tensor:
        return (like(w, self.Pm) - self._sent(Y, theta) + u) / like(w, self.M) - self.damping * w

    def start(self, problem: Problem, rng: np.random.Generator) -> dict[str, Tensor]:
        Y = self.case.shorted(int(rng.integers(self.case.bus_count)), _FAULT_REACTANCE)
        h, x = rng.uniform(*_FAULT_TIMES) / _FAULT_STEPS, np.array([np.angle(self.E), np.zeros(problem.N)])

        def slope(x: Array) -> Array:
            return np.array([x[1], self._acceleration(Y, x[0], x[1], 0)])

        for _ in range(_FAULT_STEPS):
            first = slope(x)
            second = slope(x + h / 2 * first)
            third = slope(x + h / 2 * second)
            x = x + h / 6 * (first + 2 * (second + third) + slope(x + h * third))
        return {"theta": x[0], "w": x[1]}

    def rate(self, problem: Problem, state: Variables, u: Tensor) -> dict[str, Tensor]:
        return {"theta": state["w"], "w": self._acceleration(self.Y, state["theta"], state["w"], u)}

    def slips(self, w: Tensor) -> Tensor:
        """Each machine's speed, less that of the centre of inertia."""
        return w - namespace(w).sum(like(w, self.case.H / self.case.H.sum()) * w, axis=-1, keepdims=True)

    def margin(self, problem: Problem, state: Variables) -> Tensor:
        xp = namespace(state["w"])
        rms, moves = safe_sqrt(xp.mean(self.slips(state["w"]) ** 2, axis=-1))
        return self.tolerance - xp.where(moves, rms, 0 * rms) / (2 * math.pi)

    def measures(self, problem: Problem, state: Variables, u: Tensor) -> dict[str, Tensor]:
        return {"offset_hz": abs((state["w"] - self.slips(state["w"]))[..., 0]) / (2 * math.pi)}

    def ascent(self, problem: Problem, state: Variables) -> Tensor:
        slips = self.slips(state["w"])
        return namespace(slips).sum(slips, axis=-1, keepdims=True) / self.M.sum() - slips / like(slips, self.M)

    def node_features(self, problem: Problem, state: Variables) -> dict[str, Tensor]:
        others = super().node_features(problem, {name: value for name, value in state.items() if name != "w"})
        return others | {"slip": self.slips(state["w"])}

    def stiffness(self) -> Array:
        """At rest, how machine i's electrical power grows with machine j's angle."""
        between = (self.E[:, None] * np.conj(self.Y * self.E)).imag
        return np.asarray(between - np.diag(between.sum(axis=1)))

    def check(self, problem: Problem) -> None:
        problem.require_only("Grid", (*OF_ANY_SYSTEM, "noise", "inputs", "response", "dwell"))
        usual: dict[str, Any] = {"K": 1.0, "r_target": 0.95, "omega_mean": 0.0, "omega": None, "normalization": "size"}
        if ignored := [name for name, value in usual.items() if not np.array_equal(getattr(problem, name), value)]:
            hint = "; its goal is set by the Grid's tolerance" * (ignored[0] == "r_target")
            raise ValueError(f"Grid takes no {ignored[0]}, which its equations would ignore{hint}")

    @cached_property
    def _growth(self) -> float:
        """Of the least stable small swing, in 1 / s."""
        squares = np.linalg.eigvals(self.stiffness() / self.M[:, None]).astype(complex)
        return float(np.sqrt(self.damping**2 / 4 - squares).real.max() - self.damping / 2)

    def cautions(self, problem: Problem) -> Iterator[str]:
        if self._growth > 1e-3:
            yield (
                f"this grid is unstable even at rest, where small swings grow at {self._growth:.2g} per second; "
                "are H and xd on the case's base?"
            )

    def draw(self, problem: Problem, t: Array, run: Variables, axes: Axes) -> None:
        hertz = self.frequency + run["w"] / (2 * math.pi)
        centre = hertz[:, 0] - self.slips(run["w"])[:, 0] / (2 * math.pi)
        axes.plot(t, hertz, linewidth=0.6, alpha=0.7)
        axes.fill_between(
            t, centre - self.tolerance, centre + self.tolerance, color="black", alpha=0.35, lw=0, zorder=3
        )
        axes.set(xlabel="t, s", ylabel="frequency, Hz", xlim=(0, max(t[-1], 1)))
        axes.ticklabel_format(useOffset=False)
