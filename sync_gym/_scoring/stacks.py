"""Reading a wrapped environment: what its policy sees, what its actions mean, and how often it decides."""

from dataclasses import dataclass, replace
from typing import Any

from gymnasium.wrappers import FlattenObservation

from sync_gym._portable.examination import own_observation
from sync_gym.envs import _layers as layers
from sync_gym.envs._copies import members
from sync_gym.envs._graph import GraphView
from sync_gym.envs.actions import ActionKind, Raw, Saturated, describe_action
from sync_gym.envs.observations import Moments, phase_space
from sync_gym.envs.simulation import Simulation
from sync_gym.envs.single import KuramotoSyncEnv
from sync_gym.family import Family
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.sensors import Sensor
from sync_gym.wrappers import GraphObservation, MomentObservation, SignalObservation
from sync_gym.wrappers.action import with_action_kind


@dataclass(frozen=True)
class Interface:
    """What sync-gym's own layers make of observations and actions."""

    moments: Moments | None
    action_kind: ActionKind
    control_dt: float
    N: int | None = None
    """In training, if that is known."""
    extras: int | None = None
    """`Problem.extra_observations` in training, if that is known."""
    sensor: Sensor | None = None
    shows: str | None = None
    """What a system added to the observation in training, if that is known."""
    graph_view: GraphView | None = None

    def require_same_phases(self, problem: Problem) -> None:
        """Sizes alone can mislead: 15 oscillators give as many observations as 10 with frequencies."""
        if self.sensor is None and self.extras not in (None, problem.extra_observations):
            raise UnsupportedProblem("the policy was trained with other observations of psi or of the dwell")
        if self.moments:
            self.moments._space_for(problem)
        elif self.sensor is None and self.shows not in (None, shown := own_observation(problem)):
            before, now = self.shows or "the phases", shown or "the phases"
            raise UnsupportedProblem(f"the policy was trained to see {before}, but this problem shows {now}")
        if self.moments is None and self.sensor is None and self.N not in (None, problem.N):
            raise UnsupportedProblem(f"the policy sees the phases of {self.N} oscillators, not {problem.N}")

    def sizes(self, problem: Problem) -> tuple[int, int]:
        """Of an observation and of an action."""
        actions = self.action_kind.size(problem)
        if self.sensor:
            return self.sensor.space(problem, actions).shape[0], actions
        return (self.moments.space(problem.extra_observations) if self.moments else phase_space(problem)).shape[
            0
        ], actions

    def completed_by(self, other: "Interface") -> "Interface":
        """With the moments and the actions of `other`, where this has no wrapper for them."""
        kind = other.action_kind if type(self.action_kind) is Raw else self.action_kind
        return replace(self, moments=self.moments or other.moments, action_kind=kind)

    def overruled(self, given: dict[str, str]) -> list[str]:
        """A warning for each argument, in `words`, that says otherwise than this."""
        return [
            f"{name} was given as {words}, but the environment's {self.words[name]} was used; "
            f"leave out {name}, or pass an env that agrees with it"
            for name, words in given.items()
            if words != self.words[name]
        ]

    def require(self, needed: "Interface") -> None:
        """For an environment that is run as it is."""
        for name, words in needed.words.items():
            if words != self.words[name]:
                raise ValueError(
                    f"env must be run as it is, with {self.words[name]}, but the policy needs {words}; "
                    "pass the env with all the wrappers that it was trained in"
                )

    def environment(self, problem: Problem | Family) -> Any:
        """A single environment with these actions and observations."""
        env: Any = KuramotoSyncEnv(self.control_dt, problem=problem)
        if self.sensor:  # as a track shows it
            env.simulation.made_as = {"signal_noise": self.sensor.noise}
            env = SignalObservation(env, self.sensor.history, self.sensor.weights, self.sensor.noise)
        env = with_action_kind(env, self.action_kind)
        if self.graph_view:
            return GraphObservation(env, self.graph_view.max_edges, self.graph_view.hops)
        return MomentObservation(env, self.moments.order) if self.moments else env

    @property
    def sight(self) -> str:
        """For the board. Harmonic and residual actions use the state, whatever the policy sees."""
        return str(self.sensor) if self.sensor and type(self.action_kind) in (Raw, Saturated) else "state"

    @property
    def words(self) -> dict[str, str]:
        """Each part, under the name of the argument that sets it."""
        seen = f"moments to order {self.moments.order}" if self.moments else str(self.graph_view or "phases")
        seen = f"{self.sensor.history} samples of the {self.sensor}" if self.sensor else seen
        action = action_words(describe_action(self.action_kind))
        return {"observation": seen, "action": action, "control_dt": f"{self.control_dt:g}"}

    def __str__(self) -> str:
        words = self.words
        return f"sees {words['observation']}; {words['action']} every {words['control_dt']}"


class Stack:
    """The layers of `env`, outermost first. Below a pool of environments they are those of its first."""

    def __init__(self, env: Any) -> None:
        self.layers: list[Any] = []
        self.bases: list[Any] = []
        """The sync-gym environments at the bottom: one, or one for each member of a pool."""
        self.other_members: list[Any] = []
        """The layers of a pool's other members."""
        layer = env
        while hasattr(layer, "__dict__"):
            self.layers.append(layer)
            if layers.is_pool(layer):
                self._read_pool([Stack(member) for member in members(layer)])
                return
            layer = layers.inside(layer)
        base = self.layers[-1] if self.layers else env
        if not isinstance(getattr(base, "__dict__", {}).get("simulation"), Simulation):
            raise TypeError(f"env must be KuramotoSync-v0, in any wrappers; found {type(base).__name__} at its core")
        self.bases = [base]

    def _read_pool(self, stacks: list["Stack"]) -> None:
        if len(kinds := sorted({str(stack) for stack in stacks})) > 1:
            raise ValueError(f"the vector environment's members differ ({kinds[0]}, against {kinds[1]}); give one")
        self.layers += stacks[0].layers
        self.other_members = [layer for stack in stacks[1:] for layer in stack.layers]
        self.bases = list({id(base): base for stack in stacks for base in stack.bases}.values())

    @property
    def problem(self) -> Problem:
        return self.bases[0].simulation.problem

    @property
    def width(self) -> int | None:
        """The number of environments, or None for a single one."""
        return int(self.layers[0].num_envs) if layers.is_vector(self.layers[0]) else None

    @property
    def interface(self) -> Interface:
        found: dict[str, Any] = {"moments": None, "action_kind": Raw(), "sensor": None, "graph_view": None}
        for layer in reversed(self.layers):  # of two sensors, the policy sees the outer
            if isinstance(vars(layer).get("simulation"), Simulation):
                found |= {name: vars(layer)[name] for name in found if name in vars(layer)}
        return Interface(
            **found,
            control_dt=self.bases[0].simulation.control_dt,
            N=self.problem.N,
            extras=self.problem.extra_observations,
            shows=own_observation(self.problem),
        )

    @property
    def foreign(self) -> list[Any]:
        """The layers that are not sync-gym's and may change what the policy sees or does."""
        known = layers.is_ours, layers.is_pool, layers.is_bookkeeping, layers.changes_rewards_only
        return [layer for layer in self.layers if not any(test(layer) for test in known)]

    @property
    def is_blind(self) -> bool:
        """No wrapper could reach past the observation for the state: each is ours, or a library's own."""
        return all(
            layers.is_a(layer, type(layer).__name__) and "Transform" not in type(layer).__name__
            for layer in self.foreign
        )

    def __str__(self) -> str:
        return str(self.interface) + (f"; through {names(self.foreign)}" if self.foreign else "")


def in_gymnasium(env: Any) -> Any:
    """For a JAX environment, the Gymnasium one with the same observations and actions. Any other is left as it is."""
    inner = env
    while layers.is_harmless_in_gymnax(inner):
        inner = inner._env
    if not (layers.is_ours(inner) and "default_params" in vars(inner)):
        return env
    own = vars(inner).get("env", inner)  # inside a GymnaxEnv, which shows a graph flat
    twin = Interface(None, Raw(), own.control_dt, sensor=own._sensor, graph_view=own._view).environment(own.problem)
    return FlattenObservation(twin) if own._view and own is not inner else twin


def action_words(action: dict[str, Any]) -> str:
    """What `describe_action` gives, as text."""
    details = ", ".join(f"{key} {action[key]}" for key in ("name", "order", "scale") if key in action)
    return f"{action['action']} actions" + f" ({details})" * bool(details)


def names(wrappers: list[Any]) -> str:
    return ", ".join(type(wrapper).__name__ for wrapper in reversed(wrappers))
