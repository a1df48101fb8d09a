"""Train PPO at N = 10 on five seeds, score each on the frozen block, and draw the learning curves."""

import tempfile
from pathlib import Path

import numpy as np
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from sync_gym import Problem, evaluate
from sync_gym._command.options import ProblemOptions
from sync_gym._support.files import save_figure
from sync_gym.agents import make_agent
from sync_gym.agents.checkpoint import Checked
from sync_gym.baselines import ppo
from sync_gym.benchmarks.board.charts import new_chart

STEPS = 2_000_000
greedy, curves, lines = evaluate(make_agent("greedy"), Problem(N=10)).mean, [], []
with tempfile.TemporaryDirectory() as folder:
    for seed in range(5):
        out = Path(folder) / f"{seed}.safetensors"
        config = ppo.Config(out=out, seed=seed, problem=ProblemOptions(N=[10]), steps=STEPS, validate_every=100_000)
        ppo.main(config)
        events = EventAccumulator(str(out.with_suffix(".logs"))).Reload().Scalars("select_gain/N=10")
        curves.append([0, *(event.value for event in events)])
        gain = 100 * (1 - evaluate(make_agent(out), Problem(N=10)).mean / greedy)
        lines.append(f"seed {seed}: frozen-block gain {gain:.2f}% after {Checked(out, 'ppo').header['seconds']} s")
print(*lines, sep="\n")

steps = np.array([0, *(event.step for event in events)]) * config.num_envs * config.rollout / 1e6
figure, axes = new_chart(6.5, 3.3)
axes.fill_between(steps, np.min(curves, axis=0), np.max(curves, axis=0), alpha=0.3, label="range of five seeds")
axes.plot(steps, np.mean(curves, axis=0), label="mean")
axes.set(xlabel="environment steps (millions)", ylabel="gain over greedy, select seeds (%)", title="PPO at N = 10")
axes.legend(frameon=False, loc="lower right")
save_figure(figure, Path(__file__).parents[1] / "images/ppo_curves.png")
