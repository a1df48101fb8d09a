"""Who may play a task of the challenge, and in which division."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from sync_gym import Family, Problem, Result, UnsupportedProblem
from sync_gym._profile import Profile
from sync_gym._scoring.adapter import adapter_of
from sync_gym._support.files import load_arrays
from sync_gym.agents import checkpoint
from sync_gym.agents.none import NoControl
from sync_gym.agents.random import Random
from sync_gym.agents.registry import BUILT_IN
from sync_gym.benchmarks.board.entrants import Entrant
from sync_gym.benchmarks.board.results import Protocol
from sync_gym.benchmarks.board.scoring import Contest
from sync_gym.benchmarks.suite.patterns import RunFile
from sync_gym.envs.actions import HarmonicSeries, Raw, Residual, Saturated
from sync_gym.tracks import BUDGET, TASKS, ChallengeTask


class _Held:
    """An agent that would decide at every instant, asked only every `control_dt`."""

    def __init__(self, agent: object, control_dt: float) -> None:
        self._agent, self.control_dt = agent, control_dt

    def __getattr__(self, name: str) -> Any:
        if name == "_agent" or name.startswith("__"):  # as while it is unpickled
            raise AttributeError(name)
        return getattr(self._agent, name)


def admitted(agent: object, task: ChallengeTask) -> object:
    """The agent as it plays the task. Raises `UnsupportedProblem` if it asks for more than the task shows."""
    problem, noise = task.problem()._sample, task._signal_noise
    with Profile.of(agent).posed_as(task.problem()):
        profile = Profile.of(agent, problem)
    connection = adapter_of(agent)._connection()
    sensor, kind = (connection.sensor, connection.action_kind) if connection else (profile.sees, Raw())
    if noise is not None and type(agent) not in (NoControl, Random):
        if sensor is None or type(kind) not in (Raw, Saturated):
            raise UnsupportedProblem("it needs the state, and the task shows only a signal")
        if sensor.weights is not None or sensor.noise < noise:
            raise UnsupportedProblem(f"it asks for the {sensor}, and the task shows the signal with noise {noise:g}")
    if isinstance(kind, HarmonicSeries):
        raise UnsupportedProblem("harmonic actions follow the state between decisions, and the task holds each action")
    if (hold := profile.hold(problem)) is None:
        return _Held(agent, task.control_dt)
    if hold % problem.steps_in(task.control_dt):
        raise UnsupportedProblem(
            f"it decides every {profile.control_dt:g}, and the task only at multiples of {task.control_dt:g}; "
            f"give it control_dt={task.control_dt:g}"
        )
    return agent


@dataclass
class TaskContest(Contest):
    task: ChallengeTask = TASKS["marginal"]

    @cached_property
    def protocol(self) -> Protocol:
        return replace(Contest(self.problem, self.seeds).protocol, environment=self.task.env_id)

    def _evaluate(self, entrant: Entrant, problem: Problem | Family, executor: Executor | None) -> Result:
        entrant.agent = admitted(entrant.agent, self.task)
        return super()._evaluate(entrant, problem, executor)


class Declaration(NamedTuple):
    """What the command line says of all its agents."""

    division: str | None = None
    steps: int | None = None


class Training(NamedTuple):
    """Of one run on one task."""

    steps: int | None = None
    declared: bool = False
    """The division or the steps rest on the entrant's word, and not on its file."""
    why_open: str = "nothing is recorded of its training"

    @property
    def division(self) -> str:
        return "open" if self.why_open else "learned"


def _recorded(source: RunFile, agent: object) -> tuple[int | None, str | None]:
    """The steps, and the task or "" for another environment. Each is None where no file tells."""
    if (weights := str(source.arguments.get("weights", source.name))).endswith(".safetensors") and (
        weights == source.name or source.name in BUILT_IN
    ):
        header = load_arrays(weights, checkpoint.FORMAT, checkpoint.VERSION)[1]
        return header.get("steps"), header.get("task", "")
    return getattr(agent, "_trained", (None, None))


def training_of(source: RunFile, agent: object, task: str, declared: Declaration) -> Training:
    """A file outranks a declaration, unless that admits to more steps."""
    if source.name in BUILT_IN and "weights" not in source.arguments:
        return Training(why_open=f"{source.name} is a shipped agent")
    recorded, trained_on = _recorded(source, agent)
    steps = max((count for count in (recorded, declared.steps) if count is not None), default=None)
    connection = adapter_of(agent)._connection()
    reasons = {
        "it was declared so": declared.division == "open",
        "its file says that it was trained in another environment": trained_on not in (None, task),
        "it builds on another agent's actions": connection and isinstance(connection.action_kind, Residual),
        "its steps are not known; give --steps": steps is None,
        f"it took more than the budget of {BUDGET:,} steps": steps and steps > BUDGET,
        "no file says where it was trained; give --division learned": not (trained_on or declared.division),
    }
    why_open = next((reason for reason, holds in reasons.items() if holds), "")
    return Training(steps, steps != recorded or (not why_open and trained_on is None), why_open)
