"""Score the challenge's published entries, or those whose labels are given. `make challenge-runs` trains them."""

import sys
from contextlib import suppress

from sync_gym import UnsupportedProblem, evaluate
from sync_gym._command.main import main
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.lineups import lineup
from sync_gym.benchmarks.suite._admission import admitted
from sync_gym.benchmarks.suite.scale import _CHALLENGE_SEEDS as SEEDS
from sync_gym.tracks import TASKS, ChallengeTask, get_track

FOLDER = "results/challenge"
STOCK = {"PPO": list(TASKS), "SAC": ["grid", "pinned", "rhythm"], "RecurrentPPO": ["rhythm"]}


def best_shipped(task: ChallengeTask) -> str:
    """Among ppo-shared and those on its track's board, by their cost on the select seeds."""
    costs = {}
    for name in {*lineup(get_track(task.track).problem()), "ppo-shared"} - {"none", "random"}:
        with suppress(UnsupportedProblem):
            agent = admitted(make_agent(name, control_dt=task.control_dt), task)
            costs[name] = evaluate(agent, task.problem(), SEEDS["select"]).mean
    return f"{min(costs, key=costs.__getitem__)}(control_dt={task.control_dt})"


def score(label: str, agent: str, tasks: list[str]) -> None:
    command = ["suite", "--challenge", "--agent", f"{label}={agent}", "--out", f"{FOLDER}/challenge.json"]
    if code := main([*command, "--track", *tasks]):
        sys.exit(code)


if __name__ == "__main__":
    entries = {name: (name, list(TASKS)) for name in ("greedy", "none")}
    for suffix in ("", "-early"):
        entries[f"ppo-basis{suffix}"] = f"{FOLDER}/ppo-basis{suffix}/{{track}}/*.safetensors", list(TASKS)
        for learner, tasks in STOCK.items():
            label = f"sb3-{learner.lower()}{suffix}"
            env = f"examples/train_challenge.py:make_env(task={{track}}, learner={learner})"
            entries[label] = f'runs/{label}/{{track}}/*.zip(env="{env}")', tasks
    for label in sys.argv[1:] or [*entries, "shipped"]:
        if label == "shipped":
            for task in TASKS.values():
                score(label, best_shipped(task), [task.name])
        else:
            score(label, *entries[label])
