"""Train `local` by gradient descent through the dynamics."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sync_gym import Problem
from sync_gym._command.options import ProblemOptions
from sync_gym._support.checks import Array, real, whole
from sync_gym.agents.local import CONTROL_DT, GAIN, ORDER, SCALE, SENSES, Local
from sync_gym.agents.mlp import MAX_WIDTH
from sync_gym.baselines.run import Run, RunConfig, descend, torch, weights_of

_MAX_N = 1000
_MAX_GRADIENT = 2.0
_SOFTNESS = 0.15  # of the crossing, in log(1 - r)


@dataclass
class Config(RunConfig):
    """Train a policy that sees only its neighbours, for up to 1,000 identical, noiseless oscillators."""

    out: Path = Path("runs/local.safetensors")
    """The agent's file."""
    problem: ProblemOptions = field(default_factory=lambda: ProblemOptions(track="network"))
    steps: int = 200
    """Gradient steps."""
    batch: int = 24
    """Episodes in a step."""
    horizon: float = 18.0
    """The time for which each is followed."""
    learning_rate: float = 2e-2
    """Adam's rate; it falls linearly to 0."""
    width: int = 16
    """Hidden units."""
    control_dt: float = CONTROL_DT
    """Time between decisions, and the step of the Euler method that training uses."""
    validations: int = 4
    """Scores on the select seeds."""


class _TorchNetwork(torch.nn.Module):
    """`agents.local`'s network, with dense matrices. It starts with no control."""

    def __init__(self, problem: Problem, width: int) -> None:
        super().__init__()
        self.hidden, self.out = torch.nn.Linear(SENSES, width), torch.nn.Linear(width, 1, bias=False)
        self.direct = torch.nn.Linear(SENSES, 1, bias=False)
        torch.nn.init.zeros_(self.out.weight)
        torch.nn.init.zeros_(self.direct.weight)
        links = problem.coupling.matrix.toarray() if problem.coupling else 1 - np.eye(problem.N)
        totals = np.abs(links).sum(axis=1)
        fixed = {
            "means": (links / np.where(totals > 0, totals, 1)[:, None]).T,
            "gains": problem.edge_gain * totals,
            "few": 14 / (1 + np.count_nonzero(links, axis=1)) - 2,
            "orders": np.arange(1, ORDER + 1)[:, None],
        }
        self.fixed = {name: torch.tensor(value, dtype=torch.float32) for name, value in fixed.items()}

    def forward(self, theta: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Each node's action, and the pull on it."""
        means, gains, few, orders = (value.to(theta.device) for value in self.fixed.values())
        cos, sin = torch.cos(angles := orders * theta[:, None]), torch.sin(angles)
        x, y = cos @ means, sin @ means
        along, across = x * cos + y * sin - means.sum(0), y * cos - x * sin
        senses = torch.cat([SCALE * along, SCALE * across, few.expand(len(theta), 1, -1)], 1).transpose(1, 2)
        actions = torch.tanh(GAIN * (self.out(torch.tanh(self.hidden(senses))) + self.direct(senses)))
        return actions[..., 0], gains * across[:, 0]


def _limited(gradient: torch.Tensor) -> torch.Tensor:
    """Each episode's gradient is clipped at every step back in time, so that no single one decides an update."""
    norms = len(gradient) * gradient.norm(dim=1, keepdim=True)
    return gradient * (_MAX_GRADIENT / norms.clamp_min(_MAX_GRADIENT))


def _soft_time(network: _TorchNetwork, problem: Problem, theta: torch.Tensor, config: Config) -> torch.Tensor:
    """The time spent short of the target, with a little for the distance from it, so that misses teach too."""
    share, phases = (problem.P / problem.N) ** 0.5, []
    for _ in range(round(config.horizon / config.control_dt)):
        actions, pull = network(theta)
        phases.append(theta := theta + config.control_dt * (pull + share * actions))
        theta.register_hook(_limited)
    path = torch.stack(phases)
    r = (path.cos().mean(2).square() + path.sin().mean(2).square() + 1e-12).sqrt()
    gap = ((1 - r).clamp_min(1e-6) / (1 - problem.r_target)).log()
    return config.control_dt * (torch.sigmoid(gap / _SOFTNESS) + 0.3 * gap.relu()).sum(0).mean()


def main(config: Config) -> None:
    problems, theta0 = config.problem.resolve()
    if theta0 is not None or len(problems) > 1:
        raise ValueError("this recipe trains at a single -N, on starts that it draws itself")
    (problem,) = problems
    problem.require_only("the recipe for local", ("coupling", "normalization"))
    whole("N", problem.N, 2, _MAX_N)
    problem.steps_in(config.control_dt)
    real("learning_rate", config.learning_rate, positive=True)
    decisions = whole("horizon / control_dt", round(real("horizon", config.horizon) / config.control_dt), 1)
    whole("batch * N * horizon / control_dt", whole("batch", config.batch, 1) * problem.N * decisions, 1, 10_000_000)
    steps, validations = whole("steps", config.steps, 1), whole("validations", config.validations, 0)
    run = Run(config, "local", problems)
    network = _TorchNetwork(problem, whole("width", config.width, 1, MAX_WIDTH)).to(run.device)
    optimizer = torch.optim.Adam(network.parameters())

    def weights() -> dict[str, Array]:
        return weights_of(network)

    for step in run.steps(steps, network, optimizer, weights):
        theta = run.tensor(run.stream(step).uniform(0, 2 * np.pi, (config.batch, problem.N)))
        loss = _soft_time(network, problem, theta, config)
        descend(optimizer, loss, config.learning_rate * (1 - step / steps), max_norm=1.0)
        run.logs.add_scalar("loss", loss.item(), step + 1)
        if (step + 1) * validations // steps > step * validations // steps:
            run.validate(Local(weights(), config.control_dt), problems, step + 1)
