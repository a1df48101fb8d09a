"""The task's parameters."""

import hashlib
import math
import numbers
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable
from copy import deepcopy
from dataclasses import Field, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sync_gym._support.checks import ProblemWarning, constant, finite, one_of, real, warn_of_gradient, whole
from sync_gym._support.labels import in_node_order
from sync_gym.actuation import RESPONSES, Actuation, checked_inputs, checked_limits
from sync_gym.goal import SIGNS, Goal
from sync_gym.network import Network
from sync_gym.systems._identity import checked_system, described, fingerprint_of
from sync_gym.systems._traits import GATHERING, overrides
from sync_gym.systems.base import System

MAX_N = 2_000_000
MAX_STEPS = 100_000_000
NORMALIZATIONS = ("size", "degree", "none")


def setting(default: Any, check: Callable[[str, Any], Any], meaning: str, departure: str) -> Any:
    """Declare a further field of `Problem`. That gives it a keyword of `gym.make` and a flag of the command.

    At its default it is left out of `describe`, so stored results keep their identity. Anywhere else it is a
    departure from the paper's task, and whatever does not name it in `require_only` declines.

    Args:
        check: takes the field's name and value, and returns the value to keep.
        meaning: a sentence for `--help`.
        departure: completes "this problem has ...". Empty if the field changes no time by itself.
    """
    return field(default=default, metadata={"check": check, "meaning": meaning, "departure": departure})


@dataclass(frozen=True, eq=False)
class Problem:
    """Reach the goal in minimum time under a power budget. With `r e^{i psi} = mean_j e^{i theta_j}`:

        physics    d theta_i = (omega_i + (K / n) sum_j A_ij sin(theta_j - theta_i - phase_lag) + u_i) dt + noise dW_i
        actuation  u_i = Z(theta_i) (B v)_i,  ||v||^2 <= P,  low <= v <= high;  the agent chooses v
        goal       r >= r_target ("sync") or r <= r_target ("desync"), kept for `dwell`; or "none"

    `inputs` gives B, as the positions of the driven oscillators or as a matrix (N, m). `response` names Z.
    A `System` replaces the physics, the start or the goal by its own, and may have a cost in the place of time.
    The defaults are the paper's: `omega = 0`, `A_ij = 1` (with j = i), `n = N`, `u = v`, and no lag, noise or dwell.
    """

    N: int = None  # type: ignore[assignment]
    """Oscillators. Left out, it is the size of `coupling`, `omega`, `system` or a matrix `inputs`, or else 10."""
    K: float = 1.0
    """Coupling strength."""
    P: float = 1.0
    """Power budget. With `limits`, it may be `math.inf`."""
    r_target: float = 0.95
    """Order parameter to reach, between 0 and 1."""
    t_max: float = 30.0
    """An episode that has not reached the target by now is a miss."""
    dt: float = 0.005
    """RK4 step."""
    omega_std: float = 0.0
    """Standard deviation of normal frequencies, drawn anew for each episode."""
    omega: Any = None
    """Fixed frequencies: shape (N,), or a mapping from the labels of `coupling`'s nodes."""
    noise: float = 0.0
    """Sigma in `sigma dW`."""
    coupling: Any = None
    """`A`, as anything `Network` takes. None, like the complete graph, is all-to-all."""
    normalization: str = "size"
    """`n`: "size" is N, "degree" is 1 + the mean number of incoming edges, "none" is 1."""
    phase_lag: float = setting(0.0, partial(real, signed=True), "The coupling's phase lag, in radians.", "a phase lag")
    omega_mean: float = setting(0.0, partial(real, signed=True), "Added to every frequency.", "")
    inputs: Any = setting(None, checked_inputs, "The driven oscillators' positions, or the matrix B.", "few inputs")
    response: str | None = setting(
        None, partial(one_of, RESPONSES), "Z: sine is -sin(theta), and type-1 is 1 - cos(theta).", "a phase response"
    )
    goal: str = setting(
        "sync",
        partial(one_of, SIGNS),
        "sync raises r to the target; desync lowers it; with none, each episode lasts t_max.",
        "the goal desync",
    )
    dwell: float = setting(0.0, real, "The time for which the goal must hold without a break.", "a dwell")
    system: System | None = setting(None, checked_system, "Other equations, or another goal.", "its own system")
    limits: Any = setting(None, checked_limits, "(low, high): numbers, or one for each input.", "limits")
    burn_in: float = setting(0.0, real, "Time without control, cost or goal before time 0.", "a burn-in")

    def __post_init__(self) -> None:
        for name in ("omega", "inputs"):
            warn_of_gradient(name, getattr(self, name))
        for one in further_fields():
            object.__setattr__(self, one.name, one.metadata["check"](one.name, getattr(self, one.name)))
        for name, value in self._cleaned().items():
            object.__setattr__(self, name, value)
        if self.r_target >= 1:
            raise ValueError(f"r_target must be below 1, got {self.r_target}")
        if self.omega is not None and self.omega_std > 0:
            raise ValueError("give either omega or omega_std, not both")
        if self.normalization not in NORMALIZATIONS:
            raise ValueError(f"normalization must be one of {NORMALIZATIONS}, got {self.normalization!r}")
        if self.dwell and self.goal == "none":
            raise ValueError('a dwell is the time for which a goal must hold, but the goal is "none"')
        self._check_step()
        self._system.check(self)
        for text in self._cautions():
            warnings.warn(text, ProblemWarning, stacklevel=3)

    def _cautions(self) -> list[str]:
        given = self._system.cautions(self)
        return [*([given] if isinstance(given, str) else given or ()), *self.actuation._cautions()]

    def _cleaned(self) -> dict[str, Any]:
        values: dict[str, Any] = {n: real(n, getattr(self, n)) for n in ("K", "omega_std", "noise")}
        is_unlimited = isinstance(self.P, numbers.Real | str) and self.P in (math.inf, "inf")  # JSON has only the text
        if is_unlimited and self.limits is None:
            raise ValueError("P must be a finite number unless the problem has limits, as in limits=(-1, 1); got inf")
        values["P"] = math.inf if is_unlimited else real("P", self.P)
        values |= {n: real(n, getattr(self, n), positive=True) for n in ("r_target", "t_max", "dt")}
        network, omega, sizes, fewest = self.coupling, self.omega, {}, 2 if self.system is None else 1
        if self.N is not None:
            sizes["N"] = whole("N", self.N, fewest, MAX_N)
        if network is not None:
            network = network if isinstance(network, Network) else Network(network)
            sizes["coupling"] = network.N
        if omega is not None:
            omega = constant(finite("omega", in_node_order("omega", omega, network), (None,)))
            sizes["omega"] = len(omega)
        if (size := self._system.fixed_size()) is not None:
            sizes[type(self.system).__name__] = size
        if not sizes and isinstance(self.inputs, np.ndarray):
            sizes["inputs"] = len(self.inputs)
        if len(set(sizes.values())) > 1:
            raise ValueError("sizes disagree: " + ", ".join(f"{k} has {v}" for k, v in sizes.items()))
        N = whole("N", next(iter(sizes.values()), 10), fewest, MAX_N)
        # A system may feel that all-to-all includes j = i, and may need the labels.
        is_plain = network and (self.system is None or (network._loops == "unit" and network.labels is None))
        return values | {
            "N": N,
            "omega": omega,
            "coupling": None if is_plain and network.complete else network,
            "_nodes": network,
        }

    def _check_step(self) -> None:
        if self.t_max < self.dt:
            raise ValueError(f"t_max = {self.t_max} is shorter than dt = {self.dt}")
        if self.dwell > self.t_max:
            raise ValueError(f"dwell = {self.dwell} is longer than t_max = {self.t_max}")
        if self.t_max / self.dt > MAX_STEPS:
            raise ValueError(f"t_max / dt = {self.t_max / self.dt:.3g} is past the limit of {MAX_STEPS:,} steps")
        if self.burn_in:
            self._steps_in("burn_in", self.burn_in)
        if not overrides(self._system, "rate"):  # other rates are tried out, when an engine examines the system
            self._check_kuramoto_step()

    def _check_kuramoto_step(self) -> None:
        strength = self.coupling.max_strength if self.coupling else self.N
        spread = 5 * self.omega_std if self.omega is None else abs(self.omega - self.omega.mean()).max()
        fastest = self.edge_gain * strength + self.actuation.fastest + spread
        if self.response is not None:  # the core then follows the common rotation too, which needs finer steps
            fastest += 4 * abs(self.omega_mean + (0 if self.omega is None else self.omega.mean()))
        longest = 1 / max(fastest, (self.noise / 0.2) * (self.noise / 0.2), 1e-300)
        if self.dt > longest:
            raise ValueError(
                f"dt = {self.dt} is too long for this K, P, frequency spread and noise: RK4 needs dt <= {longest:.3g}"
                + self._weights_hint(strength)
            )

    def _weights_hint(self, strength: float) -> str:
        heaviest = float(np.abs(self.coupling.weights).max(initial=0)) if self.coupling else 1.0
        if heaviest <= 1 or self.edge_gain * strength * self.dt < 0.5:
            return ""
        return (
            f". The network's weights go up to {heaviest:,.6g}: rescale them with --rescale max, "
            'or in Python with read_network(..., rescale="max") or Network(...).rescaled("max")'
        )

    @cached_property
    def _nodes(self) -> Network | None:
        """The network that was given. A complete one is no `coupling`, but still names the oscillators."""
        return self.coupling

    @cached_property
    def _memo(self) -> dict[Hashable, Any]:
        """What others have derived from this problem. It only saves them the time to do so again."""
        return {}

    def in_node_order(self, name: str, values: Any) -> Any:
        """`values`, with any mapping from the nodes' labels put in the order of the oscillators."""
        return in_node_order(name, values, self._nodes)

    def _labelled_arguments(self) -> dict[str, Any]:
        return self.arguments() | {"coupling": self._nodes}

    @cached_property
    def objective(self) -> Goal:
        return Goal.of(self.goal, self.r_target, self.dwell, self.dt)

    @cached_property
    def actuation(self) -> Actuation:
        return Actuation(self.N, self.P, self.inputs, self.response, self.system is not None, self.limits)

    @cached_property
    def _system(self) -> System:
        return System() if self.system is None else self.system

    @property
    def _has_cost(self) -> bool:
        """Whether its score is anything but the time."""
        return overrides(self._system, "cost")

    @property
    def _aims_at_r(self) -> bool:
        return self.goal != "none" and not overrides(self._system, "margin")

    @cached_property
    def edge_gain(self) -> float:
        """`K / n`."""
        degree = self.coupling.edges / self.N if self.coupling else self.N - 1
        return self.K / {"size": self.N, "degree": 1 + degree, "none": 1}[self.normalization]

    @property
    def mean_field_gain(self) -> float:
        """The pull of r e^{i psi} on each oscillator; 0 on a network."""
        return 0.0 if self.coupling is not None else self.K * (self.N if self.normalization == "none" else 1)

    @cached_property
    def max_steps(self) -> int:
        return math.floor(self.t_max / self.dt * (1 + 1e-12))

    @cached_property
    def has_frequencies(self) -> bool:
        return self.omega is not None or self.omega_std > 0

    @cached_property
    def extra_observations(self) -> int:
        """What the observation needs beyond phases and frequencies: cos(psi) and sin(psi), then the dwell's share."""
        return 2 * (self.response is not None) + (self.dwell > 0)

    def steps_in(self, control_dt: float) -> int:
        """RK4 steps in one hold of `control_dt`."""
        return self._steps_in("control_dt", control_dt)

    def _steps_in(self, name: str, time: float) -> int:
        ratio = real(name, time, positive=True) / self.dt
        if ratio > MAX_STEPS:
            raise ValueError(f"{name} / dt = {ratio:.3g} is past the limit of {MAX_STEPS:,} steps")
        if round(ratio) < 1 or not math.isclose(ratio, round(ratio), rel_tol=1e-7):
            raise ValueError(f"{name} = {time} must be a multiple of dt = {self.dt}")
        return round(ratio)

    @cached_property
    def _without_noise(self) -> "Problem":
        """For planning from a given state, where a burn-in is past."""
        with warnings.catch_warnings(action="ignore", category=ProblemWarning):
            return replace(self, noise=0.0, burn_in=0.0) if self.noise or self.burn_in else self

    @cached_property
    def _departures(self) -> dict[str, str]:
        """Each departure in words, under its field's name."""
        found = {
            "omega": "a frequency spread"
            * bool(self.omega_std > 0 or (self.omega is not None and np.ptp(self.omega) > 0)),
            "noise": "noise" * (self.noise > 0),
            "coupling": "a network" * (self.coupling is not None),
            "normalization": 'normalization "none"' * (self.coupling is None and self.normalization == "none"),
        }
        found |= {one.name: one.metadata["departure"] for one in further_fields() if not self._has_default(one)}
        if self.goal == "none":  # under a name of its own, since whoever accepts "goal" means "desync"
            found |= {"goal": "", "no_goal": "no goal"}
        return {name: words for name, words in found.items() if words}

    def _has_default(self, one: Field[Any]) -> bool:
        value = getattr(self, one.name)
        return value is None if one.default is None else value == one.default

    def departures(self) -> list[str]:
        """How this problem differs from the paper's identical, noiseless, all-to-all oscillators."""
        return list(self._departures.values())

    def require_only(self, user: str, accepted: Collection[str]) -> None:
        """Decline, on behalf of `user`, a problem that departs from the paper's task in any field but `accepted`.

        N, K, P, `r_target`, `t_max`, `dt` and `omega_mean` are no departures. "omega" stands for `omega_std` too.
        "goal" stands for the goal "desync", and "no_goal" for "none".
        """
        if others := [words for name, words in self._departures.items() if name not in accepted]:
            claim = "does not apply" if accepted else "assumes identical, noiseless, all-to-all oscillators"
            raise UnsupportedProblem(f"{user} {claim}; this problem has {' and '.join(others)}")

    def require_identical(self, user: str) -> None:
        """Accept only the paper's task."""
        self.require_only(user, ())

    def require_sync(self, user: str) -> None:
        """Accept only the Kuramoto model with the goal "sync"."""
        if self.goal != "sync":
            raise UnsupportedProblem(
                f"{user} is made to gather the oscillators, and this problem's goal is {self.goal}"
            )
        self.require_only(user, GATHERING)

    def arguments(self) -> dict[str, Any]:
        """The fields, as keywords for `Problem`, `gym.make` and `gym.make_vec`."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @cached_property
    def _described(self) -> dict[str, Any]:
        left_out = {one.name for one in further_fields() if self._has_default(one)}
        return {
            name: described(value, self) if isinstance(value, System) else _as_text(value)
            for name, value in self.arguments().items()
            if name not in left_out
        }

    def _renew(self) -> None:
        """Forget what is known of the system, if a global or a file that it uses has changed since."""
        known = vars(self).get("_described", {}).get("system")
        if known and not known.endswith(fingerprint_of(self._system, self)):
            for name in ("_described", "_memo"):
                vars(self).pop(name, None)

    def describe(self) -> dict[str, Any]:
        """The fields as JSON values, which identify the problem in stored results. Arrays appear as digests."""
        self._renew()
        return deepcopy(self._described)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._described == other._described

    def __hash__(self) -> int:
        # Without a system's digests, which may be renewed.
        return hash(
            tuple(str(x).partition(" #")[0] if isinstance(x, list | str) else x for x in self._described.values())
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, tuple(self._labelled_arguments().values())

    # A `Family` answers the rest too, so that a caller need not ask which of the two it holds.

    @property
    def _sample(self) -> "Problem":
        """A problem that tells the shapes of observations and actions, and which agents suit."""
        return self

    @property
    def _code(self) -> object:
        """The part that a user may have written."""
        return self.system

    def _has_only(self, accepted: Collection[str]) -> bool:
        """Whether it is one problem, and one that `require_only` accepts."""
        return self._departures.keys() <= set(accepted)

    def _groups(self, count: int) -> list[slice]:
        """The places among `count` seeds, in runs that share a problem."""
        return [slice(0, count)]

    def _of_seed(self, seed: int) -> "Problem":
        return self

    def _digest(self, seeds: Iterable[int]) -> str:
        """Of what `describe` does not tell about these seeds."""
        return ""

    def _mapped(self, change: Callable[["Problem"], "Problem"]) -> "Problem":
        return change(self)

    def _changed(self, **changes: Any) -> "Problem":
        """As `dataclasses.replace`, but the nodes keep their labels while N stays."""
        if changes.get("N", self.N) == self.N:
            changes.setdefault("coupling", self._nodes)
        return replace(self, **changes)


def further_fields() -> list[Field[Any]]:
    """The fields that were declared with `setting`."""
    return [one for one in fields(Problem) if one.metadata]


def _as_text(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()[:16]
    if isinstance(value, tuple):
        return list(map(_as_text, value)) if len(value) <= 1000 else _as_text(np.array(value))
    return value.digest if isinstance(value, Network) else "inf" if value == math.inf else value


class UnsupportedProblem(ValueError):
    """An agent or a tool declines a problem. The board shows the reason in place of a row."""
