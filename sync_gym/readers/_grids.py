"""From a case and its machines' data to the reduced network, through PYPOWER's power flow."""

import hashlib
import warnings
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, require
from sync_gym.readers._cases import Case, read_case
from sync_gym.readers._machines import machine_data
from sync_gym.readers.headings import FileOptions
from sync_gym.systems._reduced import Reduced

MAX_MACHINES = 1000
# MATPOWER's columns, from 0.
_NUMBER, _TYPE, _PD, _QD, _VM, _VA = 0, 1, 2, 3, 7, 8
_AT, _PG, _QG, _Q_LIMITS, _GEN_STATUS = 0, 1, 2, slice(3, 5), 7
_ENDS, _R, _X, _BRANCH_STATUS = slice(0, 2), 2, 3, 10
_READ = {"bus": [0, 1, 2, 3, 4, 5, 7, 8], "gen": [0, 1, 2, 3, 4, 5, 7], "branch": [0, 1, 2, 3, 4, 8, 9, 10]}
_REGULATED, _ISOLATED = (2, 3), 4
_NO_LIMIT = 1e5  # MVAr; PYPOWER cannot share reactive power between infinite limits


def _listed(numbers: Array) -> str:
    return ", ".join(f"{number:.0f}" for number in numbers[:8]) + ", ..." * (len(numbers) > 8)


def _check_tables(case: Case) -> None:
    for name, columns in _READ.items():
        if (bad := ~np.isfinite(getattr(case, name)[:, columns]).all(axis=1)).any():
            raise ValueError(f"row {bad.argmax() + 1} of the case's {name} holds NaN or inf")
    numbers, counts = np.unique(case.bus[:, _NUMBER], return_counts=True)
    if (bad := (counts > 1) | (numbers % 1 != 0)).any():
        raise ValueError(f"the bus number {numbers[bad][0]:g} is repeated, or is not whole")
    if not np.isin(case.bus[:, _TYPE], (1, *_REGULATED, _ISOLATED)).all():
        raise ValueError("a bus's type must be 1, 2, 3 or 4")
    for name, ends in (("generator", case.gen[:, _AT]), ("branch", case.branch[:, _ENDS])):
        if len(strangers := np.setdiff1d(ends, numbers)):
            raise ValueError(f"a {name} is at the bus {strangers[0]:g}, which the case does not list")


def _in_service(case: Case) -> tuple[Case, Array]:
    """The parts in service, and which generators those are. Buses with no path, load or generator are dropped too."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    bus = case.bus[case.bus[:, _TYPE] != _ISOLATED]
    numbers = bus[:, _NUMBER]
    is_on = (case.gen[:, _GEN_STATUS] > 0) & np.isin(case.gen[:, _AT], numbers)
    branch = case.branch[(case.branch[:, _BRANCH_STATUS] > 0) & np.isin(case.branch[:, _ENDS], numbers).all(axis=1)]
    if not 2 <= is_on.sum() <= MAX_MACHINES:
        raise ValueError(f"a grid needs from 2 to {MAX_MACHINES:,} generators in service, but has {is_on.sum():,}")
    if (bad := (branch[:, _R] == 0) & (branch[:, _X] == 0)).any():
        raise ValueError(f"the branch between the buses {_listed(branch[bad][0, _ENDS])} has no impedance")
    links = coo_array((np.ones(len(branch)), tuple(_rows(bus, branch[:, _ENDS]).T)), (len(bus),) * 2)
    parts = connected_components(links, directed=False)[1]
    is_used = np.isin(numbers, case.gen[is_on, _AT]) | bus[:, [_PD, _QD]].any(axis=1)
    is_main = parts == np.bincount(parts[is_used]).argmax()
    if (is_used & ~is_main).any():
        island = numbers[parts == parts[is_used & ~is_main][0]]
        raise ValueError(
            f"the grid has an island: no branch in service joins the buses {_listed(island)} to the rest. "
            "Connect them, or give them the type 4"
        )
    branch = branch[np.isin(branch[:, 0], numbers[is_main])]
    return Case(case.base, bus[is_main], case.gen[is_on], branch), is_on


def _rows(bus: Array, numbers: Array) -> Array:
    order = np.argsort(bus[:, _NUMBER])
    return order[np.searchsorted(bus[:, _NUMBER], numbers, sorter=order)]


def _solved(case: Case) -> tuple[Array, Array, Array, Array]:
    """The buses' admittances, voltages and loads, and the power of each generator. All are complex, and per unit."""
    from pypower.makeYbus import makeYbus
    from pypower.ppoption import ppoption
    from pypower.runpf import runpf

    bus, gen, branch = case.bus.copy(), np.pad(case.gen, ((0, 0), (0, 11))), np.pad(case.branch, ((0, 0), (0, 2)))
    gen[:, _AT], branch[:, _ENDS] = _rows(bus, gen[:, _AT]), _rows(bus, branch[:, _ENDS])
    bus[:, _NUMBER], gen[:, _GEN_STATUS], branch[:, _BRANCH_STATUS] = np.arange(len(bus)), 1, 1
    at = gen[:, _AT].astype(int)
    if not np.isin(bus[at, _TYPE], _REGULATED).any():
        raise ValueError("the case has no slack bus: no generator in service is at a bus of type 3 or 2")
    tables = {"version": "2", "baseMVA": case.base, "bus": bus, "gen": gen, "branch": branch}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        flow, success = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9, PF_MAX_IT=30))
        admittances = makeYbus(case.base, bus, branch)[0].toarray()
    if not success:
        raise ValueError("the case's power flow does not converge; its loads may be more than the network can carry")
    V = flow["bus"][:, _VM] * np.exp(1j * np.radians(flow["bus"][:, _VA]))
    made = (flow["gen"][:, _PG] + 1j * flow["gen"][:, _QG]) / case.base
    return admittances, V, (bus[:, _PD] + 1j * bus[:, _QD]) / case.base, made


def read_grid(given: Any, H: Any, xd: Any, machines: Any, options: FileOptions | None = None) -> Reduced:
    require("grid", "pypower", "matpowercaseframes")
    whole = read_case(given)
    whole.gen[:, _Q_LIMITS] = np.nan_to_num(whole.gen[:, _Q_LIMITS], nan=np.nan, posinf=_NO_LIMIT, neginf=-_NO_LIMIT)
    _check_tables(whole)
    case, is_on = _in_service(whole)
    H, xd = machine_data(H, xd, machines, whole.gen[:, _AT].astype(int), is_on, options or FileOptions())
    admittances, V, loads, made = _solved(case)
    at = _rows(case.bus, case.gen[:, _AT])
    admittances[np.diag_indices(len(V))] += np.conj(loads) / abs(V) ** 2
    E = V[at] + 1j * xd * np.conj(made / V[at])
    read = [np.array(case.base), H, xd, *(getattr(case, name)[:, columns] for name, columns in _READ.items())]
    digest = hashlib.sha256(b"".join((part + 0.0).tobytes() for part in read)).hexdigest()[:16]
    reduced = Reduced.of(digest, case.gen[:, _AT], at, admittances, H, xd, E)
    if not np.allclose(reduced.Y @ E, np.conj(made / V[at]), 1e-5, 1e-5):
        raise ValueError("the power flow does not balance at the generators; check their limits of reactive power")
    return reduced
