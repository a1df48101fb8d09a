"""The paper's pipeline: imitate the value functions, imitate the expert, then fine-tune on a smooth hitting time."""

import math
import sys
from dataclasses import dataclass, field
from pathlib import Path

from sync_gym import Problem
from sync_gym._command.options import Sizes
from sync_gym._support.checks import real, whole
from sync_gym._support.imports import old_names
from sync_gym.agents.learned import FEATURES, MOMENTS, WIDTH, Learned
from sync_gym.baselines.differentiable import Tensor, harmonics, imitation_loss, order_parameter_path, torch
from sync_gym.baselines.run import Run, RunConfig, descend, weights_of
from sync_gym.baselines.targets import expert_targets, oracle_targets
from sync_gym.laws import MAX_ORDER
from sync_gym.seeds import refuse_frozen, seeded_starts

MIX = (10, 4, 20, 100, 10, 3, 50)


@dataclass
class Config(RunConfig):
    """Train the paper's network. A stage with 0 steps is switched off."""

    out: Path = Path("runs/learned.safetensors")
    """The agent's file."""
    order: int = 3
    """H, the number of harmonics."""
    oracle_steps: int = 3000
    """Stage 1: steps of imitating the optimal control at N = 3 and 4."""
    expert_steps: int = 8000
    """Stage 2: steps of imitating the expert at N = 10, beside the targets of stage 1."""
    tune_steps: int = 2800
    """Stage 3: steps of fine-tuning through the dynamics."""
    expert_seeds: str = "train"
    """The starts of the expert's trajectories. Frozen seeds are refused."""
    imitation_batch: int = 256
    """Targets from each source in a step."""
    imitation_rate: float = 3e-3
    """Adam's rate at the start of stages 1 and 2; it falls to 0 within each stage."""
    N: Sizes = field(default_factory=list)
    """Fine-tuning cycles through these sizes; may be repeated. The default mixes 3 to 100; the paper used 10."""
    batch: int = 64
    """Fresh starts in a step of fine-tuning."""
    tune_rate: float = 1e-3
    """Adam's rate at the start of stage 3."""
    horizon: float | None = None
    """T_H. The default is 1.2 + ln N; the paper's 3 ends before the crossing at large N."""
    delta: float = 0.04
    """Integration step of fine-tuning."""
    tau: float = 0.01
    """Width in r of the soft crossing."""
    tail_weight: float = 0.1
    """Weight of the slowest tenth of the batch."""
    deficit_weight: float = 1.0
    """Weight of the shortfall in r at the horizon."""
    imitation_weight: float = 0.2
    """Weight of the imitation loss during fine-tuning."""
    validate_every: int = 1000
    """Steps between scores on the select seeds."""


class LearnedNetwork(torch.nn.Module):
    """The torch form of `sync_gym.agents.learned`. Both heads start at zero, which is greedy."""

    def __init__(self, order: int = 3) -> None:
        super().__init__()
        self.order = whole("order", order, 1, MAX_ORDER)
        self.first, self.second = torch.nn.Linear(FEATURES, WIDTH), torch.nn.Linear(WIDTH, WIDTH)
        self.amplitudes, self.gate = torch.nn.Linear(WIDTH, 2 * order), torch.nn.Linear(WIDTH, 1)
        for parameter in (*self.amplitudes.parameters(), *self.gate.parameters()):
            torch.nn.init.zeros_(parameter)

    def forward(self, phi: Tensor, r: Tensor) -> Tensor:
        sin, cos = harmonics(phi, max(MOMENTS, self.order))
        moments = torch.stack([cos.mean(2), sin.mean(2)], 2)[:, 1:MOMENTS].flatten(1)
        features = torch.cat([r, torch.full_like(r, phi.shape[1] ** -0.5), moments], 1)
        hidden = self.second(self.first(features).tanh()).tanh()
        basis = torch.cat([sin[:, : self.order], cos[:, : self.order]], 1)
        return torch.lerp(-sin[:, 0], (self.amplitudes(hidden)[..., None] * basis).sum(1), self.gate(hidden).sigmoid())


def smooth_hitting_time(r: Tensor, r_target: float, delta: float, tau: float) -> Tensor:
    """delta * sum_k prod_{j <= k} sigmoid((r_target - r_j) / tau), for r of shape (B, steps)."""
    return delta * torch.nn.functional.logsigmoid((r_target - r) / tau).cumsum(1).exp().sum(1)


def tuning_loss(config: Config, problem: Problem, network: LearnedNetwork, theta: Tensor) -> tuple[Tensor, float]:
    """The loss, and the share of the starts that had not crossed by the horizon."""
    horizon = config.horizon or 1.2 + math.log(problem.N)
    r = order_parameter_path(problem, network, theta, config.delta, horizon)
    times = smooth_hitting_time(r, problem.r_target, config.delta, config.tau)
    tail = times.topk(math.ceil(len(times) / 10)).values.mean()
    deficit = torch.nn.functional.softplus(-problem.objective.margin(r[:, -1]), beta=1 / config.tau).mean()
    missed = float((~problem.objective.holds(r).any(1)).float().mean())
    return times.mean() + config.tail_weight * tail + config.deficit_weight * deficit, missed


def main(config: Config) -> None:
    stages = [whole(name, getattr(config, name), 0) for name in ("oracle_steps", "expert_steps", "tune_steps")]
    for name in ("batch", "imitation_batch", "validate_every"):
        whole(name, getattr(config, name), 1, 1_000_000)
    for name in ("delta", "tau", "imitation_rate", "tune_rate", *["horizon"] * (config.horizon is not None)):
        real(name, getattr(config, name), positive=True)
    for name in ("tail_weight", "deficit_weight", "imitation_weight"):
        real(name, getattr(config, name))
    expert_seeds = refuse_frozen(config.expert_seeds)
    problems = [Problem(N=whole("N", N, 2, 10_000)) for N in config.N or MIX]
    run = Run(config, "learned")
    network = LearnedNetwork(config.order).to(run.device)
    optimizer = torch.optim.Adam(network.parameters())

    oracle = [oracle_targets(N, 50_000, run.stream(N, 2)) for N in (3, 4)] if config.oracle_steps else []
    ten = Problem(N=10)
    expert = [expert_targets(ten, seeded_starts(ten, expert_seeds).theta)] if config.expert_steps else []
    sources = [(run.tensor(theta), run.tensor(control)) for theta, control in oracle + expert]

    schedule = [(stage, done) for stage, steps in enumerate(stages) for done in range(steps)]
    warned = set()
    for step in run.steps(len(schedule), network, optimizer, lambda: weights_of(network)):
        stage, done = schedule[step]
        remaining = 1 - done / stages[stage]
        used, generator = sources if stage else sources[: len(oracle)], run.stream(step, 1)
        losses = [imitation_loss(network, *source, generator, config.imitation_batch) for source in used]
        imitation = torch.stack(losses).mean() if losses else run.tensor(0.0)
        run.logs.add_scalar("imitation_loss", imitation.item(), step)
        if stage < 2:
            descend(optimizer, imitation, config.imitation_rate * remaining, 1.0)
        else:
            problem = problems[done % len(problems)]
            theta = run.tensor(run.stream(step).uniform(0, 2 * math.pi, (config.batch, problem.N)))
            loss, missed = tuning_loss(config, problem, network, theta)
            descend(optimizer, loss + config.imitation_weight * imitation, config.tune_rate * remaining, 0.1)
            run.logs.add_scalar(f"tuning_loss/N={problem.N}", loss.item(), step)
            run.logs.add_scalar(f"missed_horizon/N={problem.N}", missed, step)
            if missed > 0.5 and problem.N not in warned:
                warned.add(problem.N)
                print(
                    f"warning: at N = {problem.N}, {missed:.0%} of the starts do not cross within the horizon, "
                    "so the hitting time has no gradient for them; raise --horizon",
                    file=sys.stderr,
                )
        if (step + 1) % config.validate_every == 0 or done + 1 == stages[stage]:
            run.validate(Learned(weights_of(network)), sorted({*problems}, key=lambda one: one.N), step + 1)


__getattr__ = old_names(__name__)
