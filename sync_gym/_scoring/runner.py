"""Running one agent on one batch of episodes, and blaming the right seed when it fails."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from sync_gym._engines import AnyEpisodes, Engine, choose_engine, copied, library_of
from sync_gym._portable.episodes import PortableEpisodes
from sync_gym._portable.libraries import Library
from sync_gym._portable.stored import Moment
from sync_gym._profile import Profile
from sync_gym._scoring.adapter import adapter_of
from sync_gym._scoring.rehearsal import EpisodeError
from sync_gym._scoring.shapes import Shapes
from sync_gym._scoring.tapes import Decider, Tape, values_of
from sync_gym._support.arrays import Tensor
from sync_gym._support.blame import describe_exception
from sync_gym._support.checks import Array, floats
from sync_gym.agent import AgentError, agent_name, compiled_control, runs_compiled
from sync_gym.core.law import Control
from sync_gym.problem import Problem
from sync_gym.sensors import Recording
from sync_gym.state import State
from sync_gym.systems import FaultySystem

_WORK_PER_CALL = 400_000_000  # oscillator steps between chances for Ctrl-C and the progress bar
_INTERPRETED_WORK = 500_000  # oscillator steps spent on finding the line at which a law failed
Begin = Callable[[AnyEpisodes, Array], Decider | None]
Watched = Mapping[int, int]
"""For some episodes, how many of their controls to keep."""


@contextmanager
def blamed(agent: object, seeds: Array) -> Iterator[None]:
    try:
        yield
    except EpisodeError as error:
        cause: Any = error.__cause__
        seed = int(seeds[error.args[0]])
        raise AgentError(agent_name(agent), seed, f"it raised {describe_exception(cause)}") from cause


@dataclass(frozen=True)
class _PureAct:
    """A pure agent's `act` on the portable engine. Those of one agent are equal, so that it is compiled once."""

    owner: object
    act: Callable[[State], Tensor] = field(compare=False)

    @classmethod
    def of(cls, agent: Any) -> "_PureAct":
        """A `reset` may change what it does, so each batch then has its own."""
        return cls(object() if Profile.of(agent).reset else id(getattr(agent.act, "__self__", agent.act)), agent.act)

    def __call__(self, moment: Moment) -> Tensor:
        return self.act(State._at(moment))


def traced_with(agent: object, problem: Problem) -> tuple[Engine, str]:
    """An engine that has compiled `agent` as a pure one. Or else None, and why, if it is asked at each stage at all."""
    profile = Profile.of(agent, problem)
    if runs_compiled(agent) or profile.control_dt is not None or profile.sees or profile.reset:
        return None, ""
    engine = cast(Library, choose_engine(problem, core=False))
    is_compiled = PortableEpisodes(problem, 0, engine).compiles(_PureAct.of(agent), bool(profile.saturate))
    return engine if is_compiled else None, engine.note


class Runner:
    """`seeds` names the rows in error messages.

    For a policy, `begin` gives what decides for these episodes; by default that is the plain loop.
    The controls of the `watched` episodes are kept in `taped`.
    """

    def __init__(
        self,
        agent: Any,
        episodes: AnyEpisodes,
        seeds: Array,
        begin: Begin | None = None,
        watched: Watched | None = None,
        shapes: Shapes | None = None,
    ) -> None:
        self.agent, self.episodes, self.seeds, self._adapter = agent, episodes, seeds, adapter_of(agent)
        self._shapes = shapes or Shapes.on(episodes.engine)
        self._whole: Any = None
        self._watched = watched or {}
        self.taped: dict[int, list[Array]] = {at: [] for at in self._watched if 0 <= at - episodes.first < len(seeds)}
        self._profile = profile = Profile.of(agent, episodes.problem)
        self.saturate, self.hold = bool(profile.saturate), profile.hold(episodes.problem)
        self._pure = _PureAct.of(agent) if profile.pure else None
        self.compiled = compiled_control(agent, episodes.problem) if runs_compiled(agent) else None
        if self.compiled and self.hold:
            self.compiled = replace(self.compiled, hold=self.hold)
        self._control: Control | None = None
        if profile.sees and (self.hold is None or self.compiled):
            raise ValueError("an agent that sees a signal needs its own act, and a control_dt to sample it at")
        self._recording = Recording(profile.sees, episodes, episodes.problem.actuation.size) if profile.sees else None
        if profile.reset:
            rows = np.flatnonzero(episodes.status.steps < episodes.problem.max_steps)  # the others only fill the batch
            self._guarded(profile.reset, self._padded(self._shown(rows), rows)[0])
        self._starts = copied(episodes) if profile.interpreted else None
        with blamed(agent, seeds):
            self._decider = (begin or self._adapter._unchecked)(episodes, seeds)

    def run(self, steps: int, on_progress: Callable[[], None] = lambda: None) -> None:
        """Advance by `steps` steps or to the end. To continue later, `steps` must be a multiple of the hold."""
        episodes = self.episodes
        if self.compiled is None and self.hold is None:
            if not episodes.follow(self._at_stage, self.saturate, on_progress, steps, self._pure):
                self._check_finite(*self._latest)
            return
        hold = self.hold or 1
        stride = (
            hold * max(1, _WORK_PER_CALL // (2 * len(episodes) * episodes.problem.N * hold)) if self.compiled else hold
        )
        while steps > 0 and episodes.status.running.any():
            if isinstance(self._decider, Tape) and not self._drop_ended(self._decider):
                break
            self._control = self.compiled or self._decide()
            if (row := episodes.advance(self._control, min(stride, steps))) is not None:
                raise self._law_error(row)
            steps -= stride
            on_progress()

    def _drop_ended(self, tape: Tape) -> bool:
        """Count as misses the episodes that a wrapper ended early. Returns whether any still run."""
        rows = np.flatnonzero(self.episodes.status.running)
        ended = rows[self.episodes.status.steps[rows] >= tape.lengths[rows] * self.hold]
        if len(ended) and (self.episodes.problem._has_cost or self.episodes.problem.goal == "none"):
            raise self._error(ended[0], "its wrappers ended the episode early, so the cost of the rest is not known")
        if len(ended):
            self.episodes.abandon(ended)
            self._adapter._assume("its wrappers ended some episodes before the target or t_max; they count as misses")
        return len(ended) < len(rows)

    def _law_error(self, row: int) -> AgentError:
        """Compiled code cannot say what went wrong, so a user's law plays that episode again as plain Python."""
        if self._starts is not None and (interpreted := self._profile.interpreted):
            problem = self.episodes.problem
            try:
                again = Runner(interpreted(), copied(self._starts, np.array([row])), self.seeds[row : row + 1])
                again.run(min(problem.max_steps, 1 + _INTERPRETED_WORK // problem.N))
            except AgentError as error:
                return self._error(row, error.cause)
        return self._error(row, "its law raised, used an index out of bounds, or gave NaN or inf")

    @property
    def holds_direction(self) -> bool:
        """Whether the latest control stayed fixed between decisions, rather than following the state."""
        control = self._control
        return (
            self.hold is not None
            and control is not None
            and not (control.holds_coefficients or control.coefficients.size)
        )

    def latest_control(self) -> Array:
        """The command v, shape (B, m), that the agent's last answer gives now. Only a pure agent is asked again."""
        if self._control is None:
            if self._pure:  # it may have been compiled, and then its answers were never seen
                self._at_stage(None, np.arange(len(self.episodes)))
            return self.episodes.control(Control(direction=self._spread(*self._latest), saturate=self.saturate))
        return self.episodes.control(self._control)

    def command(self) -> Array:
        """Ask the agent now, and return its command v, shape (B, m), for the caller to apply."""
        commands = self.episodes.control(self.compiled or self._decide())
        return self._spread(rows := np.flatnonzero(self.episodes.status.running), commands[rows])

    def _spread(self, rows: Array, values: Array) -> Array:
        values = self._check_finite(rows, values)
        spread = np.zeros((len(self.episodes), values.shape[1]))
        spread[rows] = values
        return spread

    def _shown(self, rows: Array) -> Any:
        """What the agent may see of those episodes."""
        if self._recording is None:
            return State._of(self.episodes, rows)
        if self.episodes.status.steps[rows[0]] == 0:
            self._recording.restart(rows)
        else:
            self._recording.sample(rows)
        return self._recording.signal(rows)

    def _padded(self, shown: Any, rows: Array) -> tuple[Any, Array | None]:
        """`shown`, or where shapes are fixed the whole batch, and then which of its rows count."""
        if not self._shapes.are_fixed or len(rows) == len(self.episodes):
            return shown, None
        if self._whole is None:
            everyone = np.arange(len(self.episodes))
            self._whole = self._recording.signal(everyone) if self._recording else State._of(self.episodes)
        return shown._among(self._whole, rows), rows

    def _decide(self) -> Control:
        """Ask about the running episodes, and spread the answer over the whole batch."""
        rows = np.flatnonzero(self.episodes.status.running)
        state = self._shown(rows)
        counted = None
        if self._decider is not None:
            state, counted = self._padded(state, rows)
            control = self._guarded(self._decider.decide, state, is_agent=False)
        else:
            control = Control(direction=floats("", self._direction(state, rows)), saturate=self.saturate)
        if control.direction.size:
            control.direction = self._spread(rows, _counted(control.direction, counted))
        if self._recording:
            driven, direction = self.episodes.problem.actuation, control.direction
            self._recording.acted(slice(None), direction if self.saturate else driven._as_actions(direction))
        if control.coefficients.size:
            control.coefficients = self._spread(rows, _counted(control.coefficients, counted))
        for at, taped in self.taped.items():
            if len(taped) < self._watched[at] and (row := at - self.episodes.first) in rows:
                taped.append(values_of(control)[row].copy())
        return control

    def _at_stage(self, snapshot: Any, rows: Array) -> Any:
        return self._direction(State._of(self.episodes, rows, snapshot), rows)

    def _direction(self, state: State, rows: Array) -> Any:
        """The agent's answer for the episodes `rows`, as an array of the engine."""
        state, counted = self._padded(state, rows)
        shape = len(state.episode), self.episodes.problem.actuation.size
        answer = self._guarded(self.agent.act, state)
        try:
            direction = _counted(library_of(self.episodes).answer("the answer of act", answer, shape), counted)
        except ValueError as error:
            raise self._error(rows[0], str(error)) from None
        self._latest = rows, direction
        return direction

    def _check_finite(self, rows: Array, values: Any) -> Array:
        array = floats("", values)
        if (bad := ~np.isfinite(array).all(axis=1)).any():
            raise self._error(rows[bad.argmax()], "it returned NaN or inf")
        return array

    def _guarded(self, method: Callable[[State], Any], state: State, is_agent: bool = True) -> Any:
        """A policy is called as its own loop would call it, and an agent as its engine's arrays need."""
        with library_of(self.episodes).asking() if is_agent and not self._recording else nullcontext():
            traces = self._shapes.traces()
            try:
                answer = method(state)
            except FaultySystem:
                raise
            except Exception as error:
                row = _culprit(method, state) - self.episodes.first
                raise self._error(row, f"it raised {describe_exception(error)}") from error
        self._shapes.are_fixed |= self._shapes.traces() > traces and not self._profile.takes_any_shape
        return answer

    def _error(self, row: int, cause: str) -> AgentError:
        return AgentError(agent_name(self.agent), int(self.seeds[min(max(row, 0), len(self.seeds) - 1)]), cause)


Driver = Runner  # its name in `sync_gym.driver`


def _counted(values: Any, rows: Array | None) -> Any:
    return values if rows is None else values[rows]


def _culprit(method: Callable[[State], Any], state: State) -> int:
    """An episode on which `method` raises, by bisection."""
    while len(state.episode) > 1:
        front, back = (state.take(rows) for rows in np.array_split(np.arange(len(state.episode)), 2))
        try:
            method(front)
        except Exception:
            state = front
        else:
            state = back
    return int(state.episode[0])
