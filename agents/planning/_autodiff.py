"""Gradients for any `System`, by JAX's automatic differentiation through the portable engine's own step.

A path is run in chunks of one length, so that two compiled functions serve plans of every length. Only the state
between chunks is kept, and the way back runs each chunk again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sync_gym._lanes.jax_trigonometry import with_fast_sines
from sync_gym._lanes.jit import reducing_kernel
from sync_gym._portable.equations import Equations
from sync_gym._portable.jax_library import Jax, compiled_once
from sync_gym._portable.loops import Carry, stepped
from sync_gym._starts import parted
from sync_gym._support.checks import Array
from sync_gym.agents.planning._cost import command_of, cost_of, pull_to_row
from sync_gym.agents.planning.general_planner import within_limits
from sync_gym.agents.planning.task import Task
from sync_gym.problem import Problem
from sync_gym.systems._instant import Instant, Tensor, Variables

CHUNK_STEPS = 40
_Along = tuple[Tensor, Tensor]
"""For each step, the margin after it, and its own cost if the system has one."""


def _by_kind(state: Variables) -> tuple[Instant, Instant]:
    """The variables that have a gradient, and the others."""
    reals = Instant({name: value for name, value in state.items() if value.dtype.kind == "f"})
    return reals, Instant({name: value for name, value in state.items() if name not in reals})


class Chunks:
    """The two compiled functions of one noiseless problem. A state holds one episode's variables and histories."""

    def __init__(self, problem: Problem, hold: int) -> None:
        self.equations, self.hold, self.rows = Equations(problem, Jax("cpu")), hold, max(1, CHUNK_STEPS // hold)
        self.forward, self.backward = compiled_once(self._forward), compiled_once(self._backward)

    def _forward(self, state: Variables, commands: Tensor) -> tuple[Instant, _Along]:
        """The state after the commands, and what each step gave. With limits, the commands are a plan's rows."""
        problem = self.equations.problem
        commands = commands if problem.limits is None else within_limits(problem.actuation, commands)

        def step(now: Instant, v: Tensor) -> tuple[Instant, _Along]:
            (variables, histories), zero = parted(self.equations.system, now), jnp.zeros(1)
            carry = Carry(Instant(variables), zero, zero, zero, zero, zero[:, None], jnp.zeros(1, int), histories)
            carry = stepped(self.equations, carry, lambda *_: v[None], None)
            after = {**carry.variables, **carry.histories}
            margin = zero[0] if problem.goal == "none" else self.equations.margin(carry.variables)[0]
            price = carry.sums[0, 0] * problem.dt if problem._has_cost else zero[0]
            return Instant({name: after[name].astype(value.dtype) for name, value in now.items()}), (margin, price)

        return jax.lax.scan(with_fast_sines(step), Instant(state), jnp.repeat(commands, self.hold, axis=0))

    def _pullback(self, state: Variables, commands: Tensor) -> Callable[..., tuple[Instant, Tensor]]:
        def run(reals: Instant, commands: Tensor) -> tuple[Instant, _Along]:
            after, along = self._forward({**state, **reals}, commands)
            return _by_kind(after)[0], along

        return jax.vjp(run, _by_kind(state)[0], commands)[1]

    def _backward(
        self, state: Variables, commands: Tensor, costate: Instant, by_step: _Along
    ) -> tuple[Instant, Tensor]:
        """The costate before the commands, and the gradient with respect to them."""
        return self._pullback(state, commands)((costate, by_step))

    def numbers_kept(self, state: Variables) -> int:
        """On the way back through a chunk. It compiles nothing, but raises if JAX cannot differentiate the system."""
        given = Instant(state), np.zeros((self.rows, self.equations.problem.actuation.size))
        with self.equations.library.working():
            jax.eval_shape(self._backward, *given, _by_kind(state)[0], tuple(np.zeros((2, self.rows * self.hold))))
            return sum(math.prod(kept.shape) for kept in jax.tree.leaves(jax.eval_shape(self._pullback, *given)))


@reducing_kernel
def _write_commands(plan: Array, task: Task, commands: Array, gains: Array) -> None:
    for row in range(len(plan)):
        gains[row] = command_of(plan[row], task, commands[row])


@reducing_kernel
def _pull_to_rows(by_v: Array, commands: Array, gains: Array, task: Task, gradient: Array) -> None:
    for row in range(len(gradient)):
        pull_to_row(by_v[row], commands[row], gains[row], task, gradient[row])


class _Path(NamedTuple):
    commands: Array
    """In whole chunks."""
    gains: Array
    states: list[Instant]
    """Before each chunk."""
    margins: Array
    prices: Array


class Paths:
    """Paths from the state `start`, whose margin is `margin`. Margins count in `unit`s, so that they compare with r."""

    def __init__(self, chunks: Chunks, start: Variables, margin: float, unit: float) -> None:
        self.chunks, self.margin, self.unit = chunks, margin, unit
        self.start, self._problem = chunks.equations.library.instant(start), chunks.equations.problem

    def _run(self, plan: Array, task: Task) -> _Path:
        chunks, states, parts, prices = self.chunks, [self.start], [np.array([self.margin])], [np.empty(0)]
        commands, gains = np.zeros((-(-len(plan) // chunks.rows), chunks.rows, task.width)), np.empty(len(plan))
        if self._problem.limits is None:
            _write_commands(plan, task, commands.reshape(-1, task.width), gains)
        else:
            commands.reshape(-1, task.width)[: len(plan)] = plan
        with chunks.equations.library.working():
            for part in commands:
                if not task.sustains and not (parts[-1] < 0).all():
                    break
                state, (margins, paid) = chunks.forward(states[-1], part[:, :-1])
                states.append(state)
                parts.append(np.asarray(margins))
                prices.append(np.asarray(paid))
        margins = np.concatenate(parts)[: len(plan) * task.substeps + 1] / self.unit
        if not task.sustains and (margins >= 0).any():
            margins = margins[: (margins >= 0).argmax() + 1]
        return _Path(commands, gains, states[:-1], margins, np.concatenate(prices)[: len(margins) - 1])

    def margins(self, plan: Array, task: Task) -> Array:
        return self._run(plan, task).margins

    def prices(self, plan: Array, task: Task) -> Array:
        return self._run(plan, task).prices

    def cost_and_gradient(self, plan: Array, task: Task, gradient: Array) -> float:
        """As the adjoint's. The cost is inf where the path or its gradient is not finite.

        A system's own cost is added to that of the margins, which then counts `miss_weight` times.
        """
        commands, gains, states, margins, prices = self._run(plan, task)
        by_margin, by_v = np.zeros(1 + len(commands) * self.chunks.rows * task.substeps), np.zeros_like(commands)
        weight = task.miss_weight if self._problem._has_cost else 1.0
        cost = weight * float(cost_of(margins, task, by_margin)) + float(prices.sum())
        by_chunk = weight * by_margin[1:].reshape(len(commands), -1) / self.unit
        is_paid = 1.0 * (np.arange(by_chunk.size) < len(prices)).reshape(by_chunk.shape)
        costate = Instant({name: np.zeros(value.shape) for name, value in _by_kind(self.start)[0].items()})
        with self.chunks.equations.library.working():
            for index in reversed(range(len(states))):
                costate, by_v[index, :, :-1] = self.chunks.backward(
                    states[index], commands[index, :, :-1], costate, (by_chunk[index], is_paid[index])
                )
        if self._problem.limits is None:
            _pull_to_rows(by_v.reshape(-1, task.width), commands.reshape(-1, task.width), gains, task, gradient)
        else:
            gradient[:] = by_v.reshape(-1, task.width)[: len(plan)]
        return cost if np.isfinite([cost, *margins]).all() and np.isfinite(gradient).all() else np.inf
