"""The hook that runs a user's own Numba law inside the compiled core."""

import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from sync_gym._lanes.jit import Callback, require_jit
from sync_gym._lanes.simd import LANES, Pointer, scratch, shifted, store
from sync_gym._support.checks import Array, finite
from sync_gym.agent import CompiledAgent, FunctionAgent
from sync_gym.core.law import SIGNATURE, Control, View, command_cells, finish, frame, has_episode, phase_of, write_one
from sync_gym.laws._bounds import identity, rebuilt, with_bounds_checks
from sync_gym.problem import Problem
from sync_gym.state import State

_ARRAY = numba.float64[::1]
_adapted: dict[str, Callback] = {}
_lock = threading.Lock()


def _compiled(function: Any) -> Callback:
    """One compilation for each law in a process, however often the law is unpickled there."""
    key = identity(function)
    with _lock:
        if key not in _adapted:
            _adapted[key] = _adapt(function)
        return _adapted[key]


def _adapt(function: Any) -> Callback:
    require_jit()
    user_law = with_bounds_checks(function)
    user_law.compile(numba.void(_ARRAY, _ARRAY, numba.float64, _ARRAY, _ARRAY))
    user_law.disable_compile()

    def adapter(view: View, params: Pointer) -> None:
        """params = (the number of constants, m), the constants, then the m `command_cells`."""
        n, constants = view.n, numba.carray(shifted(params, 2), int(params[0]))
        cells = numba.carray(shifted(params, 2 + len(constants)), int(params[1]))
        space = np.empty(2 * n + len(cells))
        cos_phi, sin_phi, direction = space[:n], space[n : 2 * n], space[2 * n :]
        head = scratch(3)
        cos, sin, r = frame(view)
        store(head, 0, cos)
        store(head, 1, sin)
        store(head, 2, r)
        for lane in range(LANES):
            if has_episode(view, lane):
                for i in range(n):
                    x, y = phase_of(view, lane, i)
                    cos_phi[i] = x * head[lane] + y * head[LANES + lane]
                    sin_phi[i] = y * head[lane] - x * head[LANES + lane]
                direction[:] = 0.0
                try:
                    user_law(cos_phi, sin_phi, head[2 * LANES + lane], constants, direction)
                except Exception:
                    direction[:] = np.nan  # an exception cannot cross the core; NaN names the seed
                for k in range(len(cells)):
                    write_one(view, lane, int(cells[k]), direction[k])
        finish(view)

    return Callback(adapter, SIGNATURE, cache=False)


class NumbaAgent(CompiledAgent):
    """An agent from `law(cos_phi, sin_phi, r, params, out)`, which Numba compiles.

    The law sees one episode. It writes a direction into `out`, which has an entry for each input.
    It is called from several threads, so it must leave `params` as it is. Indices are checked, in the Numba
    functions that it calls too. With `saturate=False`, `out` is u itself, and is only shrunk into the power ball.
    """

    def __init__(
        self, law: Callable[..., None], params: Any = (), control_dt: float | None = None, saturate: bool | None = None
    ) -> None:
        self.law = getattr(law, "py_func", law)
        self.name = self.law.__name__
        self.params = finite("params", params).ravel()
        for name, value in (("control_dt", control_dt), ("saturate", saturate), ("episodes_per_batch", None)):
            value = getattr(law, name, getattr(self.law, name, None)) if value is None else value
            if value is not None:
                setattr(self, name, value)

    def control(self, problem: Problem) -> Control:
        cells = command_cells(problem.actuation)
        params = np.concatenate([[len(self.params), len(cells)], self.params, cells])
        return Control(_compiled(self.law), params, writes_command=True)

    def _interpreted(self) -> FunctionAgent:
        """The same agent in plain Python, where an exception has a file and a line."""
        law = rebuilt(self.law, lambda function: function)

        def act(state: State) -> Array:
            out = np.zeros((len(state.phi), state.problem.actuation.size))
            for phi, r, row in zip(state.phi, state.r, out, strict=True):
                with np.errstate(all="ignore"):
                    law(np.cos(phi), np.sin(phi), r, self.params.copy(), row)
            return out

        vars(act).update(control_dt=self.control_dt, saturate=getattr(self, "saturate", True))
        return FunctionAgent(act)
