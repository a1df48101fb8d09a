"""Tune a feedback law by descending the crossing time through the dynamics, in torch."""

import torch

from sync_gym import Problem, evaluate, functional
from sync_gym.agents import make_agent

problem = Problem(N=10, dt=0.05)  # a long step for training; the score uses the usual one
c = torch.zeros((), requires_grad=True)
optimizer, generator = torch.optim.Adam([c], lr=0.03), torch.Generator().manual_seed(0)


def law(theta):
    phi = functional.relative_phases(theta)
    return -phi.sin() + c * (2 * phi).sin()


for _ in range(12):
    theta = 2 * torch.pi * torch.rand(128, 10, generator=generator)
    path = [functional.order(theta)]
    for _ in range(60):
        theta = functional.step(problem, theta, law, saturate=True)
        path.append(functional.order(theta))
    optimizer.zero_grad()
    functional.crossing_time(problem, torch.stack(path, -1), miss_weight=1).mean().backward()
    optimizer.step()

print(c.item(), evaluate(make_agent("harmonic", a2=c.item(), a3=0), Problem(N=10), "select"))
