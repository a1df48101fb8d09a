"""Train `champion`: from the geometric law, distil the expert, then descend the crossing time through the dynamics."""

import math
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

from sync_gym import Problem
from sync_gym._command.options import Sizes
from sync_gym._support.checks import real, whole
from sync_gym._support.imports import old_names
from sync_gym.agents.champion import EVEN_INPUTS, HARMONICS, MOMENTS, ODD_INPUTS, OUTPUTS, Champion, size_features
from sync_gym.agents.constants import default_constant
from sync_gym.agents.mlp import MAX_WIDTH
from sync_gym.baselines.differentiable import Tensor, crossing_times, harmonics, imitation_loss, torch
from sync_gym.baselines.run import Run, RunConfig, descend, weights_of
from sync_gym.baselines.targets import expert_targets

MIX = (10, 50, 4, 20, 100, 7, 14, 30, 3, 10, 70, 5, 20, 200, 4, 10, 50, 1000)


@dataclass
class Config(RunConfig):
    """Train our best policy, one set of weights for every N."""

    out: Path = Path("runs/champion.safetensors")
    """The agent's file."""
    N: Sizes = field(default_factory=list)
    """The steps cycle through these sizes; may be repeated. The default is a mix from 3 to 1000."""
    expert_oscillators: int = 80_000
    """The expert plans this many / N fresh starts at each N, and at most 4,000."""
    distil_steps: int = 80_000
    """Stage 1: steps of imitating the expert, which knows where best to cut the circle."""
    distil_rate: float = 3e-3
    """Adam's peak rate in stage 1. In each stage it warms up, then falls linearly to 0."""
    tune_steps: int = 720
    """Stage 2: steps through the dynamics."""
    tune_rate: float = 2e-5
    """Adam's peak rate in stage 2."""
    batch: int = 1000
    """A step takes batch / sqrt(N) targets or starts."""
    max_gradient: float = 0.1
    """Gradient norm limit. Starts near a cut of the circle give rare, huge gradients."""
    resolution: int = 40
    """Integration steps in a typical episode."""
    width: int = 32
    """Units in each of a layer's even and odd channels."""
    depth: int = 3
    """Hidden layers."""
    validations: int = 5
    """Scores on the select seeds in each stage."""


class ChampionNetwork(torch.nn.Module):
    """The torch form of `sync_gym.agents.champion`. Untrained, it is the geometric law."""

    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        hidden = [whole("width", width, 1, MAX_WIDTH)] * whole("depth", depth, 1, 16) + [OUTPUTS]
        even = [torch.nn.Linear(*sizes) for sizes in pairwise([EVEN_INPUTS, *hidden])]
        odd = [torch.nn.Linear(*sizes, bias=False) for sizes in pairwise([ODD_INPUTS, *hidden])]
        rho = default_constant("rho", Problem(N=20))
        with torch.no_grad():
            for last in (even[-1].weight, even[-1].bias, odd[-1].weight):
                last.zero_()
            even[-1].bias[:2] = torch.tensor([rho / math.sqrt(1 - rho**2), 3.0])
        self.even, self.odd = torch.nn.ModuleList(even), torch.nn.ModuleList(odd)

    def forward(self, phi: Tensor, r: Tensor) -> Tensor:
        N = phi.shape[1]
        sin, cos = harmonics(phi, MOMENTS)
        zoom = torch.rsqrt(r * r + 1 / N)
        size = r.new_tensor(size_features(N)).expand(len(r), 2)
        even = torch.cat([4 * r - 2, 4 * zoom * r - 3, size, zoom * cos.mean(2)[:, 1:]], 1)
        odd = zoom * sin.mean(2)[:, 1:]
        for index, (even_layer, odd_layer) in enumerate(zip(self.even, self.odd, strict=True)):
            if index:
                plus, minus = torch.tanh(even + odd), torch.tanh(even - odd)
                even, odd = plus + minus, plus - minus
            even, odd = even_layer(even), odd_layer(odd)
        (v_x, c_y, a), (v_y, c_x, b) = even.split([1, 1, HARMONICS], 1), odd.split([1, 1, HARMONICS], 1)
        square = v_x * v_x + v_y * v_y
        modulus = square / (1 + square)
        turned, rho = phi + torch.atan2(v_y, v_x), modulus.sqrt()
        real_part, imaginary = rho * turned.cos(), rho * turned.sin()
        pole = (c_x * (real_part + modulus) - c_y * imaginary) / (1 + modulus + 2 * real_part)
        return pole + (a[..., None] * sin[:, :HARMONICS] + b[..., None] * cos[:, :HARMONICS]).sum(1)


def plan_targets(config: Config, run: Run, problem: Problem) -> tuple[Tensor, Tensor]:
    count = min(math.ceil(config.expert_oscillators / problem.N), 4000)
    theta, control = expert_targets(problem, run.stream(problem.N, 2).uniform(0, 2 * math.pi, (count, problem.N)))
    return run.tensor(theta), run.tensor(control)


def main(config: Config) -> None:
    stages = [whole(name, getattr(config, name), 0, 10_000_000) for name in ("distil_steps", "tune_steps")]
    rates = [real(name, getattr(config, name), positive=True) for name in ("distil_rate", "tune_rate")]
    real("max_gradient", config.max_gradient, positive=True)
    for name in ("expert_oscillators", "batch", "resolution", "validations"):
        whole(name, getattr(config, name), 1, 10_000_000)
    problems = [Problem(N=whole("N", N, 2, 3000)) for N in config.N or MIX]
    monitored = [Problem(N=N) for N in sorted({3, 4, 10, 20, 50, 100} & {*(config.N or MIX)})] or problems[:1]
    run = Run(config, "champion")
    network = ChampionNetwork(config.width, config.depth).to(run.device)
    optimizer = torch.optim.Adam(network.parameters(), betas=(0.95, 0.99))
    targets = cache(partial(plan_targets, config, run))

    for step in run.steps(sum(stages), network, optimizer, lambda: weights_of(network)):
        stage = int(step >= config.distil_steps)
        done, problem = step - stage * config.distil_steps, problems[step % len(problems)]
        batch = math.ceil(config.batch / math.sqrt(problem.N))
        if stage == 0:
            loss = imitation_loss(network, *targets(problem), run.stream(step), batch)
        else:
            typical = math.log(problem.N) - 0.4  # about the mean time; it sets the step and the horizon
            theta = run.tensor(run.stream(step).uniform(0, 2 * math.pi, (batch, problem.N)))
            loss = crossing_times(problem, network, theta, typical / config.resolution, 2 * typical + 1).mean()
        schedule = min((done + 1) / (0.02 * stages[stage]), 1 - done / stages[stage])
        descend(optimizer, loss, rates[stage] * schedule, config.max_gradient)

        run.logs.add_scalar(f"{('imitation_loss', 'time')[stage]}/N={problem.N}", loss.item(), step)
        if (stages[stage] - done - 1) % math.ceil(stages[stage] / config.validations) == 0:
            run.validate(Champion(weights_of(network)), monitored, step + 1)


__getattr__ = old_names(__name__)
