"""A grid's network as its machines see it, with all buses eliminated (Kron reduction)."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Self

import numpy as np

from sync_gym._support.checks import Array, constant
from sync_gym._support.fingerprint import short_digest

_COMPLEX = "E", "Y", "from_bus", "to_bus", "impedance"


@dataclass(frozen=True, eq=False, repr=False)
class Reduced:
    digest: str
    """Of the case and the machines' data as they were given, which no processor's rounding moves."""
    buses: tuple[int, ...]
    H: Array
    E: Array
    Y: Array
    from_bus: Array
    """(buses, machines): the current that each machine takes when a unit of current enters a bus."""
    to_bus: Array
    """(buses, machines): a bus's voltage for a unit voltage behind each machine."""
    impedance: Array
    """Of the grid, seen from each bus."""
    seal: str = ""
    """Of the arrays that `digest` was given for. With others, as after `dataclasses.replace`, the digest grows."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "buses", tuple(map(int, self.buses)))
        for name in ("H", *_COMPLEX):
            object.__setattr__(self, name, constant(np.asarray(getattr(self, name), float if name == "H" else complex)))
        # Adding 0 clears the sign of a zero, which JSON's pairs do not keep.
        arrays = (np.array(self.buses), *(getattr(self, name) + 0 for name in ("H", *_COMPLEX)))
        seal = short_digest(b"".join(array.tobytes() for array in arrays))
        if self.seal not in ("", seal):
            object.__setattr__(self, "digest", f"{self.origin}+{seal}")
        object.__setattr__(self, "seal", seal)

    @property
    def origin(self) -> str:
        """The digest of the case that it was read from."""
        return self.digest.partition("+")[0]

    def _fingerprinted(self) -> object:
        return self.digest

    @classmethod
    def of(cls, digest: str, buses: Array, at: Array, admittances: Array, H: Array, xd: Array, E: Array) -> Self:
        """`admittances` is the buses' matrix with the loads, which it uses up. The machines are at its rows `at`."""
        y = 1 / (1j * xd)
        np.add.at(admittances, (at, at), y)
        Z = np.linalg.inv(admittances)
        Y = np.diag(y) - y[:, None] * Z[np.ix_(at, at)] * y
        return cls(digest, tuple(buses), H, E, Y, Z[at].T * y, Z[:, at] * y, Z.diagonal())

    @property
    def bus_count(self) -> int:
        return len(self.impedance)

    def shorted(self, bus: int, reactance: float) -> Array:
        """Y while the bus in that row is grounded through `reactance`. That is a change of rank one."""
        return self.Y + np.outer(self.from_bus[bus], self.to_bus[bus]) / (self.impedance[bus] + 1j * reactance)

    def to_json(self) -> dict[str, Any]:
        pairs = {name: [getattr(self, name).real.tolist(), getattr(self, name).imag.tolist()] for name in _COMPLEX}
        return {"digest": self.digest, "buses": list(self.buses), "H": self.H.tolist()} | pairs | {"seal": self.seal}

    @classmethod
    def checked(cls, given: object) -> "Reduced":
        """From one, or from what `to_json` returns."""
        if isinstance(given, Reduced):
            return given
        if not isinstance(given, dict) or "digest" not in given:
            raise ValueError(f"make a grid with Grid.from_case(case, H=..., xd=...), not from {given!r:.60}")
        arrays = {name: np.array(given[name][0], float) + 1j * np.array(given[name][1], float) for name in _COMPLEX}
        return cls(given["digest"], given["buses"], given["H"], **arrays, seal=given.get("seal", ""))

    def __repr__(self) -> str:
        return f"<{self.bus_count} buses, {len(self.buses)} machines, {self.digest}>"


@cache
def ieee39() -> Reduced:
    return Reduced.checked(json.loads(files("sync_gym").joinpath("data/ieee39.json").read_text()))
