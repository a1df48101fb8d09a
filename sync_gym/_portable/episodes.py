"""Driving a batch of any system. It answers to the same calls as the core's `Episodes`."""

import importlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sync_gym._portable import ascent, loops, numba_loops, steps
from sync_gym._portable.equations import Equations
from sync_gym._portable.examination import has_ascent
from sync_gym._portable.laws import LawOnHost
from sync_gym._portable.libraries import NUMPY
from sync_gym._portable.loops import Carry, Steering, mapped, taken
from sync_gym._portable.numba_library import Numba
from sync_gym._portable.stored import Moment, StoredEpisodes
from sync_gym._starts import Drawn, parted
from sync_gym._support.arrays import like
from sync_gym._support.checks import Array
from sync_gym.core.law import Control
from sync_gym.systems._instant import Tensor, Variables
from sync_gym.systems._traits import own_classes
from sync_gym.systems.base import FaultySystem

_WRAP = 2.0**40  # a burn-in's steps are negative, and the noise's counter is not


class _NotFinite(Exception):
    """An agent or a law answered with NaN or inf for the row `args[0]`."""


class PortableEpisodes(StoredEpisodes):
    @cached_property
    def _greedy(self) -> Callable[[Equations, Variables], Tensor]:
        tried_on = Equations(self.problem, NUMPY) if self._findings.runs_on_numpy else self._equations
        return partial(ascent.direction, ascent.plan_of(tried_on, self._findings))

    def _greedy_command(self, equations: Equations, state: Variables) -> Variables:
        return {"command": steps.command(self.problem.actuation, self._greedy(equations, state), True)}

    def _burned_in(self, variables: dict[str, Array], starts: Drawn) -> dict[str, Array]:
        """The variables at time 0. A batch of their own runs up to it from a negative step, without control."""
        problem, rows = self.problem, np.arange(len(starts.theta))
        early = PortableEpisodes(problem, len(rows), self._direct.library)
        count, (moving, histories) = problem._steps_in("burn_in", problem.burn_in), parted(problem._system, variables)
        first = loops.begun(moving, {}, early.status.sums.shape[1])
        early._put(rows, first._replace(steps=first.steps - count), histories)
        early._noise_keys[:], early._seeds[:] = starts.noise_key, starts.seeds
        early._run(Steering(held=np.zeros((len(rows), problem.actuation.size))), count)
        return early.variables | early._histories(rows)

    def control(self, control: Control) -> Array:
        driven, direct = self.problem.actuation, self._direct
        if control.law is None:
            wanted = control.direction if control.direction.size else np.zeros((len(self), driven.size))
            sign = self.problem.objective.sign if control.towards_goal else 1
            with NUMPY.working():
                return np.asarray(steps.command(driven, sign * wanted, control.saturate))
        if not _is_greedy(control):
            return self._ask_law(
                LawOnHost(self.problem, control, self._keys), None, self._carry, 0, np.arange(len(self))
            )
        with direct.library.working():
            state = direct.library.instant(self._carry.variables)
            (command,) = direct.library.shortcut(direct, loops.GREEDY, self._greedy_command, state).values()
            return direct.library.host(command)

    def _ask_law(self, law: LawOnHost, decisions: Array | None, now: Carry, stage: int, rows: Array) -> Array:
        """The law decides at the steps `decisions`, or without them at every stage."""
        now = mapped(self.engine.host, now)
        decide = decisions is None or (stage == 0 and now.steps[0] == decisions[rows[0]])
        phases = self._read("phases", now.variables)
        return law.command(rows, phases, now.variables["omega"], now.steps, now.held, bool(decide))

    def advance(self, control: Control, steps: int, observations: Array | None = None) -> int | None:
        hold, spoiled = control.hold or max(steps, 1), None
        for done in range(0, steps, hold):
            if spoiled is not None or not self.status.running.any():
                break
            try:
                spoiled = self._run(self._steering(control), min(hold, steps - done))
            except FaultySystem:
                if _is_greedy(control):  # again, slowly, since the margin's NaN may have come back through the push
                    self._run(Steering(ask=self._checked_greedy), min(hold, steps - done))
                raise
        if observations is not None:
            self.observe(observations)
        return spoiled

    def _checked_greedy(self, now: Carry, stage: int, rows: Array) -> Tensor:
        library = self._direct.library
        with library.working():
            wanted = self._greedy(self._direct, state := library.instant(now.variables))
            if not (bad := ~np.isfinite(library.host(wanted)).all(axis=1)).any():
                return wanted
            rates = self._direct.rate(state, 0 * state["omega"]).values()
        self._require_sound(rows, now)
        method = "ascent" if self._equations.overrides("ascent") and has_ascent(self._equations) else "margin"
        if not all(np.isfinite(library.host(rate)[bad.argmax()]).all() for rate in rates):
            method = "rate"
        when = f"{self._where(rows[bad.argmax()])} at t = {float(now.steps[0]) * self.problem.dt:g}"
        raise self._equations.fault(method, f"is NaN or inf{when}, where greedy needs its slope")

    def _steering(self, control: Control) -> Steering:
        """For the steps up to the next decision."""
        if control.law is None or (control.hold and not control.holds_coefficients):
            return Steering(held=self.control(control))
        if _is_greedy(control):
            greedy = self._greedy
            return Steering(pure=lambda equations, now, _: greedy(equations, now.variables), key=loops.GREEDY)
        law = LawOnHost(self.problem, replace(control, hold=None), self._keys)
        ask = partial(self._ask_law, law, self.status.steps.copy() if control.hold else None)
        return Steering(ask=partial(self._finite_answer, ask), saturate=False)

    def follow(
        self,
        act: Callable[[Moment, Array], Tensor],
        saturate: bool,
        on_step: Callable[[], None],
        steps: int,
        pure: Callable[[Moment], Tensor] | None = None,
    ) -> bool:
        def ask(now: Carry, stage: int, rows: Array) -> Tensor:
            return act(self._shown(now, stage, rows), rows)

        end, failure = self.status.steps[self.status.running].max(initial=0) + steps, None
        if pure is not None:
            steering, has_stepped = _pure_steering(pure, saturate), False
            is_compiled = self.engine.keeps_shapes or self.compiles(pure, saturate)
            try:
                if is_compiled or self._leaves_its_state(steering):
                    has_stepped = not self.engine.keeps_shapes
                    return self._run(steering, steps, on_step) is None
            except Exception as error:  # asked in the usual way, it works after all, or its fault is told from others
                failure = error if has_stepped or isinstance(error, FaultySystem) else None
        left = int(end - self.status.steps[self.status.running].min(initial=end))
        is_finite = self._run(Steering(ask=partial(self._finite_answer, ask), saturate=saturate), left, on_step) is None
        if failure and is_finite and self._carry.histories:
            raise failure  # the steps that were given up have been written to the histories
        return is_finite

    def compiles(self, pure: Callable[[Moment], Tensor] | None = None, saturate: bool = True) -> bool:
        """Whether its steps will run in traced code, under a pure agent or else under held commands."""
        steering = _pure_steering(pure, saturate) if pure else Steering()
        return isinstance(self.engine, Numba) and bool(numba_loops.compiled(self._equations, steering, self._carry))

    def _leaves_its_state(self, steering: Steering) -> bool:
        """A pure agent is given the engine's own arrays, so a write to them would move the episodes."""
        rows = np.flatnonzero(self.status.running)[:2]
        before, shown = (taken(self.engine, self._carry, rows) for _ in range(2))
        with self.engine.working():
            steering.pure(self._equations, shown, 0)  # type: ignore[misc]
        return all(bool((shown.variables[name] == value).all()) for name, value in before.variables.items())

    def _finite_answer(self, ask: Callable[[Carry, int, Array], Tensor], now: Carry, stage: int, rows: Array) -> Tensor:
        wanted = ask(now, stage, rows)
        wanted = wanted if self.engine.keeps_shapes else self.engine.array(wanted)
        with np.errstate(invalid="ignore"):
            bad = ~np.isfinite(self.engine.host((0 * wanted).sum(axis=1)))
        if bad.any():
            self._require_sound(rows, now)
            raise _NotFinite(int(rows[bad.argmax()]))
        return wanted

    def _run(self, steering: Steering, count: int, on_step: Callable[[], None] = lambda: None) -> int | None:
        """Returns the row whose command was not finite, if any."""
        held = steering.held
        try:
            if held is not None and (bad := self.status.running & ~np.isfinite(held).all(axis=1)).any():
                raise _NotFinite(int(bad.argmax()))
            loop = importlib.import_module(f"{__package__}.{self.engine.loops}")
            for done in range(0, count, loop.MOST_STEPS):
                if not len(rows := self.status.running.nonzero()[0]):
                    break
                self._loop(loop.run, rows, steering, min(loop.MOST_STEPS, count - done))
                on_step()
        except _NotFinite as error:
            return int(error.args[0])
        return None

    def _loop(self, run: Callable[..., tuple[Array, Carry]], rows: Array, steering: Steering, count: int) -> None:
        normals, self._r[:] = loops.Normals(self._noise_keys, self.status.steps % _WRAP, self._findings.normals), np.nan
        with self.engine.working():
            rows, after = run(self._equations, self._carry, rows, steering, count, normals)
            if len(rows):
                self._carry = self._carry._replace(histories=after.histories)  # JAX has used up the old ones
                self._require_sound(rows, after)
                self._put(rows, after)
        self._loops_run += 1
        if own_classes(self.problem._system) and len(self) > 1 and self._loops_run.bit_count() == 1:
            self._check_rows()


def _is_greedy(control: Control) -> bool:
    return control.greedy and control.towards_goal


def _pure_steering(act: Callable[[Moment], Tensor], saturate: bool) -> Steering:
    def answer(equations: Equations, now: Carry, stage: int) -> Tensor:
        wanted, omega = act(Moment(equations, now, steps.TIMES[stage], None)), now.variables["omega"]
        if wanted.shape != (len(omega), equations.problem.actuation.size) or "float" not in str(wanted.dtype):
            raise TypeError("the answer is no direction")
        return like(omega, wanted)

    return Steering(pure=answer, key=act, saturate=saturate)
