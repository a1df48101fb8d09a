"""Any agent's control as actions of the environment, which are held, and rounded to float32."""

import numpy as np

from sync_gym._engines import AnyEpisodes, choose_engine, seeded_episodes
from sync_gym._profile import Profile
from sync_gym._scoring.adapter import adapter_of
from sync_gym._scoring.runner import Runner, blamed
from sync_gym._scoring.tapes import Tape
from sync_gym._support.checks import Array
from sync_gym.core.law import Control
from sync_gym.envs.actions import Raw
from sync_gym.envs.simulation import Simulation
from sync_gym.problem import Problem
from sync_gym.state import State


def _actions(commands: Array, problem: Problem) -> Array:
    return np.clip(problem.actuation._as_actions(commands), *problem.actuation._box).astype(np.float32)


def _as_held(commands: Array, episodes: AnyEpisodes) -> Control:
    """What the environment would make of the action nearest to `commands`."""
    return Raw().control(
        _actions(commands, episodes.problem).astype(float), episodes.problem, lambda: State._of(episodes)
    )


class _HeldTape(Tape):
    """A policy then sees the very states that the actions lead to."""

    def record(self, simulation: Simulation, rows: Array, live: Array, control: Control) -> Control:
        (episodes,) = simulation.parts
        return super().record(simulation, rows, live, _as_held(episodes.control(control), episodes))


def keeps_its_rate(agent: object) -> bool:
    """A policy's environment, or a signal's samples, are tied to one `control_dt`."""
    return adapter_of(agent)._keeps_its_rate or Profile.of(agent).sees is not None


def held_actions(agent: object, problem: Problem, seeds: Array, hold: int) -> list[Array]:
    """For each seed, the actions (decisions, m) of its episode, when each is held for `hold` steps."""
    own = Profile.of(agent, problem).hold(problem) or hold
    if own % hold and keeps_its_rate(agent):
        raise ValueError(f"control_dt must divide the agent's own, which is {own * problem.dt:g}")
    own = hold if own % hold else own
    episodes = seeded_episodes(problem, seeds, choose_engine(problem))
    if new_loop := adapter_of(agent)._plain_loops(problem, episodes.engine):
        with blamed(agent, seeds):
            tape = new_loop(True).play(episodes, seeds, tape=_HeldTape(episodes))
        table, lengths = tape.table, tape.lengths
    else:
        runner, table, lengths = Runner(agent, episodes, seeds), [], np.zeros(len(seeds), int)
        while (running := episodes.status.running).any():
            control = _as_held(runner.command(), episodes)
            table.append(control.direction)
            lengths += running
            episodes.advance(control, own)
    # A start inside the target still takes one step, which changes nothing.
    commands = np.stack([*table, np.zeros((len(seeds), problem.actuation.size))], axis=1)
    return [
        _actions(row[: max(count, 1)], problem).repeat(own // hold, 0)
        for row, count in zip(commands, lengths, strict=True)
    ]
