"""Train `generalist`: imitate the planner, which starts from the network's own controls and improves them."""

import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym import get_track
from sync_gym._support.checks import real, whole
from sync_gym.agents.generalist import Generalist
from sync_gym.baselines.generalist_model import GeneralistModel, Scene
from sync_gym.baselines.lessons import KINDS, Lesson, draw_batch, make_lesson
from sync_gym.baselines.run import Run, RunConfig, descend, torch, weights_of

_WATCHED = ("paper", "spread", "subcritical", "marginal", "network")


@dataclass
class Config(RunConfig):
    """Distil the expert's planner, over the tracks and randomly drawn problems, into one network."""

    out: Path = Path("runs/generalist.safetensors")
    """The agent's file."""
    steps: int = 100_000
    """Gradient steps."""
    batch: int = 3200
    """Oscillators in a step."""
    learning_rate: float = 4e-3
    """Adam's largest rate; it falls linearly to 0."""
    plan_every: int = 30
    """Steps between lessons. A lesson is the plans for a few starts of a new problem."""
    iterations: int = 72
    """Of the planner, for each start."""
    memory: int = 1500
    """The latest lessons that are kept. A resumed run gathers them anew."""
    first_lessons: int = 60
    """Lessons before the first step."""
    validations: int = 8
    """Scores on the select seeds during the run."""


def imitation_loss(model: GeneralistModel, run: Run, batch: list[Any]) -> torch.Tensor:
    """To first order, a control loses its leverage times 1 - cos of its error. The root tames rival optima."""
    states, weights, facts, strengths = map(run.tensor, batch[:4])
    near, far = (None, None) if batch[4] is None else run.tensor(batch[4]).unbind(1)
    theta, w, aims = states.unbind(1)
    direction = model(Scene(theta, w, facts, strengths, near, far))
    cos = torch.cosine_similarity(direction - direction.mean(1, keepdim=True), aims, dim=1)
    return (weights * (1.05 - cos).sqrt()).mean()


def main(config: Config) -> None:
    for name in ("steps", "batch", "plan_every", "memory"):
        whole(name, getattr(config, name), 1, 10_000_000)
    for name in ("iterations", "first_lessons", "validations"):
        whole(name, getattr(config, name), 0, 100_000)
    real("learning_rate", config.learning_rate, positive=True)
    run = Run(config, "generalist")
    model = GeneralistModel().to(run.device)
    optimizer = torch.optim.Adam(model.parameters(), betas=(0.9, 0.99), fused=run.device.type == "cpu")
    shares = np.array([kind.share for kind in KINDS]) / sum(kind.share for kind in KINDS)
    shelves: list[deque[Lesson]] = [deque(maxlen=math.ceil(config.memory * share)) for share in shares]

    def plan(index: int, generator: np.random.Generator) -> None:
        lesson = make_lesson(KINDS[index], Generalist(weights_of(model)), config.iterations, generator)
        if len(lesson.states):
            shelves[index].append(lesson)

    for step in run.steps(config.steps, model, optimizer, lambda: weights_of(model)):
        generator = run.stream(step)
        index, planned = generator.choice(len(KINDS), 2, p=shares)
        if step % config.plan_every == 0:
            plan(planned, generator)
        while len(shelves[index]) < max(1, min(config.first_lessons, config.memory) * shares[index] // 1):
            plan(index, generator)
        batch = draw_batch(shelves[index], max(4, min(config.batch // KINDS[index].N, 192)), generator)
        rate = config.learning_rate * min((step + 1) / 200, 1 - step / config.steps)
        descend(optimizer, imitation_loss(model, run, batch), rate, 1.0)
        if (step + 1) * config.validations // config.steps > step * config.validations // config.steps:
            run.validate(Generalist(weights_of(model)), [get_track(name).problem() for name in _WATCHED], step + 1)
