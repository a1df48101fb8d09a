"""`sync-gym record`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from sync_gym import ENV_ID, Family, Problem, __version__, set_num_threads
from sync_gym._command.options import ProblemOptions
from sync_gym._profile import Profile
from sync_gym._scoring.held import held_actions, keeps_its_rate
from sync_gym._support.checks import Array, require, whole
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board.entrants import Entrant, parse_entrant
from sync_gym.benchmarks.board.references import _anchors
from sync_gym.benchmarks.board.reports import printable, reach_text
from sync_gym.benchmarks.commands._datasets import write_dataset
from sync_gym.envs.registration import interface_of
from sync_gym.seeds import format_seeds, refuse_frozen
from sync_gym.tracks import track_of
from sync_gym.wrappers import GraphObservation, SignalObservation

MAX_EPISODE_NUMBERS = 100_000_000
_BATCH, _BATCH_NUMBERS = 64, 20_000_000


@dataclass
class Config:
    """Write an agent's episodes as a Minari data set, for imitation and offline RL."""

    agent: str = "expert"
    """As for bench."""
    problem: ProblemOptions = field(default_factory=ProblemOptions)
    seeds: str = "train"
    """train, select, train:100, 0-99 or 1,5,9. Frozen seeds are refused."""
    dataset: str | None = None
    """The id for minari.load_dataset. By default sync-gym/TRACK-N/AGENT-v0."""
    root: Path | None = None
    """The folder of data sets. By default Minari's: MINARI_DATASETS_PATH, or else ~/.minari/datasets."""
    control_dt: float | None = None
    """The time for which an action is held. By default the agent's own, or else the track's, or about 0.05."""
    observation: Literal["phases", "graph", "signal"] | None = None
    """The whole state, GraphObservation's, or the latest sample of the signal. By default what the track shows."""
    author: str | None = None
    """For the data set's metadata."""
    threads: int | None = None
    """Threads of the compiled core; by default, all cores."""


def _dataset_id(config: Config, entrant: Entrant, posed: Problem | Family) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "-", entrant.label).strip("-")[:60] or "agent"
    chosen = config.dataset or f"sync-gym/{track_of(posed) or 'custom'}-{posed.N}/{name}-v0"
    if not re.fullmatch(r"(\w[-\w]+/)*\w[-\w]*-v\d+", chosen):
        raise ValueError(f"--dataset must look like name-v0 or group/name-v0, got {chosen!r}")
    return chosen


def _usual_hold(agent: object, problem: Problem, control_dt: float) -> int:
    own, usual = Profile.of(agent, problem).hold(problem), max(1, round(control_dt / problem.dt))
    return own if own and (keeps_its_rate(agent) or own % usual == 0) else usual


def _replayed(env: gym.Env[Any, Any], seed: int, actions: Array) -> Any:
    """All else that is stored comes from the environment itself, so that replaying the actions repeats it."""
    from minari.data_collector import EpisodeBuffer

    seen, steps = [env.reset(seed=seed)[0]], []
    for action in actions:
        observation, reward, terminated, truncated, _ = env.step(action)
        seen.append(observation)
        steps.append((reward, terminated, truncated))
        if terminated or truncated:
            break
    rewards, terminations, truncations = map(np.array, zip(*steps, strict=True))
    truncations[-1] = not terminations[-1]  # a policy's own wrappers may have ended it early
    stacked = (
        {key: np.stack([one[key] for one in seen]) for key in seen[0]} if isinstance(seen[0], dict) else np.stack(seen)
    )
    return EpisodeBuffer(None, seed, None, stacked, actions[: len(steps)], rewards, terminations, truncations, {})


def _episodes(agent: Any, posed: Problem | Family, seeds: Array, env: gym.Env[Any, Any], hold: int) -> Iterator[Any]:
    sample = posed._sample
    numbers = (sample.max_steps // hold + 1) * (gym.spaces.flatdim(env.observation_space) + sample.N)
    whole("an episode's numbers, which grow as N * t_max / control_dt", numbers, 0, MAX_EPISODE_NUMBERS)
    size = max(1, min(Profile.of(agent).episodes_per_batch or _BATCH, _BATCH, _BATCH_NUMBERS // numbers))
    for group in (seeds[rows] for rows in posed._groups(len(seeds))):
        problem = posed._of_seed(int(group[0]))
        for part in np.split(group, range(size, len(group), size)):
            for seed, actions in zip(part.tolist(), held_actions(agent, problem, part, hold), strict=True):
                yield _replayed(env, seed, actions)


def _plain_spec(env: gym.Env[Any, Any]) -> EnvSpec | None:
    """With JSON values alone."""
    try:
        return EnvSpec.from_json(env.spec.to_json()) if env.spec else None
    except (TypeError, ValueError) as reason:
        print(f"recover_environment() will not work on this data set: {reason}")
        return None


def _reference_scores(posed: Problem | Family) -> tuple[dict[str, object], str]:
    """The metadata for `minari.get_normalized_score`, and what it means."""
    if (anchors := _anchors(posed)) is None:
        return {}, "It has no normalized score, since no reference agent is better than random here."
    name, seeds, bad, good = anchors
    scores = {"ref_min_score": -bad, "ref_max_score": -good, "num_episodes_average_score": len(seeds)}
    meaning = f"0 for random ({bad:.3f}) and 1 for {name} ({good:.3f}), on the seeds {format_seeds(seeds)}"
    return dict(scores), f"The normalized score is {meaning}."


def main(config: Config) -> None:
    seeds = refuse_frozen(config.seeds)
    require("record", "minari", "h5py")
    from minari.storage import get_dataset_path

    set_num_threads(config.threads)
    problems, theta0 = config.problem.resolve(default_sizes=(100,))
    if theta0 is not None or len(config.problem.N) > 1:
        raise ValueError("a data set has a single -N, and its starts come from seeds")
    posed, entrant = problems[-1], parse_entrant(config.agent)
    sample, dataset_id = posed._sample, _dataset_id(config, entrant, posed)
    root = (config.root or get_dataset_path()).resolve()
    if (target := root / dataset_id).exists():
        raise ValueError(f"{target} exists already; delete it, or choose another --dataset")
    usual, noise = interface_of(config.control_dt, config.problem.track)
    with Profile.of(entrant.agent).posed_as(posed):
        hold = _usual_hold(entrant.agent, sample, usual) if config.control_dt is None else sample.steps_in(usual)
    env = gym.make(ENV_ID, problem=posed, control_dt=round(hold * posed.dt, 14), disable_env_checker=True)
    shown = config.observation or ("phases" if noise is None else "signal")
    env = GraphObservation(env) if shown == "graph" else env
    env = SignalObservation(env, 1, noise=noise or 0.0) if shown == "signal" else env
    scores, meaning = _reference_scores(posed)
    about = scores | {
        "env": _plain_spec(env),
        "observation_space": env.observation_space,
        "action_space": env.action_space,
        "algorithm_name": entrant.label,
        "author": config.author,
        "description": f"sync-gym {__version__}: the seeds {format_seeds(seeds)} of {posed.describe()}. {meaning}",
    }
    times, reached = [], []

    def counted() -> Iterator[object]:
        for episode in _episodes(entrant.agent, posed, seeds, env, hold):
            times.append(-episode.rewards.sum())
            reached.append(episode.terminations[-1] or sample.goal == "none")
            update(len(times))
            yield episode

    with progress_bar(entrant.label, len(seeds)) as update, Profile.of(entrant.agent).posed_as(posed):
        write_dataset(root, dataset_id, about, counted())
    print(
        printable(f"{dataset_id}: {len(times)} episodes of {entrant.label}, held for {hold * posed.dt:g}; ")
        + f"mean {'cost' if sample._has_cost else 'time'} {np.mean(times):.3f}, "
        + f"reach {reach_text(float(np.mean(reached)))}\n{meaning}\nsaved {target}"
    )
