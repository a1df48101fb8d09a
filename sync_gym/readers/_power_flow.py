"""A case's power flow. PYPOWER finds the voltages, and MATPOWER's rules share each bus's power among its generators.

PYPOWER's own sharing is not used: it sorts the generators unstably, and follows rules that MATPOWER has since mended.
"""

import warnings
from typing import NamedTuple

import numpy as np

from sync_gym._support.checks import Array
from sync_gym.readers._cases import Case

# MATPOWER's columns, from 0. Those of `_LEAKS` are our own.
NUMBER, TYPE, PD, QD, _GS, _BS, _VM, _VA = 0, 1, 2, 3, 4, 5, 7, 8
AT, _PG, _QG, Q_LIMITS, _VG, GEN_STATUS, P_MAX, P_MIN = 0, 1, 2, slice(3, 5), 5, 7, 8, 9
ENDS, R, X, _TAP, BRANCH_STATUS, _LEAKS = slice(0, 2), 2, 3, 8, 10, slice(11, 14)
REGULATED = (2, 3)


class Flow(NamedTuple):
    """Complex, and per unit."""

    admittances: Array
    V: Array
    loads: Array
    made: Array
    """By each generator."""


def rows_of(bus: Array, numbers: Array) -> Array:
    order = np.argsort(bus[:, NUMBER])
    return order[np.searchsorted(bus[:, NUMBER], numbers, sorter=order)]


def with_leaks_as_shunts(case: Case) -> Case:
    """Half of a branch's leak is at each end, and that at its start lies behind the tap."""
    (g, more_g, more_b), tap, bus = case.branch[:, _LEAKS].T, case.branch[:, _TAP], case.bus.copy()
    start, end = rows_of(bus, case.branch[:, ENDS]).T
    np.add.at(bus[:, _GS], start, case.base * g / 2 / np.where(tap == 0, 1, tap) ** 2)
    np.add.at(bus[:, _GS], end, case.base * (g + more_g) / 2)
    np.add.at(bus[:, _BS], end, case.base * more_b / 2)
    return case._replace(bus=bus)


def _reactive_shares(at: Array, total: Array, limits: Array) -> Array:
    """The generators of a bus all stand at one share of their ranges. Without a range, all are equally far off."""

    def of_its_bus(values: Array) -> Array:
        return np.bincount(at, values)[at]

    count, is_finite = of_its_bus(np.ones(len(at))), np.isfinite(limits)
    in_place_of_inf = abs(total) + of_its_bus(np.where(is_finite, abs(limits), 0).sum(axis=1))
    high, low = np.where(is_finite, limits, np.sign(limits) * in_place_of_inf[:, None]).T
    has_range = abs(of_its_bus(high - low)) >= 10 * np.finfo(float).eps
    share = np.divide(high - low, of_its_bus(high - low), out=1 / count, where=has_range)
    return np.asarray(share * total + (low - share * of_its_bus(low)))


def solved(case: Case) -> Flow:
    """All of `case` is in service."""
    from pypower.bustypes import bustypes
    from pypower.makeYbus import makeYbus
    from pypower.newtonpf import newtonpf
    from pypower.ppoption import ppoption

    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    at = gen[:, AT] = rows_of(bus, gen[:, AT])
    branch[:, ENDS] = rows_of(bus, branch[:, ENDS])
    bus[:, NUMBER], branch[:, BRANCH_STATUS] = np.arange(len(bus)), 1
    if not (regulates := np.isin(bus[at, TYPE], REGULATED)).any():
        raise ValueError("the case has no slack bus: no generator in service is at a bus of type 3 or 2")
    made, loads = gen[:, _PG] + 1j * gen[:, _QG], bus[:, PD] + 1j * bus[:, QD]
    planned, sizes = np.zeros(len(bus), complex), bus[:, _VM].copy()
    np.add.at(planned, at, made)
    for row, size in zip(at[regulates], gen[regulates, _VG], strict=True):  # a bus's last generator sets it
        sizes[row] = size
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        admittances, (slacks, *others) = makeYbus(case.base, bus, branch)[0], bustypes(bus, gen)
        guess, options = sizes * np.exp(1j * np.radians(bus[:, _VA])), ppoption(VERBOSE=0, PF_TOL=1e-9, PF_MAX_IT=30)
        V, success, _ = newtonpf(admittances, (planned - loads) / case.base, guess, slacks, *others, options)
    if not success:
        raise ValueError(
            "the case's power flow does not converge. Its loads may be more than the network can carry. If it is an "
            "input for an optimal power flow, as those of PGLib-OPF are, solve that first and save the result"
        )
    needed = case.base * V * np.conj(admittances @ V) + loads
    made.imag[regulates] = _reactive_shares(at[regulates], needed.imag[at[regulates]], gen[regulates, Q_LIMITS])
    for slack in slacks:  # its first generator makes up the balance
        made.real[(at == slack).argmax()] += (needed - planned).real[slack]
    return Flow(admittances.toarray(), V, loads / case.base, made / case.base)
