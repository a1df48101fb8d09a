"""Cheap rollouts of `sync_gym.functional` in torch, to train through. Scores always come from the compiled core."""

import math
from collections.abc import Callable

import numpy as np

from sync_gym import functional
from sync_gym._support.checks import require
from sync_gym.problem import Problem, UnsupportedProblem

require("train", "torch")

import torch  # noqa: E402
from torch import Tensor  # noqa: E402

COSTATE_LIMIT = 3.0
_ACCEPTED = "omega", "coupling", "normalization", "phase_lag", "inputs"
Policy = Callable[[Tensor, Tensor], Tensor]
"""From phi (B, N) and r (B, 1) to a direction (B, N)."""


def polar(theta: Tensor) -> tuple[Tensor, Tensor]:
    """phi (B, N) and r (B, 1)."""
    return functional.relative_phases(theta), functional.order(theta)[:, None]


def unit(direction: Tensor) -> Tensor:
    """The mean-free unit vector along `direction`."""
    return functional.budget(Problem(N=direction.shape[1]), direction, saturate=True)


def velocity(problem: Problem, phi: Tensor, r: Tensor, direction: Tensor) -> Tensor:
    """d theta / dt at full power."""
    problem.require_only("this helper, unlike sync_gym.functional,", _ACCEPTED)
    if problem.omega_std:
        raise UnsupportedProblem("these helpers have no drawn frequencies; use sync_gym.functional")
    return functional.velocity(problem, phi, functional.budget(problem, direction, saturate=True))


def harmonics(phi: Tensor, order: int) -> tuple[Tensor, Tensor]:
    """sin(k phi) and cos(k phi) for k = 1 .. order, each of shape (B, order, N)."""
    angles = torch.arange(1, order + 1, dtype=phi.dtype, device=phi.device)[:, None] * phi[:, None]
    return angles.sin(), angles.cos()


def step(theta: Tensor, rate: Tensor, previous_rate: Tensor | None, dt: float) -> Tensor:
    """Two-step Adams-Bashforth: second order for one evaluation of the policy a step."""
    return theta + dt * rate if previous_rate is None else theta + dt * torch.lerp(previous_rate, rate, 1.5)


def tame_gradient(theta: Tensor, limit: float) -> None:
    """On the way back, shrink each episode's gradient with respect to `theta` to a norm of at most `limit`.

    By the HJB equation a good policy has |dT/dtheta| below about 1 / sqrt(P). Far larger values come from
    the few starts that sit on a decision boundary, and would drown the rest.
    """
    if theta.requires_grad:
        theta.register_hook(lambda grad: None if grad is None else grad.nan_to_num().renorm(2, 0, limit))


def imitation_loss(
    policy: Policy, theta: Tensor, control: Tensor, generator: np.random.Generator, batch: int
) -> Tensor:
    """1 - the cosine between the policy's control and the target's, on a random batch of the targets."""
    rows = torch.as_tensor(generator.integers(len(theta), size=batch), device=theta.device)
    return 1 - (unit(policy(*polar(theta[rows]))) * unit(control[rows])).sum(1).mean()


def crossing_times(problem: Problem, policy: Policy, theta: Tensor, dt: float, horizon: float) -> Tensor:
    """The interpolated crossing times, in no particular order: episodes leave the batch as they cross.

    A miss counts as the horizon plus its shortfall in r, so that it still has a gradient.
    Gradients are tamed on the scale of the times' mean.
    """
    phi, r = polar(theta)
    outside = ~problem.objective.holds(r[:, 0])
    times = [theta.new_zeros(int((~outside).sum()))]
    theta, phi, r, previous_rate = theta[outside], phi[outside], r[outside], None
    limit = COSTATE_LIMIT / math.sqrt(problem.P) / len(outside)
    for index in range(math.ceil(horizon / dt)):
        if len(theta) == 0:
            break
        rate = velocity(problem, phi, r, policy(phi, r))
        theta, before = step(theta, rate, previous_rate, dt), r
        tame_gradient(theta, limit)
        phi, r = polar(theta)
        crossed = problem.objective.holds(r[:, 0])
        if crossed.any():
            fraction = (problem.r_target - before[crossed, 0]) / (r - before)[crossed, 0]
            times.append((index + fraction) * dt)
            theta, phi, r, rate = theta[~crossed], phi[~crossed], r[~crossed], rate[~crossed]
        previous_rate = rate
    return torch.cat([*times, horizon - 5 * problem.objective.margin(r[:, 0])])


def order_parameter_path(problem: Problem, policy: Policy, theta: Tensor, dt: float, horizon: float) -> Tensor:
    """r at each step up to the horizon, shape (B, steps + 1). An episode stops once it is well past the target."""
    phi, r = polar(theta)
    path, previous_rate = [r], None
    for _ in range(math.ceil(horizon / dt)):
        # At full power the phases would overshoot exact synchrony and chatter there.
        rate = velocity(problem, phi, r, policy(phi, r)) * (r < 1 - (1 - problem.r_target) / 5)
        theta, previous_rate = step(theta, rate, previous_rate, dt), rate
        tame_gradient(theta, COSTATE_LIMIT / math.sqrt(problem.P) / len(theta))
        phi, r = polar(theta)
        path.append(r)
    return torch.cat(path, 1)
