"""Train `generalist`: imitate the planner, which starts from the network's own controls and improves them."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym import get_track
from sync_gym._support.checks import Array, real, whole
from sync_gym.agents.checkpoint import Checked
from sync_gym.agents.generalist import _FEW, Generalist
from sync_gym.baselines.constants import tune_reserve
from sync_gym.baselines.generalist_model import GeneralistModel, Situations
from sync_gym.baselines.lessons import _FEW_KINDS, KINDS, Lesson, draw_batch, make_lesson
from sync_gym.baselines.run import Run, RunConfig, descend, torch, weights_of
from sync_gym.seeds import refuse_frozen

_WATCHED = ("paper", "spread", "subcritical", "marginal", "network")


@dataclass
class Config(RunConfig):
    """Distil the expert's planner, over the tracks and randomly drawn problems, into the generalist."""

    out: Path = Path("runs/generalist.safetensors")
    """The agent's file."""
    steps: int = 100_000
    """Gradient steps of the network for an input on each oscillator."""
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
    """Scores on the select seeds during each network's steps."""
    few_steps: int | None = None
    """Then those of the network for few inputs. Left out, half as many."""
    few_plan_every: int = 40
    """Its steps between lessons."""
    start: Path | None = None
    """A generalist's file to go on from, in place of untrained networks. With it, --steps may be 0."""
    reserve_seeds: str = "train"
    """At the end, the reserve is fitted on these seeds of the track marginal. Frozen seeds are refused."""


def imitation_loss(model: GeneralistModel, run: Run, batch: list[Any]) -> torch.Tensor:
    """To first order, a control loses its leverage times 1 - cos of its error. The root tames rival optima."""
    states, weights, facts, strengths = map(run.tensor, batch[:4])
    near, far = (None, None) if batch[4] is None else run.tensor(batch[4]).unbind(1)
    (theta, w, aims), has_few = states[:, :3].unbind(1), len(batch) > 5
    direction = model(Situations(theta, w, facts, strengths, near, far, states[:, 3:] if has_few else None))
    if has_few:  # between the command B^T direction and the planner's
        command = (direction[:, None] @ run.tensor(batch[5]))[:, 0]
        cos = ((direction * aims).sum(1) / (command.norm(dim=1) + 1e-8)).clamp(max=1)
    else:
        cos = torch.cosine_similarity(direction - direction.mean(1, keepdim=True), aims, dim=1)
    return (weights * (1.05 - cos).sqrt()).mean()


class _Course:
    """The training of one of the two networks, with the lessons that it has gathered."""

    def __init__(self, config: Config, few: bool, steps: int) -> None:
        self.config, self.steps, self.kinds = config, steps, _FEW_KINDS if few else KINDS
        self.model, self.watched = GeneralistModel(few), ("pinned",) if few else _WATCHED
        self.plan_every = config.few_plan_every if few else config.plan_every
        self.shares = np.array([kind.share for kind in self.kinds]) / sum(kind.share for kind in self.kinds)
        self.shelves: list[deque[Lesson]] = [deque(maxlen=math.ceil(config.memory * one)) for one in self.shares]

    def batch(self, step: int, guide: Callable[[], Generalist], generator: np.random.Generator) -> list[Any]:
        config, shelves = self.config, self.shelves

        def plan(index: int) -> None:
            lesson = make_lesson(self.kinds[index], guide(), config.iterations, generator)
            if len(lesson.states):
                shelves[index].append(lesson)

        index, planned = generator.choice(len(self.kinds), 2, p=self.shares)
        if step % self.plan_every == 0:
            plan(planned)
        while len(shelves[index]) < max(1, min(config.first_lessons, config.memory) * self.shares[index] // 1):
            plan(index)
        return draw_batch(shelves[index], max(4, min(config.batch // self.kinds[index].N, 192)), generator)


def _check(config: Config) -> None:
    for name in ("batch", "plan_every", "few_plan_every", "memory"):
        whole(name, getattr(config, name), 1, 10_000_000)
    for name in ("iterations", "first_lessons", "validations"):
        whole(name, getattr(config, name), 0, 100_000)
    whole("steps", config.steps, int(config.start is None), 10_000_000)
    whole("few_steps", config.few_steps or 0, 0, 10_000_000)
    real("learning_rate", config.learning_rate, positive=True)


def _load_start(model: torch.nn.Module, start: Path) -> None:
    found, own = Checked(start, "generalist"), model.state_dict()
    names = [name for name in own if name in found.arrays or not name.startswith(_FEW)]
    model.load_state_dict(own | {name: torch.tensor(found.get(name, *own[name].shape)) for name in names})


def main(config: Config) -> None:
    _check(config)
    reserve_seeds, run = refuse_frozen(config.reserve_seeds), Run(config, "generalist")
    full = _Course(config, False, config.steps)
    few = _Course(config, True, config.steps // 2 if config.few_steps is None else config.few_steps)
    model = torch.nn.ModuleDict({**full.model, **{_FEW + name: layer for name, layer in few.model.items()}})
    if config.start is not None:
        _load_start(model, config.start)
    model.to(run.device)
    optimizer = torch.optim.Adam(model.parameters(), betas=(0.9, 0.99), fused=run.device.type == "cpu")

    def guide() -> Generalist:
        return Generalist(weights_of(model))

    def with_reserve() -> dict[str, Array]:
        weights = weights_of(model)
        reserve = tune_reserve(get_track("marginal").problem(), reserve_seeds, weights)
        print(f"reserve {reserve:g}")
        return weights | {"reserve": np.array(reserve)}

    for index in run.steps(full.steps + few.steps, model, optimizer, lambda: weights_of(model), with_reserve):
        course, step = (full, index) if index < full.steps else (few, index - full.steps)
        batch = course.batch(step, guide, run.stream(index))
        rate = config.learning_rate * min((step + 1) / 200, 1 - step / course.steps)
        descend(optimizer, imitation_loss(course.model, run, batch), rate, 1.0)
        if (step + 1) * config.validations // course.steps > step * config.validations // course.steps:
            run.validate(guide(), [get_track(name).problem() for name in course.watched], index + 1)
