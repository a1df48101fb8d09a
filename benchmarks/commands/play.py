"""`sync-gym play`."""

import math
import warnings
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from PIL import Image

from sync_gym import Problem
from sync_gym._command.options import ProblemOptions, Repeated
from sync_gym._engines import Engine, choose_engine, seeded_episodes
from sync_gym._portable.examination import measures_of
from sync_gym._profile import Profile
from sync_gym._rendering.scene import COLOURS, Scene, drawn_variables, frames, has_signal, outcome
from sync_gym._scoring.cautions import cautions
from sync_gym._scoring.runner import Runner
from sync_gym._support.checks import Array, real, whole
from sync_gym._support.files import atomic, check_writable
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board.entrants import Entrant, parse_entrant
from sync_gym.benchmarks.board.lineups import lineup
from sync_gym.benchmarks.board.reports import printable
from sync_gym.core.status import Status
from sync_gym.problem import ProblemWarning
from sync_gym.systems._instant import Variables
from sync_gym.systems._traits import KURAMOTO

MAX_FRAMES = 300
MAX_RECORDED = 20_000_000
_FRAME_SECONDS = 0.06


@dataclass
class Config:
    """Race agents from one start, in a window or into a file."""

    agent: Repeated = field(default_factory=list)
    """As for bench; may be repeated. The default is greedy and two others that suit the problem."""
    problem: ProblemOptions = field(default_factory=ProblemOptions)
    seed: int = 0
    """The start, and for a family the problem."""
    out: Path | None = None
    """Save a .gif of the race, or a .png of its end, instead of opening a window."""
    frame_dt: float = 0.05
    """Time between frames. Long races skip frames, to show at most 300."""
    engine: Literal["core", "numba", "numpy", "torch", "jax"] | None = None
    """What runs the episodes. By default the compiled core, or Numba for a system."""
    device: str | None = None
    """For the engines torch and jax: cpu, cuda or cuda:INDEX."""


class Trace(NamedTuple):
    theta: Array
    u: Array
    curve: Array
    """Rows of (t, r)."""
    details: Array | None = None
    """Rows of whether it is done, the dwell's share, the signal and the stimulus."""


def record(entrant: Entrant, problem: Problem, seed: int, theta0: Array | None, frame_dt: float) -> Trace:
    return _record(entrant, problem, seed, theta0, frame_dt, choose_engine(problem))[0]


def _record(
    entrant: Entrant, problem: Problem, seed: int, theta0: Array | None, frame_dt: float, engine: Engine
) -> tuple[Trace, list[Variables], str]:
    """The trace, for each of its frames what a system's `draw` needs, and how it ended."""
    episodes = seeded_episodes(problem, [seed], engine, None if theta0 is None else theta0[:1])
    runner = Runner(entrant.agent, episodes, np.array([seed]))
    hold = runner.hold or 1
    steps = hold * max(1, round(frame_dt / problem.dt / hold))
    seen = [frames(episodes, np.zeros((1, problem.actuation.size)))]
    drawn = drawn_variables(episodes)
    numbers = sum(value.size for value in drawn[0].values())
    whole("the variables' size * t_max / frame_dt", numbers * problem.max_steps // steps, 0, MAX_RECORDED)
    while episodes.status.running[0]:
        runner.run(steps)
        seen.append(frames(episodes, runner.latest_control()))
        drawn += drawn_variables(episodes)
    theta, u, rows = map(np.concatenate, zip(*seen, strict=True))
    return Trace(theta, u, rows[:, :2], rows[:, 2:]), drawn, _ending(problem, episodes.status)


def _ending(problem: Problem, status: Status) -> str:
    unmet = "ran to" if problem.goal == "none" else "missed the target by"
    how = f"{outcome(problem)} at" if status.reached[0] else unmet
    figures = [f"cost {status.sums[0, 0] * problem.dt:.3f}"] * problem._has_cost
    figures += [f"mean {name} {mean:.4g}" for name, mean in zip(measures_of(problem), status.means[0, 1:], strict=True)]
    return ", ".join([f"{how} t = {status.t[0]:.3f}", *figures])


def _default_agents(problem: Problem) -> tuple[str, ...]:
    if not problem._has_only(KURAMOTO):
        return "none", *(name for name in lineup(problem) if name not in ("none", "random"))
    if problem.goal == "desync":
        return ("greedy", "proportional", "split") if problem.response and problem.omega_mean else ("none", "greedy")
    if problem.inputs is not None:
        return ("greedy", "geometric", "ppo")
    return ("greedy", "geometric", "generalist" if problem.departures() else "champion")


def main(config: Config) -> None:
    if config.out:
        check_writable(config.out, ".gif", ".png")
    whole("the number of -N options", len(config.problem.N), 0, 1)
    problems, theta0 = config.problem.resolve(default_sizes=(20,))
    seed, frame_dt = whole("seed", config.seed, 0), real("frame_dt", config.frame_dt, positive=True)
    problem = problems[0]._of_seed(seed)
    whole("N * t_max / frame_dt", int(problem.N * problem.t_max / max(frame_dt, problem.dt)), 0, MAX_RECORDED)
    engine = choose_engine(problem, config.engine, config.device)
    for text in cautions(problem):
        warnings.warn(text, ProblemWarning, stacklevel=1)
    entrants = [parse_entrant(spec) for spec in config.agent or _default_agents(problem)]
    whole("the number of agents", len(entrants), 1, len(COLOURS))
    signals = has_signal(problem) or any("signal" in entrant.sees for entrant in entrants)
    scene = Scene(problem, [printable(entrant.label) for entrant in entrants], config.out is None, signals)
    if config.out is None and not scene.on_screen:
        raise ValueError("Matplotlib cannot open a window here; save the race with --out race.gif")

    with ExitStack() as stack:
        for one in entrants:
            stack.enter_context(Profile.of(one.agent).posed_as(problems[0]))
        runs = [_record(one, problem, seed, theta0, frame_dt, engine) for one in entrants]
    traces, drawn, endings = zip(*runs, strict=True)
    curves = [np.hstack([trace.curve, np.asarray(trace.details)]) for trace in traces]
    for entrant, ending in zip(entrants, endings, strict=True):
        print(printable(f"{entrant.label}: {ending}"))
    end = max(trace.curve[-1, 0] for trace in traces)
    scene.set_horizon(max(end, frame_dt))
    still = config.out is not None and config.out.suffix == ".png"
    spacing = frame_dt * max(1, math.ceil(end / frame_dt / MAX_FRAMES))
    moments = [end] if still else [*np.arange(0, end, spacing), end]
    images = []
    with progress_bar("drawing", len(moments)) as update:
        for done, now in enumerate(moments, 1):
            for index, trace in enumerate(traces):
                shown = int(np.searchsorted(trace.curve[:, 0], now + 1e-9))
                scene.show(
                    index, trace.theta[shown - 1], trace.u[shown - 1], curves[index][:shown], drawn[index][:shown]
                )
            if config.out:
                image = Image.fromarray(scene.pixels())
                images.append(image if still else image.quantize(64))
            else:
                scene.present(_FRAME_SECONDS)
            update(done)
    if config.out is None:
        from matplotlib import pyplot

        pyplot.show()
        return
    durations = [1000 * _FRAME_SECONDS] * (len(images) - 1) + [2000]
    with atomic(config.out) as temporary:
        if still:
            images[0].save(temporary)
        else:
            images[0].save(temporary, save_all=True, append_images=images[1:], duration=durations, loop=0)
    print(f"saved {config.out}")
