"""Clone the expert from a Minari data set. It needs the extras record and train. First record the set:

sync-gym record --agent expert -N 10 --seeds train
"""

import minari
import numpy as np
import torch

from sync_gym import PolicyAgent, evaluate
from sync_gym.agents import make_agent

dataset = minari.load_dataset("sync-gym/paper-10/expert-v0")
episodes, env = list(dataset), dataset.recover_environment()
observations = torch.tensor(np.concatenate([episode.observations[:-1] for episode in episodes]))
actions = torch.tensor(np.concatenate([episode.actions for episode in episodes]))


class Clone(torch.nn.Module):
    """One network for all oscillators. It sees an oscillator's phase, and the first four moments of all."""

    def __init__(self) -> None:
        super().__init__()
        layers = torch.nn.Linear(16, 64), torch.nn.SiLU(), torch.nn.Linear(64, 64), torch.nn.SiLU()
        self.layers = torch.nn.Sequential(*layers, torch.nn.Linear(64, 1))

    def forward(self, seen: torch.Tensor) -> torch.Tensor:
        cos, sin = seen.chunk(2, dim=1)
        angles = torch.atan2(sin, cos)[..., None] * torch.arange(1, 5)
        own = torch.cat([angles.cos(), angles.sin()], dim=2)
        pushes = self.layers(torch.cat([own, own.mean(1, keepdim=True).expand_as(own)], dim=2))[..., 0]
        return torch.nn.functional.normalize(pushes - pushes.mean(1, keepdim=True), dim=1)  # the whole budget


torch.manual_seed(0)
clone, steps = Clone(), 3_000
optimizer = torch.optim.Adam(clone.parameters(), lr=5e-3)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
for _ in range(steps):
    batch = torch.randint(len(actions), (128,))
    optimizer.zero_grad()
    (clone(observations[batch]) - actions[batch]).square().sum(1).mean().backward()
    optimizer.step()
    schedule.step()

cloned = PolicyAgent(lambda seen: clone(torch.tensor(seen)).detach().numpy(), env)
for name, agent in {"greedy": make_agent("greedy"), "clone": cloned, "expert": make_agent("expert")}.items():
    print(f"{name}: {evaluate(agent, env.unwrapped.problem, 'select').mean:.3f}")
