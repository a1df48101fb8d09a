"""What a board is measured against besides greedy: the expert from above, and the travel bound from below.

Both are costly, so each is a mean over a board's first seeds, and agents are compared with it on those same seeds.
"""

import sys
from functools import cache
from importlib.resources import as_file, files

import numpy as np

from sync_gym import AgentError, Family, Problem, UnsupportedProblem, evaluate
from sync_gym._support.checks import Array
from sync_gym._support.progress import progress_bar
from sync_gym.agents import make_agent
from sync_gym.benchmarks.board.results import Row, load_results
from sync_gym.seeds import parse_seeds, seeded_starts
from sync_gym.systems._traits import KURAMOTO
from sync_gym.theory import travel_bound

MOST_SEEDS = 500
_PLANNING_WORK, _MOST_PLANNED, _FEWEST_PLANNED = 100_000, 50, 3
_QUICK_TO_PLAN = {*KURAMOTO} - {"noise", "dwell"}


@cache
def _published() -> list[Row]:
    with as_file(files("sync_gym.benchmarks") / "data/expert.json") as path:
        return load_results(path)


def _published_times(problem: Problem | Family, seeds: Array) -> Array | None:
    for row in _published():
        count = min(len(seeds), len(row.times))
        if (
            row.protocol.problem == problem.describe()
            and (parse_seeds(row.protocol.seeds)[:count] == seeds[:count]).all()
        ):
            return row.scores[:count]
    return None


def expert_reference(
    problem: Problem | Family, seeds: Array, theta0: Array | None, count: int | None
) -> list[float] | None:
    """[seeds, mean]. Without a `count`: the published times of a track, or else as many plans as take seconds."""
    times = _published_times(problem, seeds) if theta0 is None and count != 0 else None
    if times is None or min(count or 0, len(seeds)) > len(times):
        was_asked = count is not None
        if count is None:
            sample = problem._sample
            size = sample.N + (sample.coupling.edges / 2 if sample.coupling else 0)
            count = min(int(_PLANNING_WORK / size / problem.t_max), _MOST_PLANNED)
            count *= count >= _FEWEST_PLANNED and sample._has_only(_QUICK_TO_PLAN)
        if count == 0:
            return None
        starts = None if theta0 is None else theta0[:count]
        try:
            with progress_bar(f"expert, N = {problem.N}", len(seeds[:count])) as update:
                times = evaluate(make_agent("expert"), problem, seeds[:count], theta0=starts, progress=update).costs
        except (UnsupportedProblem, AgentError) as reason:
            if was_asked or isinstance(reason, AgentError):
                print(f"sync-gym: no distance from the expert: {reason}", file=sys.stderr)
            return None
    times = times[:count]
    return [len(times), float(times.mean())]


def _anchors(problem: Problem | Family) -> tuple[str, Array, float, float] | None:
    """A good agent's name, some seeds, and on those the mean costs of `random` and of that agent, if it is better.

    They depend on the problem alone. The agent is the expert where that is published or quick, and else greedy.
    """
    seeds = parse_seeds("frozen:200")
    if _published_times(problem, seeds) is None:
        seeds = parse_seeds("select:20")
    try:
        found = expert_reference(problem, seeds, None, None)
        count, good = found or (len(seeds), evaluate(make_agent("greedy"), problem, seeds).mean)
        bad = evaluate(make_agent("random"), problem, seeds := seeds[: int(count)]).mean
    except UnsupportedProblem:
        return None
    return ("expert" if found else "greedy", seeds, bad, good) if good < bad else None


def travel_reference(problem: Problem | Family, seeds: Array, theta0: Array | None) -> list[float] | None:
    """[seeds, mean], where the bound applies."""
    if not problem._has_only(()):
        return None
    count = max(1, min(MOST_SEEDS, len(seeds), 5_000_000 // problem.N))
    starts = seeded_starts(problem._sample, seeds[:count]).theta if theta0 is None else theta0[:count]
    with progress_bar(f"travel bound, N = {problem.N}", None):
        return [count, float(np.minimum(travel_bound(problem._sample, starts), problem.t_max).mean())]
