"""A system's methods on one library. Each answer is checked, and each error names the method."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from array_api_compat import is_array_api_obj

from sync_gym._portable.libraries import Library
from sync_gym._starts import parted
from sync_gym._support.arrays import like, namespace
from sync_gym._support.blame import describe_exception
from sync_gym.problem import Problem
from sync_gym.systems._hooks import method_of
from sync_gym.systems._instant import Instant, Tensor, Variables
from sync_gym.systems._traits import fault, overrides
from sync_gym.systems.base import FaultySystem

_ROUNDING = 1e-12  # by which a cost such as 1 - r may fall below 0
_PORTABLY = "to run on every engine, take sin, mean and the like from xp = array_api_compat.array_namespace(...)"


class Equations:
    def __init__(self, problem: Problem, library: Library) -> None:
        self.problem, self.system, self.library = problem, problem._system, library
        self.compiled: dict[Hashable, Any] = {}
        self._jumps = self.overrides("after_step")
        self.has_own_margin = self.overrides("phases") or not problem._aims_at_r
        """It is not r of "theta", whose slope is known."""
        self.is_priced = self.overrides("cost", "measures")
        self._moving: set[str] | None = None
        self.measured: tuple[str, ...] | None = None
        """The names of the measures, once they have been asked for."""

    def overrides(self, *methods: str) -> bool:
        return overrides(self.system, *methods)

    def fault(self, method: str, cause: str) -> FaultySystem:
        return fault(self.system, "cost" if method == "margin" and self.problem.goal == "none" else method, cause)

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return method_of(self.system, method)(self.problem, *arguments)
        except Exception as error:
            name = self.library.arrays
            branches = ", and use xp.where in place of if" * (name == "jax")
            hint = f". This is the {name} engine: {_PORTABLY}{branches}" * (name != "numpy")
            text = re.sub(
                r"\n.*( \(.*, line \d+\))$", r"\1", describe_exception(error), flags=re.DOTALL
            )  # JAX says much
            raise self.fault(method, f"raised {text}{hint}") from error

    def _array(self, method: str, what: str, value: Any, shape: tuple[int | None, ...], omega: Tensor) -> Tensor:
        """`value` as a real array of `shape`, in the library of `omega`."""
        if not is_array_api_obj(value):
            raise self.fault(method, f"must give an array {what}, got {value!r:.60}")
        if value.ndim != len(shape) or any(
            size not in (None, own) for size, own in zip(shape, value.shape, strict=True)
        ):
            wanted = str(tuple(shape)).replace("None", "any")
            raise self.fault(
                method, f"gave shape {tuple(value.shape)} {what}, not {wanted}; the first axis runs over the episodes"
            )
        xp, own = namespace(omega), namespace(value)
        if not own.isdtype(value.dtype, ("real floating", "integral", "bool")):
            raise self.fault(method, f"must give real numbers {what}, got {value.dtype}")
        if own is xp:
            return value
        if not isinstance(value, np.ndarray):
            source = type(value).__module__.partition(".")[0].removesuffix("lib")
            raise self.fault(
                method,
                f'gave an array of {source} on the {self.library.name} engine; pass engine="{source}", or, {_PORTABLY}',
            )
        return like(omega, value, {"b": xp.bool, "i": xp.int32, "u": xp.int32}.get(value.dtype.kind))

    def _floats(self, method: str, what: str, value: Any, shape: tuple[int | None, ...], omega: Tensor) -> Tensor:
        if type(value) is type(omega) and value.dtype == omega.dtype and value.shape == shape:
            return value
        return like(omega, self._array(method, what, value, shape, omega))

    def _named(self, method: str, given: Any, state: Variables) -> dict[str, Tensor]:
        """A plain number stands for all the entries of its variable."""
        if not isinstance(given, Mapping):
            raise self.fault(method, f"must return a dict of arrays under the variables' names, got {given!r:.60}")
        if unknown := [name for name in given if name not in state]:
            raise self.fault(method, f"returned {unknown[0]!r}, which is no variable; they are {', '.join(state)}")
        return {
            name: np.full(state[name].shape, value) if isinstance(value, int | float) else value
            for name, value in given.items()
        }

    def rate(self, state: Variables, u: Tensor) -> dict[str, Tensor]:
        rates = self._named("rate", self._call("rate", state, u), state)
        if self._moving is None:
            self._moving = set(rates)
        elif odd := self._moving ^ rates.keys():
            raise self.fault("rate", f'must name the same variables each time; give "{min(odd)}" the rate 0 to hold it')
        return {
            name: self._floats("rate", f'for "{name}"', value, state[name].shape, state["omega"])
            for name, value in rates.items()
        }

    def _for_each_episode(self, method: str, what: str, value: object, omega: Tensor) -> Tensor:
        value = np.full(len(omega), value) if isinstance(value, int | float) else value
        return self._floats(method, what, value, omega.shape[:1], omega)

    def cost(self, state: Variables, u: Tensor) -> Tensor:
        return self._for_each_episode("cost", "as the cost", self._call("cost", state, u), state["omega"])

    def measures(self, state: Variables, u: Tensor) -> dict[str, Tensor]:
        given = self._call("measures", state, u)
        if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
            raise self.fault("measures", f"must return a dict of named arrays, got {given!r:.60}")
        if self.measured not in (None, names := tuple(sorted(given))):
            raise self.fault("measures", "must name the same measures each time")
        self.measured = names
        return {
            name: self._for_each_episode("measures", f'for "{name}"', given[name], state["omega"]) for name in names
        }

    def prices(self, state: Variables, u: Tensor) -> Tensor:
        """The cost and the measures, shape (B, 1 + k). A negative cost becomes -inf, which no later sum can hide."""
        xp, cost = namespace(state["omega"]), self.cost(state, u)
        cost = xp.where(cost < -_ROUNDING, xp.full_like(cost, -math.inf), cost)
        return xp.stack([cost, *self.measures(state, u).values()], axis=1)

    def margin(self, state: Variables) -> Tensor:
        """Without a goal it is minus the cost of leaving the system alone, which is what greedy then raises."""
        if self.problem.goal == "none":
            return -self.cost(state, namespace(state["omega"]).zeros_like(state["omega"]))
        omega, value = state["omega"], self._call("margin", state)
        if "bool" in str(getattr(value, "dtype", "")):
            raise self.fault("margin", "gave booleans, but must give a number that is negative until the goal holds")
        return self._floats("margin", "as the margin", value, omega.shape[:1], omega)

    def observe(self, state: Variables, held: Tensor) -> Tensor:
        if self.problem.dwell:
            state = Instant({**state, "dwell_done": self.problem.objective.share_done(held)})
        omega = state["omega"]
        return self._floats("observe", "as the observation", self._call("observe", state), (len(omega), None), omega)

    def node_features(self, state: Variables) -> dict[str, Tensor]:
        omega, given = state["omega"], self._call("node_features", state)
        if not isinstance(given, Mapping):
            raise self.fault("node_features", f"must return a dict of arrays, got {given!r:.60}")
        return {
            name: self._floats("node_features", f'for "{name}"', x, omega.shape, omega) for name, x in given.items()
        }

    def for_each_node(self, method: str, state: Variables) -> Tensor:
        """`ascent`, `phases` or `signal`."""
        what = "push" if method == "ascent" else method
        return self._floats(method, f"as the {what}", self._call(method, state), state["omega"].shape, state["omega"])

    def diffusion(self, state: Variables) -> dict[str, Tensor]:
        if "theta" not in state and not self.overrides("diffusion"):
            raise self.fault("diffusion", 'must say which variables the noise moves, since there is no "theta"')
        return {
            name: self._floats("diffusion", f'for "{name}"', share, state[name].shape, state["omega"])
            for name, share in self._named("diffusion", self._call("diffusion", state), state).items()
        }

    def kicks(self, state: Variables, normals: Tensor) -> Variables:
        """`normals`, shape (B, all the noisy entries), dealt out to the variables and weighted by their shares."""
        if not self.overrides("diffusion"):
            return {"theta": normals}
        kicks, first = {}, 0
        for name, share in self.diffusion(state).items():
            last = first + math.prod(share.shape[1:])
            kicks[name], first = share * namespace(share).reshape(normals[:, first:last], share.shape), last
        if first != normals.shape[1]:
            raise self.fault("diffusion", "must name the same variables each time; give a share of 0 to spare one")
        return kicks

    def after_step(self, state: Instant, histories: Variables, row: Tensor) -> tuple[Instant, dict[str, Tensor]]:
        """The state and the histories. `row` says which of the histories' rows are the state's."""
        if not self._jumps:
            return state, dict(histories)
        omega, before = state["omega"], {**state, **histories}
        shown = before | ({"row": row} if histories else {})
        xp, own, after = namespace(omega), Instant(shown), dict(before)
        given = self._named("after_step", self._call("after_step", own), before)
        if lost := [name for name in own if name not in given and own[name] is not shown.get(name)]:
            raise self.fault("after_step", f'assigned to state["{lost[0]}"], but did not return it')
        for name, value in given.items():
            old = before[name]
            if type(value) is type(old) and value.dtype == old.dtype and value.shape == old.shape:
                after[name] = value
                continue
            value = self._array("after_step", f'for "{name}"', value, old.shape, omega)
            is_float = any(xp.isdtype(one.dtype, "real floating") for one in (value, old))
            after[name] = like(omega, value, None if is_float else xp.result_type(value, old))
        variables, histories = parted(self.system, after)
        return Instant(variables), histories
