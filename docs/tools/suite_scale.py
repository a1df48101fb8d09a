"""Measure the times that score 0 and 1 in a suite. A released suite never changes, so its file is never replaced."""

import json
from contextlib import suppress
from pathlib import Path

from sync_gym import UnsupportedProblem, evaluate
from sync_gym._support.files import write_text
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.lineups import lineup
from sync_gym.benchmarks.suite.scale import SEEDS, SUITE
from sync_gym.tracks import TRACKS

PATH = Path(__file__).parents[2] / f"benchmarks/data/suite-{SUITE}.json"
MEASURED_BY_IT = ("ppo-shared", "local")


def measured(track: str) -> dict:
    """The best feedback is chosen on the select seeds."""
    problem, means = TRACKS[track].problem(), {}
    for name in (name for name in lineup(problem) if name not in MEASURED_BY_IT):
        with suppress(UnsupportedProblem):
            means[name] = evaluate(make_agent(name), problem, "select").mean
    agents = {"none": "none", "best": min(means, key=means.get), "greedy": "greedy"}
    entry = {"N": problem.N, "best": agents["best"]}
    for block, seeds in SEEDS.items():
        entry[block] = {key: round(evaluate(make_agent(name), problem, seeds).mean, 6) for key, name in agents.items()}
    print(track, entry, flush=True)
    return entry


if __name__ == "__main__":
    if PATH.exists():
        raise SystemExit(f"{PATH} exists; another scale is another suite")
    tracks = {track: measured(track) for track in TRACKS}
    write_text(
        PATH,
        json.dumps({"suite": SUITE, "command": "python docs/tools/suite_scale.py", "tracks": tracks}, indent=1) + "\n",
    )
