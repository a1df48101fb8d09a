"""Measure the costs that score 1 in the challenge. A released challenge never changes, so only gaps are filled."""

import json
from pathlib import Path

from sync_gym import evaluate
from sync_gym._support.files import write_text
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.references import _published_times
from sync_gym.benchmarks.suite.scale import _CHALLENGE_SEEDS as SEEDS
from sync_gym.seeds import parse_seeds
from sync_gym.tracks import TASKS, ChallengeTask

PATH = Path(__file__).parents[2] / "benchmarks/data/challenge-1.json"


def expert_costs(task: ChallengeTask, block: str) -> list[float]:
    """Those of the track's published board, as far as they go."""
    seeds = parse_seeds(SEEDS[block])
    published = _published_times(task.problem(), seeds)
    costs = [] if published is None else list(published)
    if len(costs) < len(seeds):
        costs += list(evaluate(make_agent("expert"), task.problem(), seeds[len(costs) :]).costs)
    return [round(float(cost), 6) for cost in costs]


def loss_by_holding(task: ChallengeTask) -> float:
    """The share by which the expert's cost grows, from a decision in every two RK4 steps to the task's control_dt."""
    problem = task.problem()
    held, fine = (make_agent("expert", control_dt=time) for time in (task.control_dt, 2 * problem.dt))
    return round(evaluate(held, problem, "train:16").mean / evaluate(fine, problem, "train:16").mean - 1, 4)


if __name__ == "__main__":
    tasks = json.loads(PATH.read_text())["tracks"] if PATH.exists() else {}
    for name in (name for name in TASKS if name not in tasks):
        tasks[name] = {"best": "expert", "loss_by_holding": loss_by_holding(TASKS[name])}
        tasks[name] |= {block: expert_costs(TASKS[name], block) for block in SEEDS}
        lines = ",\n".join(f'"{name}": {json.dumps(tasks[name])}' for name in TASKS if name in tasks)
        header = '"challenge": 1, "command": "python docs/tools/challenge_scale.py"'
        write_text(PATH, f'{{{header}, "tracks": {{\n{lines}\n}}}}\n')
