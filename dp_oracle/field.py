"""A solved value function."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dp_oracle.feedback import HEADER, read_table
from dp_oracle.grid import PhaseGrid
from sync_gym._support.checks import Array, finite, whole
from sync_gym._support.devices import choose_device
from sync_gym._support.files import PathLike, load_arrays, save_arrays
from sync_gym.problem import Problem
from sync_gym.theory import lower_bound, order_parameter

FORMAT, VERSION = "sync-gym-value-field", 1
MAX_TARGETS = 10_000_000
MAX_NODES = 2**32


class Targets(NamedTuple):
    theta: Any
    control: Any
    value: Any


def defining_parameters(problem: Problem) -> dict[str, Any]:
    """The fields that the minimum time depends on."""
    return {name: getattr(problem, name) for name in ("N", "K", "P", "r_target")}


class ValueField:
    """The time to the target as a function of the phases. Methods take phases of shape (N,) or (B, N).

    A grid value is biased upward by the scheme's viscosity: never compare it with a simulated time.
    At N = 2 the closed form takes the grid's place.
    """

    def __init__(self, problem: Problem, M: int, wedge: Array, kind: str, info: dict[str, Any]) -> None:
        self.problem, self.M, self.wedge, self.kind, self.info = problem, M, wedge, kind, info
        self.grid = PhaseGrid(problem.N - 1, M)

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueField, (self.problem, self.M, self.wedge, self.kind, self.info)

    @cached_property
    def table(self) -> Array:
        table = np.empty(HEADER + self.M**self.grid.d)
        table[:HEADER] = self.M, self.problem.K, self.problem.P**0.5
        if self.problem.N == 2:
            table[HEADER:] = lower_bound(self.problem, np.abs(np.cos(self.grid.h * np.arange(self.M) / 2)))
        else:
            self.grid.unfold(self.wedge, table[HEADER:])
        return table

    @property
    def values(self) -> Array:
        """The read-only values at x_k = 2 pi i_k / M, with one axis for each k."""
        values = self.table[HEADER:].reshape((self.M,) * self.grid.d)
        values.flags.writeable = False
        return values

    def _read(self, theta: Any) -> tuple[Array, Array]:
        phases = finite("theta", theta)
        batch = finite("theta", np.atleast_2d(phases), (None, self.problem.N))
        r = order_parameter(batch)
        if self.problem.N == 2:
            gap = np.angle(np.exp(1j * (batch[:, 1] - batch[:, 0])))
            slope = np.sign(gap) / (self.problem.K * np.abs(np.sin(gap)) + np.sqrt(2 * self.problem.P))
            values, gradients = lower_bound(self.problem, r), np.column_stack([-slope, slope])
        else:
            values, gradients = np.empty(len(batch)), np.empty(batch.shape)
            read_table(self.table, np.cos(batch), np.sin(batch), values, gradients)
        inside = self.problem.objective.holds(r)
        values[inside] = gradients[inside] = 0
        return values.reshape(phases.shape[:-1]), gradients.reshape(phases.shape)

    def value(self, theta: Any) -> Array:
        return self._read(theta)[0]

    def gradient(self, theta: Any) -> Array:
        """dT/dtheta. At a kink it is the gradient of one optimal branch."""
        return self._read(theta)[1]

    def control(self, theta: Any) -> Array:
        """u* = -sqrt(P) grad T / |grad T|, and 0 inside the target."""
        if self.kind != "optimal":
            raise ValueError("only a field of the minimum time gives the optimal control")
        gradient = self.gradient(theta)
        norm = np.linalg.norm(gradient, axis=-1, keepdims=True)
        return -np.sqrt(self.problem.P) * gradient / np.where(norm > 0, norm, 1)

    def sample(self, count: int, seed: Any = 0, *, device: str | None = None) -> Targets:
        """Imitation targets at uniform phases outside the target: NumPy arrays, or tensors on a torch `device`."""
        count = whole("count", count, 1, MAX_TARGETS)
        # Integer seeds are widened so that the targets never coincide with a seed block's starts.
        generator = np.random.default_rng([int(seed), 2, 2] if isinstance(seed, int | np.integer) else seed)
        theta = np.empty((0, self.problem.N))
        for _ in range(1000):
            drawn = generator.uniform(0, 2 * np.pi, (max(count, 1000), self.problem.N))
            theta = np.concatenate([theta, drawn[self.gradient(drawn).any(axis=1)]])[:count]
            if len(theta) == count:
                break
        else:
            raise ValueError("almost every state is inside the target, so there is nothing to sample")
        targets = Targets(theta, self.control(theta), self.value(theta))
        if device is None:
            return targets
        chosen = choose_device(device)
        import torch

        return Targets(*(torch.as_tensor(array, dtype=torch.float32, device=chosen) for array in targets))

    def save(self, path: PathLike) -> None:
        header = {
            "problem": defining_parameters(self.problem),
            "M": self.M,
            "kind": self.kind,
            "info": self.info,
        }
        save_arrays(path, FORMAT, VERSION, {"wedge": self.wedge}, header)

    @classmethod
    def load(cls, path: PathLike) -> "ValueField":
        arrays, header = load_arrays(path, FORMAT, VERSION)
        try:
            stored = header["problem"]
            # A field has no time step; any that suits its K and P will do.
            problem = Problem(**stored, dt=min(Problem.dt, 0.5 / (stored["K"] + stored["P"] ** 0.5)))
            field = cls(problem, whole("M", header["M"], 8), arrays["wedge"], header["kind"], header["info"])
            whole("N", problem.N, 2, 5)
            whole("the number of nodes", field.M**field.grid.d, 1, MAX_NODES)
            field.wedge = finite("wedge", field.wedge, (0 if problem.N == 2 else field.grid.size,))
        except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
            raise ValueError(f"{path} is corrupt: {error}") from None
        return field
