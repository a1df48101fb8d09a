"""From a case and its machines' data to the reduced network."""

import hashlib
import warnings
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, ProblemWarning, require
from sync_gym.readers._cases import Case, read_case
from sync_gym.readers._machines import machine_data
from sync_gym.readers._power_flow import (
    AT,
    BRANCH_STATUS,
    ENDS,
    GEN_STATUS,
    NUMBER,
    P_MAX,
    P_MIN,
    PD,
    Q_LIMITS,
    QD,
    REGULATED,
    TYPE,
    R,
    X,
    rows_of,
    solved,
    with_leaks_as_shunts,
)
from sync_gym.readers._reduced import Reduced
from sync_gym.readers.headings import FileOptions

MAX_MACHINES = 1000
_READ = {"bus": [0, 1, 2, 3, 4, 5, 7, 8], "gen": [0, 1, 2, 3, 4, 5, 7], "branch": [0, 1, 2, 3, 4, 8, 9, 10]}
_ISOLATED = 4
_NO_LIMIT = 1e5  # stands for inf in stored digests


def _listed(numbers: Array) -> str:
    return ", ".join(f"{number:.0f}" for number in numbers[:8]) + ", ..." * (len(numbers) > 8)


def _check_tables(case: Case) -> None:
    for name, columns in _READ.items():
        table = getattr(case, name).copy()
        if name == "gen":
            table[:, Q_LIMITS] = np.sign(table[:, Q_LIMITS])  # these may be infinite
        if (bad := ~np.isfinite(table[:, columns]).all(axis=1)).any():
            raise ValueError(f"row {bad.argmax() + 1} of the case's {name} holds NaN or inf")
    numbers, counts = np.unique(case.bus[:, NUMBER], return_counts=True)
    if (bad := (counts > 1) | (numbers % 1 != 0)).any():
        raise ValueError(f"the bus number {numbers[bad][0]:g} is repeated, or is not whole")
    if not np.isin(case.bus[:, TYPE], (1, *REGULATED, _ISOLATED)).all():
        raise ValueError("a bus's type must be 1, 2, 3 or 4")
    for name, ends in (("generator", case.gen[:, AT]), ("branch", case.branch[:, ENDS])):
        if len(strangers := np.setdiff1d(ends, numbers)):
            raise ValueError(f"a {name} is at the bus {strangers[0]:g}, which the case does not list")


def _in_service(case: Case) -> tuple[Case, Array]:
    """The parts in service, and which generators are machines in it. Buses with no path, load or generator go too."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    bus = case.bus[case.bus[:, TYPE] != _ISOLATED]
    numbers = bus[:, NUMBER]
    is_on = (case.gen[:, GEN_STATUS] > 0) & np.isin(case.gen[:, AT], numbers)
    branch = case.branch[(case.branch[:, BRANCH_STATUS] > 0) & np.isin(case.branch[:, ENDS], numbers).all(axis=1)]
    if not 2 <= (count := (is_machine := is_on & ~_is_load(case.gen)).sum()) <= MAX_MACHINES:
        raise ValueError(f"a grid needs from 2 to {MAX_MACHINES:,} generators in service, but has {count:,}")
    if (bad := (branch[:, R] == 0) & (branch[:, X] == 0)).any():
        raise ValueError(f"the branch between the buses {_listed(branch[bad][0, ENDS])} has no impedance")
    links = coo_array((np.ones(len(branch)), tuple(rows_of(bus, branch[:, ENDS]).T)), (len(bus),) * 2)
    parts = connected_components(links, directed=False)[1]
    is_used = np.isin(numbers, case.gen[is_on, AT]) | bus[:, [PD, QD]].any(axis=1)
    is_main = parts == np.bincount(parts[is_used]).argmax()
    if (is_used & ~is_main).any():
        island = numbers[parts == parts[is_used & ~is_main][0]]
        raise ValueError(
            f"the grid has an island: no branch in service joins the buses {_listed(island)} to the rest. "
            "Connect them, or give them the type 4"
        )
    branch = branch[np.isin(branch[:, 0], numbers[is_main])]
    return Case(case.base, bus[is_main], case.gen[is_on], branch), is_machine


def _is_load(gen: Array) -> Array:
    """MATPOWER lists a dispatchable load among the generators."""
    return np.asarray((gen[:, P_MIN] < 0) & (gen[:, P_MAX] == 0))


def _digest(case: Case, H: Array, xd: Array) -> str:
    read = [np.array(case.base), H, xd, *(getattr(case, name)[:, columns] for name, columns in _READ.items())]
    read += [np.flatnonzero(_is_load(case.gen))]
    parts = (np.nan_to_num(part + 0.0, posinf=_NO_LIMIT, neginf=-_NO_LIMIT).tobytes() for part in read)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def read_grid(given: Any, H: Any, xd: Any, machines: Any, options: FileOptions | None = None) -> Reduced:
    require("grid", "pypower", "matpowercaseframes")
    _check_tables(whole := read_case(given))
    case, is_machine = _in_service(whole)
    case, is_load = with_leaks_as_shunts(case), _is_load(case.gen)
    if is_load.any():
        text = "a generator with Pmin < 0 and Pmax = 0 is a dispatchable load, and no machine; the case has such at the"
        warnings.warn(f"{text} buses {_listed(case.gen[is_load, AT])}", ProblemWarning, stacklevel=3)
    H, xd = machine_data(H, xd, machines, whole.gen[:, AT].astype(int), is_machine, options or FileOptions())
    (admittances, V, loads, made), at = solved(case), rows_of(case.bus, case.gen[:, AT])
    np.subtract.at(loads, at[is_load], made[is_load])
    admittances[np.diag_indices(len(V))] += np.conj(loads) / abs(V) ** 2
    at, currents = at[~is_load], np.conj(made / V[at])[~is_load]
    reduced = Reduced.of(_digest(case, H, xd), case.bus[at, NUMBER], at, admittances, H, xd, V[at] + 1j * xd * currents)
    if not np.allclose(reduced.Y @ reduced.E, currents, 1e-5, 1e-5):
        raise ValueError("the power flow does not balance at the generators; check their limits of reactive power")
    return reduced
